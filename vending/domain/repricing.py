"""What an account's sales should have cost.

A sale's error depends only on that sale and the right prices, never on the period that was asked
for. Earlier corrections are taken off it, so periods may repeat and overlap.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from datetime import date, tzinfo
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import Literal, NamedTuple

from tariff_core import (
    Position,
    Supply,
    Tariff,
    Version,
    cost_cents,
    monthly_fixed_cents,
    price_sale,
)
from tariff_core.amounts import round_half_up
from tariff_core.errors import AmountTooLow
from tariff_core.model import scale_of
from vending.domain.accounts import (
    MAX_IDLE_MONTHS,
    Account,
    SupplyChange,
    charging_day,
    paid_through_month,
    supply_on,
    tariff_id_on,
)
from vending.domain.corrections import Repricing
from vending.domain.debts import Debt
from vending.domain.journal import serial
from vending.domain.sales import Sale
from vending.domain.time import add_months, first_day, from_ms, month_of
from vending.refusals import CannotReprice

LeftAlone = Literal["refund_too_old", "recovery_too_old", "named_before"]


class Plan(NamedTuple):
    right: Mapping[str, Tariff]
    """By the id of the tariff that a sale was made on. Sales on any other are left alone."""
    named: bool
    """Whether the prices are other than each sale's own tariff."""
    first: date
    last: date
    until_ms: int
    refund_from: date
    recovery_from: date
    free_units_max_amps: int
    zone: tzinfo


class History(NamedTuple):
    account: Account
    sales: Sequence[Sale]
    """All that were priced in the period's months, in order."""
    month_before: int | None
    """Of the last one before those."""
    changes: Sequence[SupplyChange]
    cancelled: Collection[int]
    repricings: Mapping[int, Sequence[Repricing]]
    """By sale, oldest first."""
    debts: Sequence[Debt]
    """What is still owed for earlier corrections."""


class Repriced(NamedTuple):
    account: str
    sale_cents: dict[int, int]
    """What is left to put right, by sale: positive for an undercharge."""
    left_alone: Counter[LeftAlone]
    vat_percent: Decimal
    relief_cents: int
    """How much of an overcharge comes off the debts of earlier corrections."""
    refund_tenths: int
    free_month: int
    """The last month whose missed free units this makes good in full, or 0."""

    @property
    def amount_cents(self) -> int:
        return sum(self.sale_cents.values())

    def vat_in(self, cents: int) -> int:
        vat, per = self.vat_percent.as_integer_ratio()
        return round_half_up(cents * vat, 100 * per + vat)


def reprice(
    plan: Plan, history: History, loaded: Mapping[str, Tariff], number: int | None = None
) -> Repriced:
    """What is left for the correction with that `number` to do, or for a new one."""
    sale_cents, left_alone, vat_percent = {}, Counter[LeftAlone](), Decimal(0)
    over_cents, over_tenths = 0, Fraction(0)
    month_before, free_month = history.month_before, 0
    claimable_month = _claimable_month(plan, history.account, loaded)
    had = {r.correction_number for s in history.sales for r in history.repricings.get(s.id, ())}
    for sale in () if number in had else history.sales:
        day = max(from_ms(sale.at_ms, plan.zone).date(), first_day(sale.month))
        since, month_before = month_before, sale.month
        in_period = plan.first <= day <= plan.last and sale.at_ms <= plan.until_ms
        if not (in_period and sale.tariff_id in plan.right):
            continue
        earlier = history.repricings.get(sale.id, ())
        if earlier and number and earlier[-1].correction_number > number:
            continue
        if earlier and earlier[-1].named_prices and not plan.named:
            # Its own tariff is the very thing that two people agreed was wrong.
            left_alone["named_before"] += 1
            continue
        case = _Case(
            plan, history, sale, day, loaded[sale.tariff_id], sale.month == claimable_month
        )
        cents = case.error_cents(since) - sum(change.amount_cents for change in earlier)
        if cents < 0 and day < plan.refund_from:
            left_alone["refund_too_old"] += 1
        elif cents > 0 and day < plan.recovery_from:
            left_alone["recovery_too_old"] += 1
        elif cents:
            sale_cents[sale.id], vat_percent = cents, case.version.vat_percent
            free_month = sale.month if case.fills_free_units else free_month
            if cents < 0:
                over_cents -= cents
                over_tenths -= cents * case.tenths_per_cent()
    back_cents = max(-sum(sale_cents.values()), 0)
    relief_cents = min(back_cents, sum(debt.balance_cents for debt in history.debts))
    tenths = ceil((back_cents - relief_cents) * over_tenths / over_cents) if back_cents else 0
    account = history.account.number
    return Repriced(account, sale_cents, left_alone, vat_percent, relief_cents, tenths, free_month)


def _claimable_month(plan: Plan, account: Account, loaded: Mapping[str, Tariff]) -> int | None:
    """The present month, if a till will still give the account its free units."""
    today = from_ms(plan.until_ms, plan.zone).date()
    version = loaded[tariff_id_on(account, today)].version_on(today)
    due = version and version.free and account.free_month < month_of(today)
    return month_of(today) if due else None


