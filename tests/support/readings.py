"""Made-up half-hour readings."""

from calendar import monthrange
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from tariff_core import Reading, Readings

ZONE = ZoneInfo("Africa/Johannesburg")


def half_hours(month):
    """The start of each half hour of a month such as "2026-08", in site time with no zone."""
    first = datetime.fromisoformat(f"{month}-01")
    count = monthrange(first.year, first.month)[1] * 48
    return [first + timedelta(minutes=30 * index) for index in range(count)]


def rows(*months, kwh=lambda start: 1, export_kwh=lambda start: 0, kvarh=lambda start: 0):
    return [
        Reading(start, *(Decimal(column(start)) for column in (kwh, export_kwh, kvarh)))
        for month in months
        for start in half_hours(month)
    ]


def readings(*months, **columns):
    return Readings(rows(*months, **columns), ZONE)


def csv_text(month, header="start,kwh", cells=lambda start: "1"):
    lines = [f"{start:%Y-%m-%d %H:%M},{cells(start)}" for start in half_hours(month)]
    return "\n".join([header, *lines]) + "\n"
