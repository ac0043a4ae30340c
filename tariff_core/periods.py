"""Time of use: which period each half hour of a day is in."""

import re
from collections.abc import Container
from datetime import date
from decimal import Decimal
from functools import cache, cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import PlainValidator, model_validator

from tariff_core import fields
from tariff_core.fields import Table

Period = Literal["peak", "standard", "off_peak"]
PERIODS: tuple[Period, ...] = ("peak", "standard", "off_peak")
DayKind = Literal["weekday", "saturday", "sunday"]

_HALF_HOURS = 48
_SPAN = re.compile(r"([01]?[0-9]|2[0-3])[:h]([03])0 ?[-\u2013] ?([01]?[0-9]|2[0-4])[:h]([03])0")


def _half_hours(span: object) -> tuple[int, ...]:
    """The half hours of the day, from 0, in a span such as "22:00-06:00"."""
    if isinstance(span, str) and (match := _SPAN.fullmatch(span)):
        start = int(match[1]) * 2 + (match[2] == "3")
        end = int(match[3]) * 2 + (match[4] == "3")
        if start != end and end <= _HALF_HOURS:
            stop = end if end > start else end + _HALF_HOURS
            return tuple(slot % _HALF_HOURS for slot in range(start, stop))
    raise ValueError('must be a span of whole half hours, such as "06:00-09:30"')


Spans = tuple[Annotated[tuple[int, ...], PlainValidator(_half_hours)], ...]


class DayPeriods(Table):
    """Hours that are not listed are off-peak."""

    peak: Spans = ()
    standard: Spans = ()
    off_peak: Spans = ()

    @model_validator(mode="after")
    def _spans_do_not_overlap(self) -> Self:
        listed = sorted(slot for span in self.peak + self.standard + self.off_peak for slot in span)
        for slot, following in pairwise(listed):
            if slot == following:
                raise ValueError(f"{slot // 2:02}:{slot % 2 * 30:02} is in two spans: list it once")
        return self

    @cached_property
    def by_half_hour(self) -> tuple[Period, ...]:
        listed = {
            slot: period for period in PERIODS for span in getattr(self, period) for slot in span
        }
        return tuple(listed.get(slot, "off_peak") for slot in range(_HALF_HOURS))


class Periods(Table):
    weekday: DayPeriods
    saturday: DayPeriods
    sunday: DayPeriods

    def on(self, kind: DayKind) -> tuple[Period, ...]:
        day: DayPeriods = getattr(self, kind)
        return day.by_half_hour


class PeriodRates(Table):
    peak: fields.Rate
    standard: fields.Rate
    off_peak: fields.Rate

    def of(self, period: Period) -> Decimal:
        rate: Decimal = getattr(self, period)
        return rate


class Holidays(Table):
    treat_as: Literal["day_of_week", "saturday", "sunday"]
    country: fields.Country = "ZA"
    extra: tuple[fields.Day, ...] = ()  # days proclaimed since the calendar was published

    @model_validator(mode="after")
    def _country_is_known(self) -> Self:
        if self.treat_as != "day_of_week":
            try:
                _public_holidays(self.country, 2000)
            except NotImplementedError:
                raise ValueError(f"{self.country} has no calendar: use a code such as ZA") from None
        return self


def kind_of_day(day: date, holidays: Holidays | None) -> DayKind:
    if day.weekday() == 6:
        return "sunday"
    if (
        holidays
        and holidays.treat_as != "day_of_week"
        and (day in holidays.extra or day in _public_holidays(holidays.country, day.year))
    ):
        return holidays.treat_as
    return "saturday" if day.weekday() == 5 else "weekday"


@cache
def _public_holidays(country: str, year: int) -> Container[date]:
    # Imported late: it takes a tenth of a second, and no prepaid sale needs it.
    from holidays import country_holidays

    return frozenset(country_holidays(country, years=year))
