"""A month's bill, from half-hour readings or from the month's total."""

from calendar import monthrange
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

from tariff_core import charges
from tariff_core.charges import BillLine, Customer, line, on_money, total_cents
from tariff_core.errors import BillError, MissingInput, ReadingsError
from tariff_core.model import Tariff, Version, scale_of
from tariff_core.readings import Readings, Use, add_up
from tariff_core.supply import check_supply

_ZERO = Decimal(0)
_LARGEST_TOTAL = 1_000_000_000


class Days(NamedTuple):
    """The days that a bill is for, both ends included, within one calendar month."""

    first: date
    last: date


class Bill(NamedTuple):
    tariff: Tariff
    days: Days
    lines: tuple[BillLine, ...]  # the last is VAT
    notices: tuple[str, ...]  # what was assumed, for the reader to know

    @property
    def total_cents(self) -> int:
        return total_cents(self.lines)

    @property
    def vat_cents(self) -> int:
        return total_cents(self.lines, "vat")


def whole_month(day: date) -> Days:
    return Days(day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1]))


def burning_kwh(lights: int, watts: Decimal, hours: Decimal) -> Decimal:
    """The energy of unmetered lights, from each one's watts with losses and its hours lit."""
    return lights * watts * hours / 1000


def price_bill(
    tariff: Tariff,
    days: Days,
    use: Readings | Decimal | None,
    customer: Customer = Customer(),  # noqa: B008 (it is immutable)
    *,
    allow_gaps: bool = False,
) -> Bill:
    """The bill for `use`: readings, a total, or None on a tariff that charges for no units.

    With `allow_gaps` a missing half hour is billed as nothing, and named in the notices.
    """
    return _Biller(tariff, use, customer, allow_gaps).bill(days)


def price_months(
    tariff: Tariff, months: Iterable[date], readings: Readings, customer: Customer
) -> list[Bill]:
    """A bill for each whole month. Each month's readings are added up only once."""
    biller = _Biller(tariff, readings, customer, allow_gaps=False)
    return [biller.bill(whole_month(month)) for month in months]


