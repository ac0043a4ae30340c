"""What a token can say. `tid` is the token identifier and `rnd` four random bits."""

from dataclasses import dataclass, field
from typing import Literal

Resource = Literal["electricity", "water", "gas"]

# In the order of their credit subclasses and register numbers.
RESOURCES: tuple[Resource, ...] = ("electricity", "water", "gas")
ALL_REGISTERS = 0xFFFF


@dataclass(frozen=True, slots=True)
class Credit:
    """Tenths of a kWh, a kilolitre of water or a cubic metre of gas."""

    resource: Resource
    tid: int
    tenths: int
    rnd: int


@dataclass(frozen=True, slots=True)
class PowerLimit:
    tid: int
    watts: int
    rnd: int


@dataclass(frozen=True, slots=True)
class PhaseUnbalanceLimit:
    tid: int
    watts: int
    rnd: int


@dataclass(frozen=True, slots=True)
class ClearCredit:
    """`register` is a resource's place in `RESOURCES`, or `ALL_REGISTERS`."""

    tid: int
    register: int
    rnd: int


@dataclass(frozen=True, slots=True)
class ClearTamper:
    tid: int
    rnd: int


@dataclass(frozen=True, slots=True)
class MeterTest:
    """Not encrypted. `control` has a bit per test; `maker_digits` is 2 or 4."""

    control: int
    maker_code: int
    maker_digits: int


@dataclass(frozen=True, slots=True)
class KeyChangeFirst:
    """Carries the new key's most significant 32 bits."""

    ken_high: int
    krn: int
    rollover: bool
    key_type: int
    key_word: int = field(repr=False)


@dataclass(frozen=True, slots=True)
class KeyChangeSecond:
    """Carries the new key's least significant 32 bits."""

    ken_low: int
    ti: int
    key_word: int = field(repr=False)


@dataclass(frozen=True, slots=True)
class KeyChangeThird:
    """EA11 only. Carries the second of the new key's four words."""

    sgc_low: int
    key_word: int = field(repr=False)


@dataclass(frozen=True, slots=True)
class KeyChangeFourth:
    """EA11 only. Carries the third of the new key's four words."""

    sgc_high: int
    key_word: int = field(repr=False)


KeyChangePart = KeyChangeFirst | KeyChangeSecond | KeyChangeThird | KeyChangeFourth
TimedMessage = Credit | PowerLimit | PhaseUnbalanceLimit | ClearCredit | ClearTamper
Message = TimedMessage | MeterTest | KeyChangePart

KEY_CHANGE_PARTS = (KeyChangeFirst, KeyChangeSecond, KeyChangeThird, KeyChangeFourth)
