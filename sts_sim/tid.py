"""Token identifiers: whole minutes since the start of a key's base year, in 24 bits."""

from datetime import UTC, datetime, timedelta

from sts_sim.errors import KeyExpired, StsError, TidsExhausted

BASE_YEARS = (1993, 2014, 2035)
MAX_TID = (1 << 24) - 1

_EPOCHS = {year: datetime(year, 1, 1, tzinfo=UTC) for year in BASE_YEARS}
_MINUTE = timedelta(minutes=1)
_MINUTES_A_DAY = 1440
_RESERVED_MINUTE = 1


def epoch(base_year: int) -> datetime:
    """The moment of TID 0."""
    try:
        return _EPOCHS[base_year]
    except KeyError:
        raise StsError("The base year must be 1993, 2014 or 2035.") from None


def tid_at(when: datetime, base_year: int) -> int:
    """Minutes from the base year to `when`. `next_tid` says whether a token may carry them."""
    if when.tzinfo is None:
        raise StsError("A token's time needs a time zone.")
    return (when - epoch(base_year)) // _MINUTE


def tid_time(tid: int, base_year: int) -> datetime:
    """The minute, in UTC, that a TID stands for."""
    return epoch(base_year) + tid * _MINUTE


def is_expired(tid: int, ken: int) -> bool:
    """Whether a TID lies past a key expiry number."""
    return tid >> 16 > ken


def next_tid(clock_tid: int, last_tid: int | None, ken: int) -> int:
    """The TID for a meter's next token: the clock's, unless the meter has had it or a later one."""
    if clock_tid < 0:
        raise TidsExhausted(
            "The base year of this meter's key has not begun: check the clock, "
            "or use a key with an earlier base year."
        )
    tid = clock_tid if last_tid is None or last_tid < clock_tid else last_tid + 1
    if tid % _MINUTES_A_DAY == _RESERVED_MINUTE:
        tid += 1
    if tid > MAX_TID:
        raise TidsExhausted(
            "The base year of this meter's key has run out of token identifiers: "
            "the meter needs a key change to the next base year."
        )
    if is_expired(tid, ken):
        raise KeyExpired(
            f"This meter's key is past its expiry number, {ken}: the meter needs a key change."
        )
    return tid
