"""The simulated meter, through its keypad, its load and its clock."""

from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sts_sim as sts
from sts_sim.codec import seal
from tests.support.sts import CONTEXT, KEY, NOW, OLD_CONTEXT, credit, key_for, new_meter

NEXT_CONTEXT = CONTEXT._replace(sgc="999001", ti=7, krn=2)
NEXT_KEY = key_for(NEXT_CONTEXT)
CHANGE = sts.key_change_tokens(KEY, NEXT_KEY, NEXT_CONTEXT, ken=0xA5, rollover=False)
WRONG = credit(1, 10, key=NEXT_KEY)


def after(**duration):
    return NOW + timedelta(**duration)


def typed(meter, *tokens, at=NOW):
    """The answers to tokens, or to messages under the meter's first key."""
    texts = [token if isinstance(token, str) else sts.encode(token, KEY) for token in tokens]
    return [meter.enter(text, at).status for text in texts]


def supply(meter, resource="electricity"):
    return meter.display.registers[resource].supply


@pytest.fixture
def meter():
    return new_meter()


@pytest.fixture
def live_meter(meter):
    typed(meter, credit(10, 100))
    return meter


def test_credit_goes_to_its_own_register(meter):
    typed(meter, credit(1, 584), credit(2, 60, "water"), credit(3, 7, "gas"))
    assert [meter.credit_tenths(resource) for resource in sts.RESOURCES] == [584, 60, 7]
    outcome = meter.enter(sts.group_digits(credit(4, 15, "water")), NOW)
    assert outcome.text == "1.5 kl added. Credit is 7.5 kl."
    assert outcome.message == sts.Credit("water", 4, 15, 0)


def test_a_tid_is_taken_once_whatever_the_token(meter):
    again = [credit(5, 10), credit(5, 99, "water"), sts.ClearTamper(5, 3)]
    assert typed(meter, credit(5, 10), *again) == ["accepted", "used", "used", "used"]
    assert meter.credit_tenths() == 10


def test_a_token_for_another_meter_is_invalid(meter):
    other = key_for(CONTEXT._replace(meter_number="00000000000"))
    assert typed(meter, credit(1, 10, key=other)) == ["invalid"]
    assert meter.credit_tenths() == 0


def test_a_token_is_old_only_below_a_full_memory(meter):
    assert set(typed(meter, *(credit(tid, 1) for tid in range(198, 100, -2)))) == {"accepted"}
    assert typed(meter, credit(50, 1), credit(49, 1)) == ["accepted", "old"]
    assert typed(meter, credit(51, 1), credit(50, 1), credit(51, 1)) == ["accepted", "old", "used"]
    assert meter.accepted_tenths() == 51


@given(st.lists(st.integers(0, 80), min_size=60, max_size=150))
@settings(max_examples=15)
def test_no_order_of_typing_loads_a_token_twice(tids):
    meter = new_meter()
    answers = typed(meter, *(credit(tid, 1) for tid in tids * 2))
    accepted = [tid for tid, answer in zip(tids * 2, answers, strict=True) if answer == "accepted"]
    assert len(set(accepted)) == len(accepted) == meter.credit_tenths()


def test_a_token_past_the_expiry_number_is_refused():
    meter = new_meter(ken=3)
    assert typed(meter, credit(0x03FFFF, 1), credit(0x040000, 1)) == ["accepted", "expired"]


def test_a_token_over_the_ceiling_keeps_until_it_fits():
    meter = new_meter(settings=sts.MeterSettings(credit_ceiling_tenths=100))
    assert typed(meter, credit(1, 100), credit(2, 10)) == ["accepted", "full"]
    meter.set_load(1000, NOW)
    assert typed(meter, credit(2, 10), at=after(minutes=59)) == ["full"]
    assert typed(meter, credit(2, 10), at=after(hours=1)) == ["accepted"]
    assert (meter.credit_tenths(), meter.accepted_tenths()) == (100, 110)


