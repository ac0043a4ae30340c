"""The meter's switch: what cuts a supply off, and how credit is used up as time passes."""

from enum import StrEnum

from sts_sim.messages import Resource
from sts_sim.meter_state import MeterState


class SupplyState(StrEnum):
    ON = "on"
    NO_CREDIT = "no credit"
    TRIPPED = "tripped"
    TAMPERED = "tampered"


def supply_of(state: MeterState, resource: Resource) -> SupplyState:
    if state.tampered:
        return SupplyState.TAMPERED
    if not state.registers[resource].credit_pulses:
        return SupplyState.NO_CREDIT
    if resource == "electricity" and state.breaker_resets_at is not None:
        return SupplyState.TRIPPED
    return SupplyState.ON


def _is_overloaded(state: MeterState) -> bool:
    """Whether the breaker would trip if it were closed now."""
    register = state.registers["electricity"]
    if state.tampered or not register.credit_pulses:
        return False
    phases = register.demand
    power, unbalance = state.power_limit_watts, state.phase_unbalance_limit_watts
    return (power is not None and sum(phases) > power) or (
        unbalance is not None and max(phases) - min(phases) > unbalance
    )


def watch_load(state: MeterState) -> None:
    """Trip the breaker if need be. Called whenever the load, a limit or the supply changes."""
    if state.breaker_resets_at is None and _is_overloaded(state):
        state.breaker_resets_at = state.clock + state.settings.breaker_reset_seconds


def run_until(state: MeterState, clock: int) -> None:
    """Let the present load and flows run. The cost does not depend on how long."""
    live_from = dict.fromkeys(state.registers, state.clock)
    resets_at = state.breaker_resets_at
    if resets_at is not None:
        if resets_at <= clock and _is_overloaded(state):
            # Each reset finds the overload still there and trips again at once.
            delay = state.settings.breaker_reset_seconds
            resets_at += ((clock - resets_at) // delay + 1) * delay
        live_from["electricity"] = min(resets_at, clock)
        state.breaker_resets_at = resets_at if resets_at > clock else None
    if not state.tampered:
        for resource, register in state.registers.items():
            register.use(clock - live_from[resource])
    state.clock = clock
