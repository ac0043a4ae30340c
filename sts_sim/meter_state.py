"""Everything that a simulated meter remembers. Times are whole seconds on the meter's clock."""

from dataclasses import dataclass, field, fields

from sts_sim.ea07 import Ea07Tables
from sts_sim.errors import StsError, check_range
from sts_sim.keys import DecoderKey, KeyContext, check_context
from sts_sim.messages import RESOURCES, Resource
from sts_sim.tid import MAX_TID

# A tenth of a kWh is 100 watt-hours and a tenth of a kilolitre 100 litres. Counting in
# watt-seconds, or litres an hour times seconds, keeps every register exact in integers.
PULSES_PER_TENTH = 100 * 3600
MAX_RATE = 100_000_000
# Keeps the clock, and every deadline that is counted from it, within what a datetime holds.
MAX_CLOCK = 200_000_000_000
_MAX_SETTING = 1_000_000_000


@dataclass(frozen=True, slots=True)
class MeterSettings:
    """What differs between makes of meter."""

    tid_memory: int = 50
    credit_ceiling_tenths: int = 999_999
    key_change_timeout_seconds: int = 600
    breaker_reset_seconds: int = 30
    wrong_tokens_before_lockout: int = 10
    lockout_seconds: int = 60
    longest_lockout_seconds: int = 3600

    def __post_init__(self) -> None:
        check_range("TID memory", self.tid_memory, 50, 10_000)
        for setting in fields(self):
            check_range(f"setting {setting.name}", getattr(self, setting.name), 1, _MAX_SETTING)


@dataclass(slots=True)
class Register:
    credit_pulses: int = 0
    used_pulses: int = 0
    accepted_tenths: int = 0
    # Watts on each phase, or litres an hour.
    demand: tuple[int, ...] = (0,)

    def __post_init__(self) -> None:
        for amount in (self.credit_pulses, self.used_pulses, self.accepted_tenths):
            check_range("content of a register", amount, 0, 10**30)
        check_demand(self.demand)

    def use(self, seconds: int) -> None:
        pulses = min(self.credit_pulses, sum(self.demand) * seconds)
        self.credit_pulses -= pulses
        self.used_pulses += pulses


def check_demand(demand: tuple[int, ...]) -> tuple[int, ...]:
    if len(demand) not in (1, 3):
        raise StsError("A load is one figure in watts, or three with one for each phase.")
    return tuple(check_range("load or flow", rate, 0, MAX_RATE) for rate in demand)


@dataclass(slots=True)
class MeterState:
    meter_number: str
    ea: int
    decoder_key: bytes = field(repr=False)
    tables: Ea07Tables | None
    base_year: int
    sgc: str | None
    ti: int
    krn: int
    ken: int
    power_limit_watts: int | None
    settings: MeterSettings
    phase_unbalance_limit_watts: int | None = None
    registers: dict[Resource, Register] = field(
        default_factory=lambda: {resource: Register() for resource in RESOURCES}
    )
    # The highest TIDs accepted, in rising order.
    tids: list[int] = field(default_factory=list)
    # The tokens of an unfinished key change, by part number.
    key_change: dict[int, str] = field(default_factory=dict, repr=False)
    key_change_until: int = 0
    tampered: bool = False
    breaker_resets_at: int | None = None
    wrong_tokens: int = 0
    locked_until: int = 0
    clock: int = 0
    # How far the meter's clock runs ahead of the times that it is given.
    skipped_seconds: int = 0

    def __post_init__(self) -> None:
        sgc = "000000" if self.sgc is None else self.sgc
        check_context(
            KeyContext(self.meter_number, sgc, self.ti, self.krn, self.base_year, self.ea)
        )
        DecoderKey(self.ea, self.decoder_key)  # refuses a key of the wrong size
        check_range("key expiry number", self.ken, 0, 255)
        for watts in (self.power_limit_watts, self.phase_unbalance_limit_watts):
            check_range("limit in watts", watts or 0, 0, MAX_RATE)
        for tid in self.tids:
            check_range("token identifier", tid, 0, MAX_TID)
        self.tids.sort()
        for seconds in (self.clock, self.skipped_seconds):
            check_range("meter's clock", seconds, 0, MAX_CLOCK)
        for deadline in (self.key_change_until, self.locked_until, self.breaker_resets_at or 0):
            check_range("deadline", deadline, 0, self.clock + _MAX_SETTING)
        check_range("count of wrong tokens", self.wrong_tokens, 0, MAX_CLOCK)
        if len(self.registers) != len(RESOURCES):
            raise StsError("A meter has registers for electricity, water and gas.")

    @property
    def key(self) -> DecoderKey:
        return DecoderKey(self.ea, self.decoder_key, self.tables)

    @property
    def key_change_parts(self) -> range:
        return range(1, 5 if self.ea == 11 else 3)

    @property
    def awaited_parts(self) -> tuple[int, ...]:
        """The parts that an unfinished key change still needs."""
        if not self.key_change:
            return ()
        return tuple(part for part in self.key_change_parts if part not in self.key_change)
