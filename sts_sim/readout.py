"""What a simulated meter shows: its answer to a token, its display and its test readings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from enum import StrEnum

from sts_sim.messages import RESOURCES, Message, Resource
from sts_sim.meter_state import PULSES_PER_TENTH, MeterState
from sts_sim.meter_tests import names_of_tests
from sts_sim.supply import SupplyState, supply_of
from sts_sim.wording import quantity

CLOCK_ZERO = datetime(1970, 1, 1, tzinfo=UTC)


class Status(StrEnum):
    ACCEPTED = "accepted"
    USED = "used"
    OLD = "old"
    INVALID = "invalid"
    EXPIRED = "expired"
    # After these three the token is not spent, and can be typed again.
    FULL = "full"
    TAMPERED = "tampered"
    LOCKED = "locked"


@dataclass(frozen=True, slots=True)
class Outcome:
    """The meter's answer. `message` is what the token said, if the meter could read it."""

    status: Status
    text: str
    message: Message | None = None
    readings: Mapping[str, str] = field(default_factory=dict)

    @property
    def accepted(self) -> bool:
        return self.status is Status.ACCEPTED


@dataclass(frozen=True, slots=True)
class RegisterDisplay:
    """`demand` is the load in watts or the flow in litres an hour, drawn while the supply is on."""

    credit: str
    credit_tenths: int
    used_tenths: int
    accepted_tenths: int
    demand: int
    supply: SupplyState


@dataclass(frozen=True, slots=True)
class Display:
    """A snapshot of all that can be read off the meter. It holds no key."""

    meter_number: str
    time: datetime
    registers: Mapping[Resource, RegisterDisplay]
    power_limit_watts: int | None
    phase_unbalance_limit_watts: int | None
    breaker_resets_in_seconds: int
    tampered: bool
    locked_for_seconds: int
    awaited_key_change_parts: tuple[int, ...]
    ea: int
    base_year: int
    sgc: str | None
    ti: int
    krn: int
    ken: int


def register_display(state: MeterState, resource: Resource) -> RegisterDisplay:
    register = state.registers[resource]
    credit_tenths = register.credit_pulses // PULSES_PER_TENTH
    return RegisterDisplay(
        credit=quantity(credit_tenths, resource),
        credit_tenths=credit_tenths,
        used_tenths=register.used_pulses // PULSES_PER_TENTH,
        accepted_tenths=register.accepted_tenths,
        demand=sum(register.demand),
        supply=supply_of(state, resource),
    )


def display_of(state: MeterState) -> Display:
    return Display(
        meter_number=state.meter_number,
        time=CLOCK_ZERO + timedelta(seconds=state.clock),
        registers={resource: register_display(state, resource) for resource in RESOURCES},
        power_limit_watts=state.power_limit_watts,
        phase_unbalance_limit_watts=state.phase_unbalance_limit_watts,
        breaker_resets_in_seconds=(state.breaker_resets_at or state.clock) - state.clock,
        tampered=state.tampered,
        locked_for_seconds=max(0, state.locked_until - state.clock),
        awaited_key_change_parts=state.awaited_parts,
        ea=state.ea,
        base_year=state.base_year,
        sgc=state.sgc,
        ti=state.ti,
        krn=state.krn,
        ken=state.ken,
    )


def readings_for(state: MeterState, control: int) -> dict[str, str]:
    """What the display shows for each test that `control` asks for."""
    electricity = register_display(state, "electricity")
    is_on = electricity.supply is SupplyState.ON
    readings = {
        "load-switch": "closed" if is_on else f"open ({electricity.supply})",
        "display": "8888 8888",
        "total-used": quantity(electricity.used_tenths, "electricity"),
        "key-revision": str(state.krn),
        "tariff-index": f"{state.ti:02}",
        "keypad": "0123456789",
        "power-limit": _limit(state.power_limit_watts),
        "tamper": "tampered" if state.tampered else "clear",
        "power": f"{electricity.demand if is_on else 0} W",
        "software-version": "simulator",
        "phase-unbalance-limit": _limit(state.phase_unbalance_limit_watts),
        "algorithm": f"EA{state.ea:02}",
        "key-change-tokens": str(len(state.key_change_parts)),
        "supply-group": state.sgc or "unknown",
        "key-expiry": str(state.ken),
        "meter-number": state.meter_number,
    }
    return {name: readings[name] for name in names_of_tests(control)}


def _limit(watts: int | None) -> str:
    return "none" if watts is None else f"{watts} W"
