from datetime import UTC, datetime

import pytest

import sts_sim as sts


def test_a_tid_counts_whole_minutes_in_utc():
    assert sts.tid_at(datetime.fromisoformat("2014-01-02T02:03:59+02:00"), 2014) == 1443
    assert sts.tid_at(datetime(2034, 12, 31, 23, 59, 59, tzinfo=UTC), 2035) == -1


def test_a_time_without_a_zone_is_refused():
    with pytest.raises(sts.StsError, match="time zone"):
        sts.tid_at(datetime.fromisoformat("2026-07-01"), 2014)


def test_base_year_1993_ran_out_in_november_2024():
    assert sts.tid_time(sts.MAX_TID, 1993) == datetime(2024, 11, 24, 20, 15, tzinfo=UTC)


@pytest.mark.parametrize(
    ("clock", "last", "expected"),
    [
        (500, None, 500),
        (500, 499, 500),
        (500, 500, 501),
        (500, 700, 701),
        (1441, None, 1442),
        (1440, 1440, 1442),
        (0, 0, 2),
        (sts.MAX_TID, None, sts.MAX_TID),
    ],
)
def test_the_next_tid_is_free_and_not_the_reserved_minute(clock, last, expected):
    assert sts.next_tid(clock, last, 255) == expected


@pytest.mark.parametrize(("clock", "last"), [(-1, None), (-1, 9), (2**24, None), (9, sts.MAX_TID)])
def test_a_time_outside_the_base_year_has_no_tid(clock, last):
    with pytest.raises(sts.TidsExhausted):
        sts.next_tid(clock, last, 255)


def test_a_key_expires_when_the_top_bits_pass_its_number():
    assert sts.next_tid(0x55FFFF, None, 0x55) == 0x55FFFF
    with pytest.raises(sts.KeyExpired):
        sts.next_tid(0x55FFFF, 0x55FFFF, 0x55)