class _Case:
    """One sale, with the prices that it had and those that it should have had."""

    def __init__(
        self, plan: Plan, history: History, sale: Sale, day: date, own: Tariff, can_claim: bool
    ) -> None:
        self._plan, self._history, self._sale, self._day = plan, history, sale, day
        self._own, self._right = own, plan.right[sale.tariff_id]
        self._priced_from = sale.version_from or day
        self._used = own.version_on(self._priced_from)
        self._can_claim = can_claim
        self.version = self._right_version()

    def error_cents(self, month_before: int | None) -> int:
        """With VAT. It includes the fixed charges of the months since the sale before."""
        cancelled = self._sale.id in self._history.cancelled
        energy_cents = 0 if cancelled else self._energy_error_cents()
        return energy_cents + sum(map(self._fixed_error_cents, self._months(month_before)))

    @property
    def fills_free_units(self) -> bool:
        """Whether it reaches the end of free units that were missed."""
        sale, free = self._sale, self.version.free
        if free is None or sale.free_tenths or sale.id in self._history.cancelled:
            return False
        return self._right_free_tenths() == free.tenths - sale.bought_tenths > 0

    def tenths_per_cent(self) -> Fraction:
        """At the right price of the next unit that is not free."""
        sale, scale = self._sale, scale_of(self.version, self._day.month, self._sale.drought_stage)
        reached = sale.bought_tenths + sale.free_tenths + sale.paid_tenths
        ahead = (s for s in scale.steps if s.end_tenths is None or s.end_tenths > reached)
        return Fraction(scale.parts_per_cent, next(step.price for step in ahead if step.price))

    def _right_version(self) -> Version:
        right, own = self._right, self._own
        if not right.prepaid:
            fault = "is billed by the month"
        elif (right.unit, right.currency) != (own.unit, own.currency):
            fault = f"is for {right.unit} in {right.currency}, not {own.unit} in {own.currency}"
        elif version := right.version_on(self._day):
            return version
        else:
            fault = f"has no prices for {self._day}"
        raise CannotReprice(
            f"Tariff {right.id} {fault}, so it can't reprice sale {serial(self._sale.id)}: "
            "name other prices, or another period.",
            receipt_number=serial(self._sale.id),
        )

    def _energy_error_cents(self) -> int:
        sale = self._sale
        if self.version == self._used:
            return 0
        free_tenths = self._right_free_tenths()
        tenths = sale.free_tenths + sale.paid_tenths - free_tenths
        start_tenths = sale.bought_tenths + free_tenths
        position = Position(self._right, self._day, start_tenths, drought_stage=sale.drought_stage)
        try:
            # Units are rounded, so even the right prices seldom cost exactly what was paid.
            if price_sale(position, sale.energy_cents).paid_tenths == tenths:
                return 0
        except AmountTooLow:
            pass
        return cost_cents(position, tenths) - sale.energy_cents

    def _right_free_tenths(self) -> int:
        sale, free = self._sale, self.version.free
        allowed, tenths = free.tenths if free else 0, sale.free_tenths + sale.paid_tenths
        if sale.free_tenths:
            return min(allowed, tenths)
        most_amps, (_, supply) = self._plan.free_units_max_amps, self._supply_on(self._day)
        entitled = not most_amps or (supply.phases == 1 and supply.amps <= most_amps)
        had = (self._used and self._used.free) or any(
            other.free_tenths for other in self._history.sales if other.month == sale.month
        )
        missed = entitled and not (had or self._can_claim)
        # Free units that were missed would have been the month's first.
        return min(max(allowed - sale.bought_tenths, 0), tenths) if missed else 0

    def _months(self, month_before: int | None) -> list[int]:
        paid_through = paid_through_month(self._history.account, self._plan.zone)
        month, months = self._sale.month, list[int]()
        while month > max(month_before or 0, paid_through) and len(months) < MAX_IDLE_MONTHS:
            months.append(month)
            month = add_months(month, -1)
        return months

    def _fixed_error_cents(self, month: int) -> int:
        day = charging_day(self._history.account, month)
        right = self._right.version_on(day) if day else None
        if day is None or right is None:
            return 0
        # A version that was loaded late, after this sale, did not set the charge.
        used_day = min(day, self._priced_from)
        used = self._own.version_on(used_day)
        collect = [v.fixed.collect for v in (used, right) if v and v.fixed]
        tariff_id, supply = self._supply_on(day)
        if collect[:1] != ["at_sale"] or tariff_id != self._sale.tariff_id:
            return 0  # What the billing system collects, it also corrects.
        charged_cents = monthly_fixed_cents(self._own, used_day, supply)
        return monthly_fixed_cents(self._right, day, supply) - charged_cents

    def _supply_on(self, day: date) -> tuple[str, Supply]:
        return supply_on(self._history.account, self._history.changes, day, self._plan.zone)
