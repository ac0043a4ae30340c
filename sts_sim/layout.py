"""Where each message's fields lie in a token's 50 bits: class(2) subclass(4) data(44)."""

from sts_sim.amount import amount_field, field_amount
from sts_sim.errors import StsError, UnsupportedToken, check_range
from sts_sim.messages import (
    RESOURCES,
    ClearCredit,
    ClearTamper,
    Credit,
    KeyChangeFirst,
    KeyChangeFourth,
    KeyChangeSecond,
    KeyChangeThird,
    Message,
    MeterTest,
    PhaseUnbalanceLimit,
    PowerLimit,
    TimedMessage,
)
from sts_sim.tid import MAX_TID

CREDIT_CLASS, TEST_CLASS, MANAGEMENT_CLASS, RESERVED_CLASS = range(4)


def _bits(name: str, value: int, width: int) -> int:
    return check_range(name, value, 0, (1 << width) - 1)


def _timed(message: TimedMessage, field: int) -> int:
    rnd = check_range("random number in a token", message.rnd, 0, 15)
    return rnd << 40 | check_range("token identifier", message.tid, 0, MAX_TID) << 16 | field


def _keyed(head: int, key_word: int) -> int:
    return head << 32 | _bits("key word", key_word, 32)


def pack(message: Message) -> tuple[int, int, int]:
    """A message's class, subclass and data."""
    match message:
        case Credit():
            if message.resource not in RESOURCES:
                raise StsError("Credit must be for electricity, water or gas.")
            data = _timed(message, amount_field(message.tenths))
            return CREDIT_CLASS, RESOURCES.index(message.resource), data
        case PowerLimit():
            return MANAGEMENT_CLASS, 0, _timed(message, amount_field(message.watts))
        case ClearCredit():
            return MANAGEMENT_CLASS, 1, _timed(message, _bits("register", message.register, 16))
        case ClearTamper():
            return MANAGEMENT_CLASS, 5, _timed(message, 0)
        case PhaseUnbalanceLimit():
            return MANAGEMENT_CLASS, 6, _timed(message, amount_field(message.watts))
        case MeterTest(control, maker_code, maker_digits):
            if maker_digits not in (2, 4):
                raise StsError("A maker's code has 2 or 4 digits.")
            width = 4 * maker_digits
            data = _bits("test control", control, 44 - width) << width
            return TEST_CLASS, maker_digits // 4, data | _bits("maker's code", maker_code, width)
        case KeyChangeFirst(ken_high, krn, rollover, key_type, key_word):
            head = _bits("expiry number's high half", ken_high, 4) << 8
            head |= _bits("key revision", krn, 4) << 4 | bool(rollover) << 3
            return MANAGEMENT_CLASS, 3, _keyed(head | _bits("key type", key_type, 2), key_word)
        case KeyChangeSecond(ken_low, ti, key_word):
            head = _bits("expiry number's low half", ken_low, 4) << 8
            return MANAGEMENT_CLASS, 4, _keyed(head | _bits("tariff index", ti, 8), key_word)
        case KeyChangeThird(sgc_low, key_word):
            head = _bits("supply group's low half", sgc_low, 12)
            return MANAGEMENT_CLASS, 8, _keyed(head, key_word)
        case KeyChangeFourth(sgc_high, key_word):
            head = _bits("supply group's high half", sgc_high, 12)
            return MANAGEMENT_CLASS, 9, _keyed(head, key_word)


def unpack(token_class: int, subclass: int, data: int) -> Message:
    """The inverse of `pack`. Bits that must be zero and are not make a token unsupported."""
    rnd, tid, field = data >> 40, data >> 16 & MAX_TID, data & 0xFFFF
    head, key_word = divmod(data, 1 << 32)
    match token_class, subclass:
        case 0, 0 | 1 | 2:
            return Credit(RESOURCES[subclass], tid, field_amount(field), rnd)
        case 1, 0:
            return MeterTest(data >> 8, data & 0xFF, 2)
        case 1, 1:
            return MeterTest(data >> 16, field, 4)
        case 2, 0:
            return PowerLimit(tid, field_amount(field), rnd)
        case 2, 1:
            return ClearCredit(tid, field, rnd)
        case 2, 5 if field == 0:
            return ClearTamper(tid, rnd)
        case 2, 6:
            return PhaseUnbalanceLimit(tid, field_amount(field), rnd)
        case 2, 3 if not head & 0b100:
            return KeyChangeFirst(head >> 8, head >> 4 & 0xF, bool(head & 8), head & 3, key_word)
        case 2, 4:
            return KeyChangeSecond(head >> 8, head & 0xFF, key_word)
        case 2, 8:
            return KeyChangeThird(head, key_word)
        case 2, 9:
            return KeyChangeFourth(head, key_word)
    raise UnsupportedToken(
        f"This token (class {token_class}, subclass {subclass}) is of a reserved kind "
        "or a maker's own: ask whoever issued it."
    )
