"""Meter numbers, their Luhn check digit, and the PAN that key derivation uses."""

from sts_sim.digits import is_digits, ungroup
from sts_sim.errors import InvalidMeterNumber

_ISSUER_BY_LENGTH = {11: "600727", 13: "0000"}
_PLAIN = bytes.maketrans(b"0123456789", bytes(range(10)))
_DOUBLED = bytes.maketrans(b"0123456789", bytes((0, 2, 4, 6, 8, 1, 3, 5, 7, 9)))


def _check_digit(body: str) -> str:
    raw = body.encode()
    total = sum(raw[::-2].translate(_DOUBLED) + raw[-2::-2].translate(_PLAIN))
    return "0987654321"[total % 10]


def with_check_digit(body: str) -> str:
    """Append Luhn's check digit."""
    if not is_digits(body):
        raise InvalidMeterNumber("A check digit can only be added to digits from 0 to 9.")
    return body + _check_digit(body)


def parse_meter_number(text: str) -> str:
    """Return the 11 or 13 digits of a meter number, which may be typed with spaces or dashes."""
    number = text
    if not is_digits(number):
        number = ungroup(text)
        if not number:
            raise InvalidMeterNumber("The meter number is empty: give its 11 or 13 digits.")
        if not is_digits(number):
            raise InvalidMeterNumber(
                "The meter number has a character that is not a digit from 0 to 9: "
                "copy it again from the meter or its card."
            )
    if len(number) not in _ISSUER_BY_LENGTH:
        raise InvalidMeterNumber(
            f"A meter number has 11 or 13 digits and this one has {len(number)}: "
            "copy it again from the meter or its card, with any leading zeros."
        )
    if _check_digit(number[:-1]) != number[-1]:
        raise InvalidMeterNumber(
            f"Meter number {number} has a wrong check digit, so a digit is mistyped: "
            "copy it again from the meter or its card."
        )
    return number


def pan(meter_number: str) -> str:
    """The 18-digit primary account number of a meter."""
    number = parse_meter_number(meter_number)
    body = _ISSUER_BY_LENGTH[len(number)] + number
    return body + _check_digit(body)
