"""Made-up half-hour readings."""

from calendar import monthrange
from datetime import datetime, timedelta


def half_hours(month):
    """The start of each half hour of a month such as "2026-08", in site time with no zone."""
    first = datetime.fromisoformat(f"{month}-01")
    count = monthrange(first.year, first.month)[1] * 48
    return [first + timedelta(minutes=30 * index) for index in range(count)]


def csv_text(month, header="start,kwh", cells=lambda start: "1"):
    rows = [f"{start:%Y-%m-%d %H:%M},{cells(start)}" for start in half_hours(month)]
    return "\n".join([header, *rows]) + "\n"
