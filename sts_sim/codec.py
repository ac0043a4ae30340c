"""From a message to the 20 digits that a person types, and back."""

from sts_sim.digits import is_digits, ungroup
from sts_sim.errors import KeyNeeded, MalformedToken, UnsupportedToken, WrongKey
from sts_sim.keys import DecoderKey
from sts_sim.layout import RESERVED_CLASS, TEST_CLASS, pack, unpack
from sts_sim.messages import Message

TOKEN_DIGITS = 20

_CLASS_SHIFT = 27
_OUTSIDE_CLASS_BITS = (1 << 64) - 1 ^ 0b11 << _CLASS_SHIFT


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def crc(token_class: int, content: int) -> int:
    """CRC-16/MODBUS over the class and 48 bits of content, with its bytes swapped."""
    value = 0xFFFF
    for byte in (token_class << 48 | content).to_bytes(7):
        value = value >> 8 ^ _CRC_TABLE[value & 0xFF ^ byte]
    return (value & 0xFF) << 8 | value >> 8


def _required(key: DecoderKey | None) -> DecoderKey:
    if key is None:
        raise KeyNeeded("This token is encrypted: give the meter's key.")
    return key


def seal(token_class: int, subclass: int, data: int, key: DecoderKey | None) -> str:
    """Add the CRC, encrypt, put the class in its place and write the digits."""
    content = subclass << 44 | data
    block = content << 16 | crc(token_class, content)
    if token_class != TEST_CLASS:
        block = _required(key).encrypt(block)
    displaced = block >> _CLASS_SHIFT & 0b11
    number = displaced << 64 | block & _OUTSIDE_CLASS_BITS | token_class << _CLASS_SHIFT
    return str(number).zfill(TOKEN_DIGITS)


def encode(message: Message, key: DecoderKey | None) -> str:
    """The 20 digits for a message. An amount between two steps takes the higher one."""
    return seal(*pack(message), key)


def parse_token(text: str) -> str:
    """The 20 digits of a token, which may be typed with spaces or dashes."""
    digits = ungroup(text)
    if digits and not is_digits(digits):
        raise MalformedToken("A token has only the digits 0 to 9: type it again from the slip.")
    if len(digits) != TOKEN_DIGITS:
        raise MalformedToken(
            f"A token has 20 digits and this one has {len(digits)}: type it again from the slip."
        )
    if int(digits) >> 66:
        raise MalformedToken("No token starts with these digits: type it again from the slip.")
    return digits


def decode(text: str, key: DecoderKey | None) -> Message:
    """What a token says. Only a meter test can be read without a key."""
    number = int(parse_token(text))
    token_class = number >> _CLASS_SHIFT & 0b11
    if token_class == RESERVED_CLASS:
        raise UnsupportedToken(
            "This token is of class 3, which is reserved, so a digit is probably mistyped: "
            "type it again from the slip."
        )
    block = number & _OUTSIDE_CLASS_BITS | number >> 64 << _CLASS_SHIFT
    if token_class != TEST_CLASS:
        block = _required(key).decrypt(block)
    content, check = divmod(block, 1 << 16)
    if check != crc(token_class, content):
        raise WrongKey(
            "This token is mistyped, or was made for another meter or key: "
            "check its digits and the meter number on the slip."
        )
    return unpack(token_class, *divmod(content, 1 << 44))