def test_a_load_uses_credit_up_and_is_cut_off_at_zero(live_meter):
    live_meter.set_load(2000, NOW)
    live_meter.advance(after(hours=2))
    assert (live_meter.credit_tenths(), supply(live_meter)) == (60, "on")
    live_meter.advance(after(days=400))
    assert (live_meter.credit_tenths(), supply(live_meter)) == (0, "no credit")
    typed(live_meter, credit(11, 30), at=after(days=400))
    assert (live_meter.credit_tenths(), supply(live_meter)) == (30, "on")
    assert live_meter.display.registers["electricity"].used_tenths == 100


def test_small_steps_use_as_much_as_one_long_one(live_meter):
    live_meter.set_load(100, NOW)
    for step in range(1, 2401):
        live_meter.advance(after(milliseconds=1500 * step))
    assert live_meter.credit_tenths() == 99


def test_a_flow_uses_water_and_leaves_electricity(live_meter):
    typed(live_meter, credit(11, 60, "water"))
    live_meter.set_flow(500, NOW)
    live_meter.advance(after(hours=3))
    assert (live_meter.credit_tenths("water"), live_meter.credit_tenths()) == (45, 100)
    live_meter.advance(after(hours=12))
    assert (supply(live_meter, "water"), supply(live_meter)) == ("no credit", "on")


def test_the_clock_never_goes_back(live_meter):
    live_meter.set_load(1000, NOW)
    live_meter.advance(after(hours=1))
    live_meter.advance(NOW)
    assert (live_meter.credit_tenths(), live_meter.display.time) == (90, after(hours=1))


def test_time_goes_on_passing_after_a_skip(live_meter):
    live_meter.set_load(1000, NOW)
    live_meter.skip(timedelta(hours=5), NOW)
    live_meter.advance(after(hours=1))
    assert (live_meter.credit_tenths(), live_meter.display.time) == (40, after(hours=6))


def test_the_breaker_trips_above_the_limit_and_resets_after_its_delay(live_meter):
    typed(live_meter, sts.PowerLimit(11, 6900, 0))
    live_meter.set_load(6900, NOW)
    assert supply(live_meter) == "on"
    live_meter.set_load(6901, NOW)
    live_meter.set_load(3600, after(seconds=29))
    assert (supply(live_meter), live_meter.display.breaker_resets_in_seconds) == ("tripped", 1)
    live_meter.advance(after(seconds=130))
    assert (supply(live_meter), live_meter.credit_tenths()) == ("on", 99)


def test_a_lasting_overload_keeps_tripping_and_uses_nothing(live_meter):
    live_meter.set_load(9000, NOW)
    typed(live_meter, sts.PowerLimit(11, 6900, 0))
    live_meter.advance(after(days=30, seconds=10))
    assert (supply(live_meter), live_meter.credit_tenths()) == ("tripped", 100)
    typed(live_meter, sts.PowerLimit(12, 13800, 0), at=after(days=30, seconds=10))
    live_meter.advance(after(days=30, seconds=30))
    assert supply(live_meter) == "on"


def test_the_breaker_trips_on_unbalanced_phases(live_meter):
    typed(live_meter, sts.PhaseUnbalanceLimit(11, 1000, 0))
    live_meter.set_load([3000, 2000, 2500], NOW)
    assert supply(live_meter) == "on"
    live_meter.set_load([3000, 1999, 2500], NOW)
    assert supply(live_meter) == "tripped"


def test_tamper_cuts_the_supply_and_keeps_credit_for_later(live_meter):
    live_meter.set_load(1000, NOW)
    live_meter.tamper(NOW)
    later = after(hours=5)
    assert typed(live_meter, credit(11, 5), at=later) == ["tampered"]
    assert (supply(live_meter), live_meter.credit_tenths()) == ("tampered", 100)
    typed(live_meter, sts.ClearTamper(12, 0), credit(11, 5), at=later)
    assert (supply(live_meter), live_meter.credit_tenths()) == ("on", 105)