class _Biller:
    def __init__(
        self, tariff: Tariff, use: Readings | Decimal | None, customer: Customer, allow_gaps: bool
    ) -> None:
        if customer.supply:
            check_supply(tariff, customer.supply)
        if isinstance(use, Decimal) and not (use.is_finite() and 0 <= use <= _LARGEST_TOTAL):
            raise BillError(f"A month's total can't be {use}: give 0 to {_LARGEST_TOTAL:,}.")
        if isinstance(use, Readings) and tariff.unit != "kWh":
            raise MissingInput(tariff.id, f"the month's total in {tariff.unit}")
        self.tariff = tariff
        self.readings = use if isinstance(use, Readings) else None
        self.total = use if isinstance(use, Decimal) else None
        self.customer = customer
        self.allow_gaps = allow_gaps
        self._added: dict[Days, list[tuple[Version, Use]]] = {}
        self._gaps: dict[Days, list[str]] = {}

    def bill(self, days: Days) -> Bill:
        tariff, customer = self.tariff, self.customer
        month = whole_month(days.first)
        if not days.first <= days.last <= month.last:
            raise BillError(
                f"A bill can't run from {days.first} to {days.last}: "
                "give days in order, within one month."
            )
        version = tariff.require_version(days.first)
        notices = self._gap_notices(days)
        uses = self._uses(days)
        exported = any(any(use.export_kwh.values()) for _, use in uses)

        lines = list(charges.monthly_lines(tariff, version, customer))
        if version.availability:
            count = (days.last - days.first).days + 1
            lines.append(charges.availability_line(version.availability, count, month.last.day))
        lines += charges.fee_lines(tariff, version, customer.fees, exported=exported)
        lines += self._demand_lines(version, days, notices)
        lines += self._unit_lines(uses, days.first.month)
        lines += self._adjustments(version, lines)
        # VAT is at the rate in force when the supply ends.
        percent = tariff.require_version(days.last).vat_percent
        vat = on_money("vat", f"VAT at {percent}%", total_cents(lines), tariff.currency, percent)

        if exported and not version.feed_in:
            notices.append("This tariff has no feed-in credit, so exported energy earns nothing.")
        charges_kva = version.demand or version.access or version.reactive
        if charges_kva and self.readings and not self.readings.has_kvarh:
            notices.append("Where the readings have no kvarh, the power factor is taken as 1.")
        return Bill(tariff, days, (*lines, vat), tuple(notices))

    def _gaps_in(self, days: Days) -> list[str]:
        if days not in self._gaps:
            self._gaps[days] = self.readings.gaps(*days) if self.readings else []
        return self._gaps[days]

    def _gap_notices(self, days: Days) -> list[str]:
        if self.readings is None:
            return []
        months = self.readings.months
        if days.first.replace(day=1) not in months:
            problem = (
                f"there are no readings for {days.first:%Y-%m}: choose a month that it has, "
                f"from {months[0]:%Y-%m} to {months[-1]:%Y-%m}"
            )
            raise ReadingsError([problem], self.readings.origin)
        gaps = self._gaps_in(days)
        if gaps and not self.allow_gaps:
            raise ReadingsError(
                [f"{gap}: add those readings" for gap in gaps], self.readings.origin
            )
        return [f"Billed as nothing: {gap}." for gap in gaps]

    def _uses(self, days: Days) -> list[tuple[Version, Use]]:
        """The use under each version that is in force in those days."""
        if days not in self._added:
            tariff = self.tariff
            later = [each for each in tariff.versions if days.first < each.starts_on <= days.last]
            # A month before the tariff began is only ever looked at for its demand.
            versions = [tariff.version_on(days.first) or tariff.versions[0], *later]
            firsts = [days.first, *(each.starts_on for each in later)]
            lasts = [*(each.starts_on - timedelta(1) for each in later), days.last]
            if later and self.readings is None:
                wanted = f"the days before and from {firsts[1]} apart, as its prices change then"
                raise MissingInput(tariff.id, wanted)
            self._added[days] = [
                (version, self._use(version, first, last))
                for version, first, last in zip(versions, firsts, lasts, strict=True)
            ]
        return self._added[days]

    def _use(self, version: Version, first: date, last: date) -> Use:
        if (self.readings or self.total) and not (version.blocks or version.time_of_use):
            raise BillError(f"Tariff {self.tariff.id} has no price for units: leave them out.")
        if self.readings:
            return add_up(self.readings, version, first, last)
        if version.needs_readings:
            raise MissingInput(self.tariff.id, "half-hour readings")
        if version.blocks and self.total is None:
            raise MissingInput(self.tariff.id, f"readings or the month's {self.tariff.unit}")
        return Use({"off_peak": self.total or _ZERO}, {})

    def _demand_kva(self, days: Days) -> Decimal:
        return max(use.demand_kva for _, use in self._uses(days))

    def _demand_lines(self, version: Version, days: Days, notices: list[str]) -> Iterator[BillLine]:
        if version.access:
            basis, kva = self._access_kva(days, notices)
            yield line("access", f"Network access, on {basis}", kva, "kVA", version.access.rate)
        if version.demand:
            kva = self._demand_kva(days)
            yield line("demand", "Network demand", kva, "kVA", version.demand.rate)

    def _access_kva(self, days: Days, notices: list[str]) -> tuple[str, Decimal]:
        """The highest of notified, installed, and demand in this month and the 11 before."""
        customer = self.customer
        installed_kva = customer.installed_kva
        if installed_kva is None and customer.supply:
            installed_kva = customer.supply.kva
        if customer.notified_kva is None and installed_kva is None:
            raise MissingInput(self.tariff.id, "the notified kVA, the installed kVA, or both")
        candidates = {
            "notified demand": customer.notified_kva,
            "installed capacity": installed_kva,
            "this month's demand": self._demand_kva(days),
            "earlier demand": customer.earlier_demand_kva,
        }
        month = whole_month(days.first)
        incomplete = 0
        for _ in range(11):
            month = whole_month(month.first - timedelta(1))
            candidates[f"the demand of {month.first:%Y-%m}"] = self._demand_kva(month)
            incomplete += bool(self._gaps_in(month))
        if incomplete and customer.earlier_demand_kva is None:
            notices.append(
                f"Readings are missing in {incomplete} of the 11 months before this one: "
                "if demand was higher then, give it, as it sets the access charge."
            )
        known = ((basis, kva) for basis, kva in candidates.items() if kva is not None)
        return max(known, key=lambda candidate: candidate[1])

    def _unit_lines(self, uses: list[tuple[Version, Use]], month: int) -> Iterator[BillLine]:
        unit = self.tariff.unit
        free = uses[0][0].free
        free_units = free.units if free and self.customer.free_units else _ZERO
        reached = _ZERO
        for version, use in uses:
            energy = version.energy_in(month)
            units = sum(use.kwh.values(), _ZERO)
            lines = []
            if given := min(units, max(free_units - reached, _ZERO)):
                lines.append(line("free", "Free units", given, unit, _ZERO))
            if energy.time_of_use:
                lines += charges.time_of_use_lines(energy.time_of_use, use.kwh)
            scale = scale_of(version, month, self.customer.drought_stage)
            lines += charges.block_lines(scale, reached + given, units - given, unit)
            reached += units
            if version.reactive and use.excess_kvarh:
                description = f"Reactive energy above {version.reactive.above_percent}%"
                rate = version.reactive.rate
                lines.append(line("reactive", description, use.excess_kvarh, "kvarh", rate))
            if energy.feed_in and use.export_kwh:
                lines += charges.feed_in_lines(energy.feed_in, use.export_kwh)
            prices = f" (prices of {version.starts_on})" if len(uses) > 1 else ""
            yield from (each._replace(description=each.description + prices) for each in lines)

    def _adjustments(self, version: Version, lines: list[BillLine]) -> list[BillLine]:
        """The lines that are worked out from other lines."""
        currency = self.tariff.currency
        added = []
        if (beyond_cents := -total_cents(lines, "energy", "feed_in")) > 0:
            description = "Credit beyond the energy charge, forfeited"
            added.append(on_money("feed_in", description, beyond_cents, currency, Decimal(100)))
        if self.customer.metered_at_low_voltage:
            percent = version.low_voltage_surcharge_percent
            if percent is None:
                raise BillError(
                    f"Tariff {self.tariff.id} has no surcharge for metering at low voltage: "
                    "leave that out."
                )
            base_cents = total_cents(lines, "energy", "demand", "access")
            description = f"Metering at low voltage, {percent}%"
            added.append(on_money("surcharge", description, base_cents, currency, percent))
        return added
