"""What the end of a month does to one account. Running it again finds nothing left to do."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta, tzinfo
from typing import NamedTuple

from tariff_core import format_units, monthly_fixed_cents
from vending.domain.accounts import (
    Account,
    SupplyChange,
    charging_day,
    paid_through_month,
    supply_on,
)
from vending.domain.catalogue import Catalogue, TariffPolicy
from vending.domain.debts import Debt, blocks_sales
from vending.domain.time import add_months, first_day, midnight_ms, month_text

_AFFIDAVIT_MONTHS = 12


class Move(NamedTuple):
    tariff_id: str
    starts_on: date
    why: str


def charge_reference(month: int) -> str:
    return month_text(month)


def fee_reference(month: int) -> str:
    return f"fee {month_text(month)}"


def due_date(month: int, due_day: int, today: date) -> date:
    """The site's day in the next month. A late run gives the next such day that is still ahead,
    so that nobody is blocked by a bill that they had no chance to pay."""
    while True:
        month = add_months(month, 1)
        last_day = first_day(add_months(month, 1)) - timedelta(days=1)
        if (due := last_day.replace(day=min(due_day, last_day.day))) > today:
            return due


def charge_cents(
    account: Account,
    changes: Sequence[SupplyChange],
    debts: Collection[Debt],
    month: int,
    catalogue: Catalogue,
) -> int:
    """The month's billed fixed charge, if it has not been raised. `account` is as stored."""
    zone, day = catalogue.settings.zone, charging_day(account, month)
    paid_through = paid_through_month(account, zone)
    if day is None or month <= paid_through or _raised(debts, charge_reference(month)):
        return 0
    tariff_id, supply = supply_on(account, changes, day, zone)
    tariff = catalogue.tariffs[tariff_id]
    version = tariff.version_on(day)
    billed = version and version.fixed and version.fixed.collect == "billed"
    return monthly_fixed_cents(tariff, day, supply) if billed else 0


def owes_fee(debts: Collection[Debt], month: int, today: date) -> bool:
    """Only for what fell due by the month's end, so that a later repeat adds no fee."""
    end = first_day(add_months(month, 1))
    overdue = [debt for debt in debts if blocks_sales(debt, today)]
    late = any((debt.due_on or debt.opened_on) < end for debt in overdue)
    return late and not _raised(debts, fee_reference(month))


def joined_since(
    account: Account, changes: Sequence[SupplyChange], month: int, today: date, zone: tzinfo
) -> bool:
    """Whether it came onto its tariff after the month, which then can't move it off again.

    `account` is as stored.
    """
    end = first_day(add_months(month, 1))
    if account.next_tariff_on and end <= account.next_tariff_on <= today:
        return True
    end_ms = midnight_ms(end, zone)
    return any(c.effective_ms >= end_ms and c.tariff_id != c.old_tariff_id for c in changes)


def policy_move(
    account: Account,
    policy: TariffPolicy,
    tenths_by_month: Mapping[int, int],
    month: int,
    today: date,
) -> Move | None:
    """Whether an up-to-date account leaves its tariff. A move is never backdated."""
    starts_on = max(first_day(add_months(month, 1)), today)
    if account.next_tariff_on and account.next_tariff_on <= starts_on:
        return None
    why = _breach(account, policy, tenths_by_month, month)
    return Move(policy.normal_tariff_id, starts_on, why) if why else None


def _breach(
    account: Account, policy: TariffPolicy, tenths_by_month: Mapping[int, int], month: int
) -> str | None:
    limit_tenths = policy.monthly_limit_tenths
    if limit_tenths is not None and tenths_by_month.get(month, 0) > limit_tenths:
        return f"above {format_units(limit_tenths)} units in the month"
    oldest = first_day(add_months(month, 1 - _AFFIDAVIT_MONTHS))
    sworn = account.affidavit_on is not None and account.affidavit_on >= oldest
    if policy.needs_affidavit and not (sworn or account.category):
        return "no affidavit from the last year"
    months, limit_tenths = policy.average_months, policy.average_limit_tenths
    total_tenths = sum(tenths_by_month.get(add_months(month, -back), 0) for back in range(months))
    if limit_tenths is not None and total_tenths >= limit_tenths * months:
        return f"an average of {format_units(total_tenths // months)} units over {months} months"
    return None


def _raised(debts: Collection[Debt], reference: str) -> bool:
    return any(debt.kind == "fixed_charges" and debt.reference == reference for debt in debts)
