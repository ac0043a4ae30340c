import pytest
from hypothesis import given
from hypothesis import strategies as st

import sts_sim as sts
from sts_sim.meter_number import pan


def test_the_check_digit_is_luhns():
    assert sts.with_check_digit("7992739871") == "79927398713"


def test_the_pan_depends_on_the_length():
    assert pan("00000000000") == "600727000000000009"
    assert pan("0100000000008") == "000001000000000082"


@pytest.mark.parametrize("text", ["79927398713", " 79 9273 9871-3\n", "79\u00a09273\u20139871 3"])
def test_spaces_and_dashes_are_dropped(text):
    assert sts.parse_meter_number(text) == "79927398713"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" ", "empty"),
        ("7992739871", "this one has 10"),
        pytest.param("7" * 10_000, "this one has 10000", id="10000 digits"),
        ("79927398714", "wrong check digit"),
        ("7.99274E+10", "not a digit"),
        ("\u0660" * 11, "not a digit"),
    ],
)
def test_a_bad_number_is_refused_with_the_cause(text, cause):
    with pytest.raises(sts.InvalidMeterNumber, match=cause):
        sts.parse_meter_number(text)


@given(st.integers(0, 10**12 - 1), st.integers(0, 12), st.integers(1, 9))
def test_any_one_mistyped_digit_is_caught(body, place, slip):
    digits = list(sts.parse_meter_number(sts.with_check_digit(f"{body:012}")))
    digits[place] = str((int(digits[place]) + slip) % 10)
    with pytest.raises(sts.InvalidMeterNumber):
        sts.parse_meter_number("".join(digits))
