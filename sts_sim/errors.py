"""Every way in which this package refuses. No message ever holds a key or a token."""


class StsError(ValueError):
    """A refusal, with one sentence that names the cause."""


class InvalidMeterNumber(StsError):
    """Not 11 or 13 digits with a correct check digit."""


class InvalidTables(StsError):
    """EA07 tables that cannot be read, or that would not make a cipher."""


class MalformedToken(StsError):
    """Not 20 digits, or a number too large for a token."""


class WrongKey(StsError):
    """The CRC fails: a digit is mistyped, or the token was made under another key."""


class UnsupportedToken(StsError):
    """A class, subclass or content that is reserved or a maker's own."""


class KeyNeeded(StsError):
    """The token is encrypted and no decoder key was given."""


class KeyUnchanged(StsError):
    """A rollover under the same key would let spent tokens load again."""


class TidsExhausted(StsError):
    """The time is outside the 24 bits of minutes that the key's base year covers."""


class KeyExpired(StsError):
    """The time is past the key's expiry number."""


class InvalidMeterState(StsError):
    """A simulated meter's state file cannot be read or written."""


def check_range(name: str, value: int, low: int, high: int) -> int:
    """Return `value` if it is a whole number from `low` to `high`."""
    if type(value) is not int or not low <= value <= high:
        raise StsError(f"The {name} must be a whole number from {low:,} to {high:,}.")
    return value