@pytest.mark.parametrize(
    ("register", "answer", "left"),
    [
        (0, "accepted", [0, 60]),
        (1, "accepted", [100, 0]),
        (sts.ALL_REGISTERS, "accepted", [0, 0]),
        (3, "invalid", [100, 60]),
    ],
)
def test_clear_credit_empties_the_register_named(live_meter, register, answer, left):
    answers = typed(live_meter, credit(11, 60, "water"), sts.ClearCredit(12, register, 0))
    assert answers[1] == answer
    assert [live_meter.credit_tenths(), live_meter.credit_tenths("water")] == left


def test_a_test_token_shows_readings_every_time(live_meter):
    typed(live_meter, sts.PowerLimit(11, 6900, 0))
    for _ in range(2):
        outcome = live_meter.enter("0000 0000 0012 0797 4400", NOW)
        assert outcome.readings == {"power-limit": "6900 W"}
    readings = live_meter.enter("5649 3153 7254 5031 3471", NOW).readings
    assert list(readings) == list(sts.METER_TESTS)
    assert (readings["supply-group"], readings["load-switch"]) == (CONTEXT.sgc, "closed")


def test_a_test_token_must_suit_the_meter(meter):
    own, other_maker, other_length = (1, 4, 2), (1, 5, 2), (1, 0, 4)
    tests = [sts.MeterTest(*fields) for fields in (own, other_maker, other_length, (1 << 30, 0, 2))]
    assert typed(meter, *tests) == ["accepted", "invalid", "invalid", "invalid"]


def test_wrong_tokens_lock_the_keypad_for_longer_each_time(meter):
    assert typed(meter, *[WRONG] * 10, credit(1, 10)) == ["invalid"] * 10 + ["locked"]
    now, waits = NOW, []
    for _ in range(8):
        waits.append(meter.display.locked_for_seconds)
        now += timedelta(seconds=waits[-1])
        assert typed(meter, WRONG, at=now) == ["invalid"]
    assert waits == [60, 120, 240, 480, 960, 1920, 3600, 3600]
    assert typed(meter, credit(1, 10), at=now + timedelta(hours=1)) == ["accepted"]


def test_only_a_spent_token_ends_a_run_of_wrong_ones(meter):
    typed(meter, *[WRONG] * 9, credit(1, 10), *[WRONG] * 9, "123")
    assert meter.display.locked_for_seconds == 0
    typed(meter, credit(1, 10), sts.MeterTest(1, 0, 2), WRONG)
    assert meter.display.locked_for_seconds == 60


def test_key_change_parts_are_taken_in_any_order():
    for order in permutations(CHANGE):
        meter = new_meter()
        assert set(typed(meter, *order, credit(1, 10, key=NEXT_KEY))) == {"accepted"}
        shown = meter.display
        assert (shown.sgc, shown.ti, shown.krn, shown.ken) == ("999001", 7, 2, 0xA5)


def test_the_old_key_works_until_the_last_part_and_not_after(meter):
    typed(meter, CHANGE[3], CHANGE[0], CHANGE[0])
    assert meter.display.awaited_key_change_parts == (2, 3)
    assert typed(meter, credit(1, 10), credit(2, 10, key=NEXT_KEY)) == ["accepted", "invalid"]
    typed(meter, CHANGE[1], CHANGE[2])
    assert typed(meter, credit(3, 10), credit(2, 10, key=NEXT_KEY)) == ["invalid", "accepted"]
    assert typed(meter, credit(1, 10, key=NEXT_KEY)) == ["used"]


@pytest.mark.parametrize(("pause", "krn", "awaited"), [(600, 2, ()), (601, 1, (1, 2, 3))])
def test_a_half_typed_key_change_is_forgotten(meter, pause, krn, awaited):
    typed(meter, *CHANGE[:3])
    typed(meter, CHANGE[3], at=after(seconds=pause))
    assert (meter.display.krn, meter.display.awaited_key_change_parts) == (krn, awaited)


def test_parts_of_two_key_changes_make_a_key_that_nobody_has(meter):
    rival_context = CONTEXT._replace(krn=3)
    rival_key = key_for(rival_context)
    rival = sts.key_change_tokens(KEY, rival_key, rival_context, ken=255, rollover=False)
    assert typed(meter, *CHANGE[:2], *rival[2:]) == ["accepted"] * 4
    tokens = [credit(1, 1, key=key) for key in (KEY, NEXT_KEY, rival_key)]
    assert typed(meter, *tokens) == ["invalid"] * 3


