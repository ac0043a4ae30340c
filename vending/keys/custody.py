"""Custody of vending keys: one interface over the encrypted store and a PKCS#11 module."""

import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sts_sim import (
    DECODER_KEY_BYTES,
    DecoderKey,
    Ea07Tables,
    InvalidTables,
    KeyContext,
    derive_key,
    dkga04_message,
    load_ea07_tables,
)
from vending.keys.errors import InvalidKey, KeyUnavailable
from vending.keys.master_keys import add_master_key, keep_master_keys, seal, unseal
from vending.keys.pkcs11_settings import Pkcs11Settings
from vending.keys.vending_key import check_value, key_length_bytes, parse_key, require_length

if TYPE_CHECKING:
    from vending.keys.security_module import SecurityModule

__all__ = [
    "Custody",
    "InvalidKey",
    "KeyUnavailable",
    "Pkcs11Settings",
    "StoredKey",
    "add_master_key",
    "check_value",
    "drop_old_master_keys",
    "parse_key",
]

STORE = "store"
PKCS11 = "pkcs11"

_DKGA02_IN_MODULE = (
    "DKGA02 mixes the vending key itself into each decoder key, which a PKCS#11 module cannot do "
    "with a key that is not extractable: keep DKGA02 keys in the encrypted store."
)


class StoredKey(NamedTuple):
    """What the database keeps of a vending key. None of it reveals the key."""

    backend: str
    material: bytes
    """The ciphertext, or the id of the object in the module."""
    check_value: str


class Custody:
    """Keeps vending keys and derives decoder keys from them.

    Nothing is opened until it is needed and no failure is remembered, so a service starts with a
    missing module or a wrong master key, and sells again as soon as that is mended.
    """

    def __init__(
        self,
        master_key_file: Path,
        pkcs11: Pkcs11Settings | None = None,
        ea07_tables: Path | None = None,
    ) -> None:
        self._master_key_file = master_key_file
        self._pkcs11 = pkcs11
        self._tables_file = ea07_tables
        self._opened: dict[tuple[str, bytes], bytes] = {}
        self._loaded_module: SecurityModule | None = None
        self._loaded_tables: Ea07Tables | None = None

    def take(self, name: str, secret: bytes | None, dkga: int, backend: str) -> StoredKey:
        """Import a key, or generate one if `secret` is None. It will open only under `name`."""
        length_bytes = key_length_bytes(dkga)
        if secret is not None:
            require_length(secret, dkga)
        if backend == PKCS11:
            if dkga != 4:
                raise InvalidKey(_DKGA02_IN_MODULE)
            return StoredKey(PKCS11, *self._module().take(name, secret))
        if backend != STORE:
            raise InvalidKey(f"There is no key back end {backend!r}: use {STORE} or {PKCS11}.")
        secret = secret or secrets.token_bytes(length_bytes)
        sealed = seal(self._master_key_file, name, secret)
        return StoredKey(STORE, sealed, check_value(secret, dkga))

    def discard(self, stored: StoredKey) -> None:
        """Undo a `take` whose result is certain not to have been saved."""
        if stored.backend == PKCS11:
            self._module().destroy(stored.material)

    def decoder_key(self, name: str, stored: StoredKey, context: KeyContext) -> DecoderKey:
        """Derive one meter's key. After a vending key's first use, this reads no file."""
        tables = self._tables() if context.ea == 7 else None
        if stored.backend == PKCS11:
            if context.dkga != 4:
                raise KeyUnavailable(_DKGA02_IN_MODULE)
            digest = self._sign(name, stored, dkga04_message(context))
            return DecoderKey(context.ea, digest[: DECODER_KEY_BYTES[context.ea]], tables)
        secret = self._opened.get((name, stored.material))
        if secret is None:
            secret = unseal(self._master_key_file, name, stored.material)
            self._opened[name, stored.material] = secret
        if len(secret) != key_length_bytes(context.dkga):
            raise KeyUnavailable(
                f"Vending key {name} is not a DKGA{context.dkga:02} key: "
                "correct the meter's DKGA or its key revision."
            )
        return derive_key(secret, context, tables)

    def check(self, name: str, stored: StoredKey) -> None:
        """Raise `KeyUnavailable` unless the key opens now, whatever is still held in memory."""
        if stored.backend == PKCS11:
            self._sign(name, stored, b"check")
        else:
            unseal(self._master_key_file, name, stored.material)

    def rewrap(self, name: str, stored: StoredKey) -> StoredKey:
        """Encrypt a key again under the current master key. One in a module stays as it is."""
        if stored.backend == PKCS11:
            return stored
        secret = unseal(self._master_key_file, name, stored.material)
        return stored._replace(material=seal(self._master_key_file, name, secret))

    def close(self) -> None:
        """Forget the opened keys and log out of the module."""
        self._opened.clear()
        if self._loaded_module:
            self._loaded_module.close()

    def _sign(self, name: str, stored: StoredKey, message: bytes) -> bytes:
        return self._module().sign(name, stored.material, stored.check_value, message)

    def _module(self) -> "SecurityModule":
        if self._loaded_module is None:
            if self._pkcs11 is None:
                raise KeyUnavailable(
                    "No PKCS#11 module is set up: "
                    "name the module, token label and PIN file in the site's settings."
                )
            try:
                from vending.keys.security_module import SecurityModule
            except ImportError:
                raise KeyUnavailable(
                    "PKCS#11 support is not installed: install this package with its pkcs11 extra."
                ) from None
            self._loaded_module = SecurityModule(self._pkcs11)
        return self._loaded_module

    def _tables(self) -> Ea07Tables | None:
        if self._tables_file and self._loaded_tables is None:
            try:
                self._loaded_tables = load_ea07_tables(self._tables_file)
            except InvalidTables as error:
                # Falling back on the sample tables would sell tokens that no real meter takes.
                raise KeyUnavailable(str(error)) from None
        return self._loaded_tables


def drop_old_master_keys(path: Path, still_used: Iterable[StoredKey]) -> int:
    """End a rotation: drop each old master key that none of `still_used` needs, and count them.

    Pass every stored key as committed, while no other can be taken or rewrapped.
    """
    return keep_master_keys(path, [key.material for key in still_used if key.backend == STORE])
