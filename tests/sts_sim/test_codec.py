"""Tokens, from worked examples and from arbitrary input."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import sts_sim as sts
from sts_sim.codec import crc, seal
from tests.support.sts import CONTEXT, KEY, OLD_CONTEXT, OTHER_TABLES, credit, key_for


def bits(width):
    return st.integers(0, 2**width - 1)


amounts = st.integers(0, sts.MAX_AMOUNT).map(sts.carried_amount)
keys = st.sampled_from([KEY, key_for(OLD_CONTEXT), key_for(OLD_CONTEXT, OTHER_TABLES)])
messages = st.one_of(
    st.builds(sts.Credit, st.sampled_from(sts.RESOURCES), bits(24), amounts, bits(4)),
    st.builds(sts.PowerLimit, bits(24), amounts, bits(4)),
    st.builds(sts.PhaseUnbalanceLimit, bits(24), amounts, bits(4)),
    st.builds(sts.ClearCredit, bits(24), bits(16), bits(4)),
    st.builds(sts.ClearTamper, bits(24), bits(4)),
    st.builds(sts.MeterTest, bits(36), bits(8), st.just(2)),
    st.builds(sts.MeterTest, bits(28), bits(16), st.just(4)),
    st.builds(sts.KeyChangeFirst, bits(4), bits(4), st.booleans(), bits(2), bits(32)),
    st.builds(sts.KeyChangeSecond, bits(4), bits(8), bits(32)),
    st.builds(sts.KeyChangeThird, bits(12), bits(32)),
    st.builds(sts.KeyChangeFourth, bits(12), bits(32)),
)


def test_the_crc_matches_the_standards_example():
    assert crc(0, 0x004A2D900FF2) == 0x0FFA


def test_the_first_compliance_case_is_made_from_its_inputs():
    vending_key = bytes.fromhex("abababababababab949494949494949401234567")
    key = sts.derive_key(vending_key, sts.KeyContext("00000000000", "123457", 1, 1, 1993))
    tid = sts.tid_at(datetime(2004, 3, 1, 13, tzinfo=UTC), 1993)
    token = sts.encode(sts.Credit("electricity", tid, 1, 5), key)
    assert sts.group_digits(token) == "5938 6323 4721 3742 6967"


@given(messages, keys)
def test_every_message_comes_back_from_its_token(message, key):
    token = sts.encode(message, key)
    assert len(token) == 20
    assert sts.decode(token, key) == message
    assert next(iter(sts.describe(message, 2014))) == "kind"


@pytest.mark.parametrize(
    ("value", "carried"),
    [
        (0, 0),
        (16383, 16383),
        (16384, 16384),
        (16385, 16394),
        (20000, 20004),
        (180214, 180214),
        (180215, 180224),
        (1818525, 1818624),
        (18201624, 18201624),
    ],
)
def test_an_amount_between_steps_goes_up(value, carried):
    assert sts.carried_amount(value) == carried
    assert sts.decode(credit(1, value), KEY).tenths == carried


@given(st.integers(1, sts.MAX_AMOUNT))
def test_the_carried_amount_is_never_less_and_hardly_more(value):
    carried = sts.carried_amount(value)
    assert value <= carried <= value + value // 1600
    assert sts.carried_amount(carried) == carried >= sts.carried_amount(value - 1)


@pytest.mark.parametrize(
    "wrong",
    [
        {"tenths": -1},
        {"tenths": sts.MAX_AMOUNT + 1},
        {"tenths": 1.5},
        {"tid": -1},
        {"tid": 2**24},
        {"rnd": 16},
        {"resource": "time"},
    ],
)
def test_a_value_that_does_not_fit_is_refused_and_never_cut_short(wrong):
    with pytest.raises(sts.StsError):
        sts.encode(replace(sts.Credit("water", 1, 1, 1), **wrong), KEY)


@pytest.mark.parametrize("test", [(2**36, 0, 2), (2**28, 0, 4), (1, 256, 2), (1, 0, 3)])
def test_a_meter_test_that_does_not_fit_is_refused(test):
    with pytest.raises(sts.StsError):
        sts.encode(sts.MeterTest(*test), None)


@pytest.mark.parametrize("separator", [" ", "-", " - ", "\t", "\u00a0", "\u2013", "\n"])
def test_groups_may_be_set_apart_in_any_usual_way(separator):
    text = sts.group_digits(credit(7, 584)).replace(" ", separator)
    assert sts.decode(f" {text}\r\n", KEY) == sts.Credit("electricity", 7, 584, 0)


@pytest.mark.parametrize(
    ("text", "key", "error"),
    [
        ("", KEY, sts.MalformedToken),
        ("1" * 19, KEY, sts.MalformedToken),
        pytest.param("1" * 10_000, KEY, sts.MalformedToken, id="10000 digits"),
        ("\u0661" * 20, KEY, sts.MalformedToken),
        ("\u00b2" * 20, KEY, sts.MalformedToken),
        ("1_" * 9 + "11", KEY, sts.MalformedToken),
        (str(2**66), KEY, sts.MalformedToken),
        (credit(1, 1), None, sts.KeyNeeded),
        (credit(1, 1), key_for(CONTEXT._replace(ti=2)), sts.WrongKey),
        ("00000000000150997585", None, sts.WrongKey),
        (seal(3, 0, 0, KEY), KEY, sts.UnsupportedToken),
        (seal(0, 4, 0, KEY), KEY, sts.UnsupportedToken),
        (seal(2, 5, 1, KEY), KEY, sts.UnsupportedToken),
    ],
)
def test_each_kind_of_bad_token_has_its_own_error(text, key, error):
    with pytest.raises(error) as refusal:
        sts.decode(text, key)
    assert text[:8] not in str(refusal.value) or not text


@given(st.one_of(st.text(), st.text("0123456789 -"), bits(67).map("{:020}".format)), keys)
@example("\ud800" * 20, KEY)
def test_any_text_is_a_token_or_a_named_refusal(text, key):
    try:
        message = sts.decode(text, key)
    except (sts.MalformedToken, sts.WrongKey, sts.UnsupportedToken):
        return
    assert sts.encode(message, key) == sts.parse_token(text)


@given(bits(2), bits(4), bits(44), keys)
def test_any_content_under_a_good_crc_is_read_exactly_or_unsupported(kind, subclass, data, key):
    token = seal(kind, subclass, data, key)
    try:
        message = sts.decode(token, key)
    except sts.UnsupportedToken:
        return
    assert sts.encode(message, key) == token


def test_a_credit_token_is_described_in_plain_words():
    assert sts.describe(sts.Credit("water", 1500, 65, 9), 2014) == {
        "kind": "water credit",
        "amount": "6.5 kl",
        "token identifier": "1500",
        "issued": "2014-01-02 01:00 UTC",
    }


def test_a_test_token_is_described_by_its_tests():
    assert sts.describe(sts.MeterTest(0b11000, 0, 2), None)["tests"] == "key-revision, tariff-index"
    assert sts.describe(sts.decode("56493153725450313471", None), None)["tests"] == "all"


def test_key_words_are_never_described_or_printed():
    for token in sts.key_change_tokens(KEY, KEY, CONTEXT, ken=255, rollover=False):
        part = sts.decode(token, KEY)
        other = replace(part, key_word=part.key_word ^ 0xFFFFFFFF)
        assert (sts.describe(part, 2014), repr(part)) == (sts.describe(other, 2014), repr(other))