def test_a_slip_that_repeats_a_finished_key_change_still_loads_its_credit(meter):
    typed(meter, *CHANGE)
    for tid in range(5):
        assert typed(meter, *CHANGE, credit(tid, 1, key=NEXT_KEY)) == ["invalid"] * 4 + ["accepted"]


def test_a_key_change_with_an_impossible_revision_leaves_the_key(meter):
    first = sts.KeyChangeFirst(15, 12, False, 2, 0)
    assert typed(meter, *CHANGE[1:], first, credit(1, 10))[-2:] == ["invalid", "accepted"]


@pytest.mark.parametrize("context", [CONTEXT._replace(base_year=1993), OLD_CONTEXT])
def test_a_rollover_empties_the_tid_memory(context):
    meter, old_key = new_meter(context), key_for(context)
    spent = [credit(sts.MAX_TID - back, 1, key=old_key) for back in range(50)]
    new_context = context._replace(base_year=2014, krn=2)
    new_key = key_for(new_context)
    change = sts.key_change_tokens(old_key, new_key, new_context, ken=255, rollover=True)
    assert set(typed(meter, *spent, *change[::-1], credit(9, 1, key=new_key))) == {"accepted"}
    assert typed(meter, spent[0]) == ["invalid"]
    assert (meter.display.base_year, meter.credit_tenths()) == (2014, 51)


def test_an_ea07_meter_has_no_third_key_change_part():
    token = sts.encode(sts.KeyChangeThird(1, 1), key_for(OLD_CONTEXT))
    assert typed(new_meter(OLD_CONTEXT), token) == ["invalid"]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda meter: meter.set_load(-1, NOW),
        lambda meter: meter.set_load(1.5, NOW),
        lambda meter: meter.set_load([1, 2], NOW),
        lambda meter: meter.set_flow(10**12, NOW),
        lambda meter: meter.skip(timedelta(seconds=-1), NOW),
        lambda meter: meter.advance(NOW.replace(tzinfo=None)),
        lambda meter: meter.advance(datetime(9999, 1, 1, tzinfo=UTC)),
    ],
)
def test_misuse_is_refused_and_changes_nothing(live_meter, misuse):
    before = live_meter.display
    with pytest.raises(sts.StsError):
        misuse(live_meter)
    assert live_meter.display == before


def test_nothing_that_the_meter_shows_holds_a_key(meter):
    outcomes = [meter.enter(token, NOW) for token in CHANGE]
    shown = repr([meter, meter.display, outcomes, vars(meter)])
    for key in (KEY, NEXT_KEY):
        word = key.secret[:4]
        assert not any(form in shown for form in (word.hex(), str(int.from_bytes(word))))
        assert repr(key.secret) not in shown


@given(st.one_of(st.text(), st.text("0123456789 -"), st.integers(0, 10**20).map("{:020}".format)))
def test_any_text_gets_an_answer(text):
    assert new_meter().enter(text, NOW).status in set(sts.Status)


@given(
    st.sampled_from([CONTEXT, OLD_CONTEXT]),
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 15), st.integers(0, 2**44 - 1))),
)
@settings(max_examples=60)
def test_any_content_under_a_good_crc_gets_an_answer(context, contents):
    meter, key = new_meter(context), key_for(context)
    for content in contents:
        assert meter.enter(seal(*content, key), NOW).text
    assert 0 <= meter.credit_tenths() <= meter.accepted_tenths()


@given(st.tuples(*[st.integers(0, 2**44 - 1)] * 4))
@settings(max_examples=60)
def test_any_key_change_leaves_a_meter_with_a_possible_key(data):
    meter = new_meter()
    typed(meter, *(seal(2, *part, KEY) for part in zip((3, 4, 8, 9), data, strict=True)))
    shown = meter.display
    sts.check_context(CONTEXT._replace(sgc=shown.sgc, ti=shown.ti, krn=shown.krn))
    assert typed(meter, sts.MeterTest(1, 0, 2)) == ["accepted"]
