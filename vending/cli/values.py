"""Values typed on the command line."""

from datetime import date, datetime, tzinfo

from vending.errors import WrongCall
from vending.money import typed_cents


def cents(text: str) -> int:
    try:
        return typed_cents(text)
    except ValueError as error:
        raise WrongCall(str(error)) from None


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise WrongCall(f"{text[:30]!r} is not a date: type it like 2026-07-01.") from None


def moment(text: str, zone: tzinfo) -> datetime:
    """A time in `zone`, which is also the zone of a time typed without one."""
    try:
        when = datetime.fromisoformat(text)
        return when.astimezone(zone) if when.tzinfo else when.replace(tzinfo=zone)
    except (ValueError, OverflowError):
        raise WrongCall(f"{text[:40]!r} is not a time: type it like 2026-07-01T14:30.") from None
