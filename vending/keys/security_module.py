"""DKGA04 vending keys inside a PKCS#11 module, which computes with them and never gives them up."""

import contextlib
import os
import secrets
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pkcs11
from pkcs11 import Attribute, KeyType, Mechanism, MechanismFlag, ObjectClass

from vending.errors import Problem
from vending.keys.errors import KeyUnavailable
from vending.keys.files import read_secret_text
from vending.keys.pkcs11_settings import Pkcs11Settings
from vending.keys.vending_key import check_value_by

__all__ = ["SecurityModule"]

T = TypeVar("T")

# Some modules, SoftHSM2 among them, refuse an HMAC key shorter than the hash. HMAC pads its key
# with zeros anyway, so a padded import gives the same decoder keys. A module cannot pad what it
# generates, so such a key is random throughout, which no meter can tell.
_KEY_BYTES = 32

_PROTECTED = {
    Attribute.TOKEN: True,
    Attribute.PRIVATE: True,
    Attribute.SENSITIVE: True,
    Attribute.EXTRACTABLE: False,
    Attribute.SIGN: True,
    Attribute.VERIFY: False,
    Attribute.ENCRYPT: False,
    Attribute.DECRYPT: False,
    Attribute.WRAP: False,
    Attribute.UNWRAP: False,
    Attribute.DERIVE: False,
}


class _Login:
    """A session, with the key handles that are good only for as long as it lasts."""

    def __init__(self, settings: Pkcs11Settings, library: Any, session: Any) -> None:
        self.settings = settings
        self.library = library
        self.session = session
        self.keys: dict[tuple[str, bytes], Any] = {}

    def find(self, object_id: bytes) -> list[Any]:
        wanted = {Attribute.CLASS: ObjectClass.SECRET_KEY, Attribute.ID: object_id}
        return list(self.session.get_objects(wanted))


# PKCS#11 initialises a module and logs in once for a whole process, and reuses handle numbers
# afterwards. A handle kept by one user of a module while another reconnects could name a different
# key, so the process has one login for each module.
_logins: dict[Path, _Login] = {}
_lock = threading.Lock()


class SecurityModule:
    """Connects on first use, and again whenever the session is lost."""

    def __init__(self, settings: Pkcs11Settings) -> None:
        self._settings = settings
        self._module = _real_path(settings.module)
        self._refused_pin: tuple[str, int] | None = None

    def take(self, name: str, secret: bytes | None) -> tuple[bytes, str]:
        """Import a key, or generate one inside the module. Give its object id and check value."""
        object_id = secrets.token_bytes(16)

        def create(login: _Login) -> str:
            # A first try may have made the object before its session was lost.
            found = login.find(object_id)
            key = found[0] if found else _create(login.session, name, object_id, secret)
            return check_value_by(partial(_sign, key), dkga=4)

        try:
            return object_id, self._run(create)
        except KeyUnavailable:
            with contextlib.suppress(KeyUnavailable):
                self.destroy(object_id)
            raise

    def sign(self, name: str, object_id: bytes, check_value: str, message: bytes) -> bytes:
        """HMAC-SHA-256 under a vending key, once that has proved to be the one expected."""

        def sign(login: _Login) -> bytes:
            key = login.keys.get((name, object_id))
            if key is None:
                key = login.keys[name, object_id] = _prove(login, name, object_id, check_value)
            return _sign(key, message)

        return self._run(sign, name)

    def destroy(self, object_id: bytes) -> None:
        def destroy(login: _Login) -> None:
            login.keys.clear()
            for key in login.find(object_id):
                key.destroy()

        self._run(destroy)

    def close(self) -> None:
        with _lock:
            self._disconnect()

    def _run(self, work: Callable[[_Login], T], name: str = "") -> T:
        with _lock:
            login = _logins.get(self._module)
            if login and login.settings == self._settings:
                # Modules report a lost session in many ways, so any error earns one new login.
                with contextlib.suppress(pkcs11.PKCS11Error):
                    return work(login)
            try:
                return work(self._connect())
            except pkcs11.NoSuchKey:
                raise KeyUnavailable(
                    f"Vending key {name} is not on the PKCS#11 token "
                    f"{self._settings.token_label!r}: restore the token from its backup."
                ) from None
            except pkcs11.PKCS11Error as error:
                raise KeyUnavailable(
                    f"The PKCS#11 module {self._settings.module} failed "
                    f"({str(error) or type(error).__name__}): check the module and its own log."
                ) from None

    def _connect(self) -> _Login:
        self._module = _real_path(self._settings.module)
        self._disconnect()
        if not os.access(self._module, os.R_OK):
            raise KeyUnavailable(
                f"The PKCS#11 module {self._settings.module} is missing or unreadable: "
                "install it, or correct its path in the settings."
            )
        library = pkcs11.lib(str(self._module))
        try:
            login = _Login(self._settings, library, self._log_in(library))
        except BaseException:
            _finalize(library)
            raise
        _logins[self._module] = login
        return login

    def _log_in(self, library: Any) -> Any:
        label, pin_file = self._settings.token_label, self._settings.pin_file
        try:
            token = library.get_token(token_label=label)
        except (pkcs11.NoSuchToken, pkcs11.MultipleTokensReturned) as error:
            count = "no token" if isinstance(error, pkcs11.NoSuchToken) else "several tokens"
            raise KeyUnavailable(
                f"The PKCS#11 module has {count} labelled {label!r}: "
                "connect the right one, or correct the label in the settings."
            ) from None
        pin, written_ns = _read_pin(pin_file)
        # A token locks after a few wrong PINs, and every sale would try one.
        if (pin, written_ns) != self._refused_pin:
            try:
                return token.open(rw=True, user_pin=pin)
            except (pkcs11.PinIncorrect, pkcs11.PinInvalid, pkcs11.PinLenRange):
                self._refused_pin = (pin, written_ns)
        raise KeyUnavailable(
            f"The PKCS#11 token {label!r} refused the PIN in {pin_file}: write the right one there."
        )

    def _disconnect(self) -> None:
        if login := _logins.pop(self._module, None):
            _finalize(login.library)


