"""Decoder keys, and their derivation from a supply group's vending key."""

import hmac
from typing import NamedTuple

from sts_sim import misty1
from sts_sim.digits import is_digits
from sts_sim.ea07 import SAMPLE_TABLES, Ea07Tables
from sts_sim.errors import StsError, check_range
from sts_sim.meter_number import pan, parse_meter_number
from sts_sim.tid import epoch

DECODER_KEY_BYTES = {7: 8, 11: 16}
VENDING_KEY_BYTES = {2: 8, 4: 20}
_ALGORITHM_PAIRS = {(11, 4), (7, 4), (7, 2)}


class KeyContext(NamedTuple):
    """Everything besides the vending key that decides a meter's decoder key."""

    meter_number: str
    sgc: str
    ti: int
    krn: int
    base_year: int
    ea: int = 11
    dkga: int = 4
    key_type: int = 2


class DecoderKey:
    """One meter's key, with the cipher that it is for. EA07 defaults to the sample tables."""

    __slots__ = ("_ea", "_secret", "_tables")

    def __init__(self, ea: int, secret: bytes, tables: Ea07Tables | None = None) -> None:
        size = DECODER_KEY_BYTES.get(ea)
        if size is None:
            raise StsError("The encryption algorithm must be 7 or 11.")
        if not isinstance(secret, bytes) or len(secret) != size:
            raise StsError(f"A decoder key for EA{ea:02} must be {size} bytes.")
        self._ea = ea
        self._secret = secret
        self._tables = (tables or SAMPLE_TABLES) if ea == 7 else None

    @property
    def ea(self) -> int:
        return self._ea

    @property
    def secret(self) -> bytes:
        return self._secret

    @property
    def tables(self) -> Ea07Tables | None:
        return self._tables

    def encrypt(self, block: int) -> int:
        return (self._tables or misty1).encrypt(self._secret, block)

    def decrypt(self, block: int) -> int:
        return (self._tables or misty1).decrypt(self._secret, block)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, DecoderKey):
            return NotImplemented
        return hmac.compare_digest(self._secret, other._secret) and self._tables == other._tables

    def __hash__(self) -> int:
        return hash(self._secret)

    def __repr__(self) -> str:
        return f"<DecoderKey EA{self._ea:02}>"


def check_context(context: KeyContext) -> None:
    """Refuse a context from which no meter's key could have been derived."""
    parse_meter_number(context.meter_number)
    _check_key_fields(context)


def _check_key_fields(context: KeyContext) -> None:
    _, sgc, ti, krn, base_year, ea, dkga, key_type = context
    if len(sgc) != 6 or not is_digits(sgc):
        raise StsError("The supply group code must be 6 digits, with any leading zeros.")
    check_range("tariff index", ti, 0, 99)
    check_range("key revision", krn, 1, 9)
    check_range("key type", key_type, 0, 3)
    epoch(base_year)
    if (ea, dkga) not in _ALGORITHM_PAIRS:
        raise StsError("The algorithms must be EA11 with DKGA04, or EA07 with DKGA02 or DKGA04.")


def dkga04_message(context: KeyContext) -> bytes:
    """The HMAC-SHA-256 input. The decoder key is the first 16 (EA11) or 8 (EA07) bytes out."""
    _check_key_fields(context)
    meter_number, sgc, ti, krn, base_year, ea, _, key_type = context
    return b"\x04\x0204\x02%02d\x02%02d\x02%02d\x00\x04\x06%b\x01%d\x01%d\x12%b\x00\x00\x00%c" % (
        base_year % 100,
        ea,
        ti,
        sgc.encode(),
        key_type,
        krn,
        pan(meter_number).encode(),
        DECODER_KEY_BYTES[ea] * 8,
    )


def dkga02_block(context: KeyContext) -> bytes:
    """The DES input `x`. The decoder key is DES(vending key, x) XOR x XOR the vending key."""
    _check_key_fields(context)
    control = f"{context.key_type}{context.sgc}{context.ti:02}{context.krn}FFFFFF"
    return (int(pan(context.meter_number)[1:17], 16) ^ int(control, 16)).to_bytes(8)


def _dkga02(vending_key: bytes, context: KeyContext) -> bytes:
    # Imported here, since only older meters need it and it is slow to load.
    from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
    from cryptography.hazmat.primitives.ciphers import Cipher, modes

    block = dkga02_block(context)
    # Triple DES under one key three times is single DES.
    mixed = Cipher(TripleDES(vending_key * 3), modes.ECB()).encryptor().update(block)
    return (int.from_bytes(mixed) ^ int.from_bytes(block) ^ int.from_bytes(vending_key)).to_bytes(8)


def derive_key(
    vending_key: bytes, context: KeyContext, tables: Ea07Tables | None = None
) -> DecoderKey:
    """The decoder key of the meter in `context`."""
    size = VENDING_KEY_BYTES.get(context.dkga)
    if size is None:
        raise StsError("The key derivation algorithm must be 2 or 4.")
    if len(vending_key) != size:
        raise StsError(
            f"A vending key for DKGA{context.dkga:02} has {size * 2} hexadecimal digits "
            f"and this one has {len(vending_key) * 2}."
        )
    if context.dkga == 2:
        return DecoderKey(context.ea, _dkga02(vending_key, context), tables)
    # Not hmac.digest, which lets go of the GIL: in a busy server, winning it back costs more.
    digest = hmac.new(vending_key, dkga04_message(context), "sha256").digest()
    return DecoderKey(context.ea, digest[: DECODER_KEY_BYTES[context.ea]], tables)
