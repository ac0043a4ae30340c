"""A vending key in the clear: its length, its written form and its check value."""

import hmac
import re
from collections.abc import Callable

from sts_sim import VENDING_KEY_BYTES
from vending.keys.errors import InvalidKey

__all__ = ["check_value", "parse_key"]


def parse_key(hex_text: str) -> bytes:
    """Read a key as it is written on a custodian's form, with or without separators."""
    digits = re.sub(r"[\s:\-\ufeff\u200b]", "", hex_text).lower().removeprefix("0x")
    if not digits:
        raise InvalidKey("No key was given: supply it as hexadecimal digits.")
    if not re.fullmatch(r"[0-9a-f]+", digits):
        raise InvalidKey("The key is not hexadecimal: use only the digits 0 to 9 and A to F.")
    if len(digits) % 2:
        raise InvalidKey(
            f"The key has {len(digits)} digits, an odd number: look for one missing or doubled."
        )
    return bytes.fromhex(digits)


def key_length_bytes(dkga: int) -> int:
    if dkga not in VENDING_KEY_BYTES:
        raise InvalidKey(f"DKGA{dkga:02} is not supported: use DKGA04, or DKGA02 for old meters.")
    return VENDING_KEY_BYTES[dkga]


def require_length(secret: bytes, dkga: int) -> None:
    length_bytes = key_length_bytes(dkga)
    if len(secret) != length_bytes:
        raise InvalidKey(
            f"A DKGA{dkga:02} vending key has {2 * length_bytes} hexadecimal digits and this one "
            f"has {2 * len(secret)}: check the key and its DKGA."
        )


def check_value(secret: bytes, dkga: int) -> str:
    """Six hexadecimal digits by which two people can compare keys without showing them."""
    require_length(secret, dkga)
    return check_value_by(lambda message: hmac.digest(secret, message, "sha256"), dkga)


def check_value_by(sign: Callable[[bytes], bytes], dkga: int) -> str:
    """The check value of a key that is known only through its HMAC-SHA-256."""
    # Every DKGA04 message starts with the byte 04, so this reveals part of no decoder key.
    return sign(f"vending key check value, DKGA{dkga:02}".encode())[:3].hex().upper()
