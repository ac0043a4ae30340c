"""What a meter does with a token that is typed into it."""

from bisect import insort
from typing import cast

from sts_sim.codec import decode, parse_token
from sts_sim.errors import MalformedToken, StsError
from sts_sim.messages import (
    ALL_REGISTERS,
    KEY_CHANGE_PARTS,
    RESOURCES,
    ClearCredit,
    ClearTamper,
    Credit,
    KeyChangeFirst,
    KeyChangeFourth,
    KeyChangePart,
    KeyChangeSecond,
    KeyChangeThird,
    MeterTest,
    PhaseUnbalanceLimit,
    PowerLimit,
    TimedMessage,
)
from sts_sim.meter_state import PULSES_PER_TENTH, MeterState
from sts_sim.readout import Outcome, Status, readings_for, register_display
from sts_sim.tid import BASE_YEARS, is_expired
from sts_sim.wording import quantity

_Answer = tuple[Status, str]


def enter(state: MeterState, text: str) -> Outcome:
    wait = state.locked_until - state.clock
    if wait > 0:
        return Outcome(Status.LOCKED, f"Too many wrong tokens: wait {wait} s and type it again.")
    try:
        message = decode(text, state.key)
    except StsError as error:
        # What could not be any meter's token is a slip of the finger, and no guess at credit.
        if not isinstance(error, MalformedToken):
            _count_wrong_token(state)
        return Outcome(Status.INVALID, str(error))
    if isinstance(message, MeterTest):
        return _run_tests(state, message)
    if isinstance(message, TimedMessage):
        return Outcome(*_take_once(state, message), message)
    return Outcome(*_take_key_change_part(state, message, parse_token(text)), message)


def _count_wrong_token(state: MeterState) -> None:
    """Only a token that is spent ends a run: a test token or a replay would be a way round."""
    settings = state.settings
    state.wrong_tokens += 1
    doublings = state.wrong_tokens - settings.wrong_tokens_before_lockout
    if doublings >= 0:
        seconds = settings.lockout_seconds << min(doublings, 32)
        state.locked_until = state.clock + min(seconds, settings.longest_lockout_seconds)


def _run_tests(state: MeterState, test: MeterTest) -> Outcome:
    maker = state.meter_number[:-9]
    if test.maker_digits != len(maker) or test.maker_code not in (0, int(maker)):
        text = f"This test token is for other meters: use one for maker code {maker}."
        return Outcome(Status.INVALID, text, test)
    readings = readings_for(state, test.control)
    if not readings:
        return Outcome(Status.INVALID, "This meter has none of the tests asked for.", test)
    text = "; ".join(f"{name}: {reading}" for name, reading in readings.items())
    return Outcome(Status.ACCEPTED, text, test, readings)


def _take_once(state: MeterState, message: TimedMessage) -> _Answer:
    tids, memory = state.tids, state.settings.tid_memory
    if message.tid in tids:
        return Status.USED, "This meter has already taken this token."
    if len(tids) >= memory and message.tid < tids[0]:
        return Status.OLD, f"This token is older than the last {memory} that the meter took."
    if is_expired(message.tid, state.ken):
        return Status.EXPIRED, "This token was made after the meter's key expired."
    status, text = _obey(state, message)
    if status is Status.ACCEPTED:
        insort(tids, message.tid)
        del tids[:-memory]
        state.wrong_tokens = 0
    return status, text


def _obey(state: MeterState, message: TimedMessage) -> _Answer:
    match message:
        case Credit():
            return _add_credit(state, message)
        case PowerLimit(watts=watts):
            state.power_limit_watts = watts
            return Status.ACCEPTED, f"The power limit is now {watts} W."
        case PhaseUnbalanceLimit(watts=watts):
            state.phase_unbalance_limit_watts = watts
            return Status.ACCEPTED, f"The phase unbalance limit is now {watts} W."
        case ClearTamper():
            state.tampered = False
            return Status.ACCEPTED, "The tamper state is cleared."
        case ClearCredit(register=number):
            cleared = RESOURCES if number == ALL_REGISTERS else RESOURCES[number : number + 1]
            if not cleared:
                return Status.INVALID, f"This meter has no register {number}."
            for resource in cleared:
                state.registers[resource].credit_pulses = 0
            return Status.ACCEPTED, f"Credit is cleared for {', '.join(cleared)}."


def _add_credit(state: MeterState, credit: Credit) -> _Answer:
    if state.tampered:
        return Status.TAMPERED, "The meter needs a clear tamper token first: keep this one."
    register, ceiling_tenths = (
        state.registers[credit.resource],
        state.settings.credit_ceiling_tenths,
    )
    pulses = register.credit_pulses + credit.tenths * PULSES_PER_TENTH
    if pulses > ceiling_tenths * PULSES_PER_TENTH:
        ceiling = quantity(ceiling_tenths, credit.resource)
        return Status.FULL, f"The meter holds at most {ceiling}: keep this token until it fits."
    register.credit_pulses = pulses
    register.accepted_tenths += credit.tenths
    added, shown = (
        quantity(credit.tenths, credit.resource),
        register_display(state, credit.resource),
    )
    return Status.ACCEPTED, f"{added} added. Credit is {shown.credit}."


def _take_key_change_part(state: MeterState, part: KeyChangePart, token: str) -> _Answer:
    number = KEY_CHANGE_PARTS.index(type(part)) + 1
    if number not in state.key_change_parts:
        return Status.INVALID, f"This meter's key change has no part {number}."
    state.key_change[number] = token
    state.key_change_until = state.clock + state.settings.key_change_timeout_seconds
    if state.awaited_parts:
        awaited = ", ".join(map(str, state.awaited_parts))
        return Status.ACCEPTED, f"Key change part {number} is held. Still to type: {awaited}."
    parts = held_parts(state)
    state.key_change.clear()
    return _change_key(state, parts)


def held_parts(state: MeterState) -> list[KeyChangePart]:
    """The parts of the key change under way, in order."""
    parts = []
    for number, token in sorted(state.key_change.items()):
        part = decode(token, state.key)
        if number not in state.key_change_parts or type(part) is not KEY_CHANGE_PARTS[number - 1]:
            raise StsError(f"The token held as key change part {number} is something else.")
        parts.append(part)
    return parts


def _change_key(state: MeterState, parts: list[KeyChangePart]) -> _Answer:
    first, second = cast(tuple[KeyChangeFirst, KeyChangeSecond], parts[:2])
    sgc = state.sgc
    if len(parts) == 4:
        third, fourth = cast(tuple[KeyChangeThird, KeyChangeFourth], parts[2:])
        sgc = f"{fourth.sgc_high << 12 | third.sgc_low:06}"
    if not 1 <= first.krn <= 9 or second.ti > 99 or len(sgc or "") > 6:
        return Status.INVALID, "This key change has values that no key can have: ask for a new one."
    state.decoder_key = b"".join(part.key_word.to_bytes(4) for part in (first, *parts[2:], second))
    state.sgc, state.ti, state.krn = sgc, second.ti, first.krn
    state.ken = first.ken_high << 4 | second.ken_low
    if first.rollover:
        state.tids.clear()
        later = [year for year in BASE_YEARS if year > state.base_year]
        state.base_year = min(later, default=state.base_year)
    return Status.ACCEPTED, f"The key is changed: revision {state.krn}, tariff index {state.ti:02}."