def _real_path(module: Path) -> Path:
    """Two links to one library are one module."""
    return Path(os.path.realpath(module))


def _finalize(library: Any) -> None:
    """End every session, also those that cannot be closed, and look for tokens anew next time."""
    with contextlib.suppress(pkcs11.PKCS11Error):
        library.finalize()


def _read_pin(pin_file: Path) -> tuple[str, int]:
    try:
        pin = read_secret_text(pin_file, "PIN file").strip("\r\n")
    except Problem as problem:
        raise KeyUnavailable(str(problem)) from None
    if not pin:
        raise KeyUnavailable(f"The PIN file {pin_file} is empty: write the token's PIN there.")
    return pin, pin_file.stat().st_mtime_ns


def _create(session: Any, name: str, object_id: bytes, secret: bytes | None) -> Any:
    template = {**_PROTECTED, Attribute.ID: object_id, Attribute.LABEL: name}
    if secret is None:
        return session.generate_key(
            KeyType.GENERIC_SECRET,
            8 * _KEY_BYTES,
            mechanism=Mechanism.GENERIC_SECRET_KEY_GEN,
            capabilities=MechanismFlag.SIGN,
            template=template,
        )
    return session.create_object(
        {
            **template,
            Attribute.CLASS: ObjectClass.SECRET_KEY,
            Attribute.KEY_TYPE: KeyType.GENERIC_SECRET,
            Attribute.VALUE: secret.ljust(_KEY_BYTES, b"\0"),
        }
    )


def _prove(login: _Login, name: str, object_id: bytes, check_value: str) -> Any:
    """Find a key and test it, since the wrong one would sell tokens that no meter takes."""
    found = login.find(object_id)
    if not found:
        raise pkcs11.NoSuchKey
    key = found[0]
    if key.label != name or check_value_by(partial(_sign, key), dkga=4) != check_value:
        raise KeyUnavailable(
            f"The PKCS#11 object recorded for vending key {name} is a different key: "
            "restore the database or the token from its backup."
        )
    return key


def _sign(key: Any, message: bytes) -> bytes:
    return bytes(key.sign(message, mechanism=Mechanism.SHA256_HMAC))
