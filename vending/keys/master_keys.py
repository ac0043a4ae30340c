"""The master key file, and vending keys sealed under it with AES-256-GCM.

The file is a ring: its first line seals, and every line opens. A rotation adds a line, seals each
vending key again, and only then drops old lines, so it can stop anywhere and lose nothing.

A sealed key is `master key id (8 bytes) | nonce (12) | ciphertext and tag`.
"""

import contextlib
import fcntl
import hmac
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from vending.errors import Problem
from vending.keys.errors import KeyUnavailable
from vending.keys.files import KEY_BYTES, format_keys, read_keys, write_private

__all__ = ["add_master_key", "keep_master_keys", "seal", "unseal"]

_ID_BYTES = 8
_NONCE_BYTES = 12


def seal(path: Path, name: str, secret: bytes) -> bytes:
    """Encrypt under the current master key. The name is bound in, so rows cannot be swapped."""
    master = _read_ring(path)[0]
    nonce = secrets.token_bytes(_NONCE_BYTES)
    return _id_of(master) + nonce + AESGCM(master).encrypt(nonce, secret, name.encode())


def unseal(path: Path, name: str, sealed: bytes) -> bytes:
    master_id, body = sealed[:_ID_BYTES], sealed[_ID_BYTES:]
    master = next((key for key in _read_ring(path) if _id_of(key) == master_id), None)
    if master is None:
        raise KeyUnavailable(
            f"Vending key {name} was encrypted under a master key that is not in {path}: "
            "put this site's current master key file there."
        )
    try:
        return AESGCM(master).decrypt(body[:_NONCE_BYTES], body[_NONCE_BYTES:], name.encode())
    except (InvalidTag, ValueError):
        raise KeyUnavailable(
            f"Vending key {name} has been altered in the database: restore it from a backup."
        ) from None


def add_master_key(path: Path) -> None:
    """Start a rotation: a new master key becomes current, and the others still open."""
    with _editing(path) as ring:
        write_private(path, format_keys([secrets.token_bytes(KEY_BYTES), *ring]))


def keep_master_keys(path: Path, sealed: Iterable[bytes]) -> int:
    """Keep the current master key and those that open `sealed`. Say how many were dropped."""
    needed = {material[:_ID_BYTES] for material in sealed}
    with _editing(path) as (current, *older):
        kept = [key for key in older if _id_of(key) in needed]
        if kept != older:
            write_private(path, format_keys([current, *kept]))
        return len(older) - len(kept)


def _id_of(master: bytes) -> bytes:
    return hmac.digest(master, b"master key id", "sha256")[:_ID_BYTES]


def _read_ring(path: Path) -> list[bytes]:
    try:
        return read_keys(path)
    except Problem as problem:
        raise KeyUnavailable(str(problem)) from None


@contextlib.contextmanager
def _editing(path: Path) -> Iterator[list[bytes]]:
    """Read the ring under a lock, or two rotations at once could lose a key that is in use."""
    with contextlib.ExitStack() as stack:
        try:
            # The lock is on the folder, because each write replaces the file.
            folder = os.open(path.resolve().parent, os.O_RDONLY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
        except OSError as error:
            raise KeyUnavailable(
                f"Cannot lock the folder of the master key file {path} ({error.strerror}): "
                "check that it exists and that this user can read it."
            ) from None
        yield _read_ring(path)
