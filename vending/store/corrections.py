"""Queries for corrections."""

from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa

from vending.domain.accounts import Account, SupplyChange
from vending.domain.corrections import Repricing
from vending.domain.debts import Debt
from vending.domain.repricing import History, Plan
from vending.domain.sales import Sale
from vending.domain.tills import Cancellation
from vending.domain.time import month_of
from vending.store.reader import Connection
from vending.store.reports.spans import PAGE_ROWS, total
from vending.store.tables.books import adjustments, corrections
from vending.store.tables.core import accounts, sales


def _priced_in_months(plan: Plan) -> list[sa.ColumnElement[bool]]:
    months = sales.c.month.between(month_of(plan.first), month_of(plan.last))
    return [months, sales.c.version_from.is_not(None)]


async def tariffs_sold(db: Connection, account: str) -> list[str]:
    select = sa.select(sales.c.tariff_id).where(sales.c.account == account).distinct()
    return [tariff_id for (tariff_id,) in await db.rows(select)]


async def buyers_after(db: Connection, plan: Plan, last: str) -> tuple[list[str], str | None]:
    """Of the next page of accounts, those with sales on the plan's tariffs, and the page's end."""
    # Two queries, because a planner could turn one into a scan of all sales for every page.
    number = accounts.c.number
    select = sa.select(number).where(number > last).order_by(number).limit(PAGE_ROWS)
    page = [found for (found,) in await db.rows(select)]
    bought = sa.select(sales.c.account, sales.c.tariff_id).distinct()
    rows = await db.rows(bought.where(sales.c.account.in_(page), *_priced_in_months(plan)))
    buyers = {account for account, tariff_id in rows if tariff_id in plan.right}
    return sorted(buyers), page[-1] if len(page) == PAGE_ROWS else None


async def histories(db: Connection, plan: Plan, numbers: Sequence[str]) -> list[History]:
    theirs = sales.c.account.in_(numbers)
    order = sales.c.month, sales.c.bought_tenths, sales.c.id
    sold = await db.select(
        Sale, sa.select(sales).where(theirs, *_priced_in_months(plan)).order_by(*order)
    )
    before = sa.select(sales.c.account, sa.func.max(sales.c.month)).where(
        theirs, sales.c.month < month_of(plan.first), sales.c.version_from.is_not(None)
    )
    months_before = dict(await db.rows(before.group_by(sales.c.account)))
    sale_ids = [sale.id for sale in sold]
    cancelled = {found.sale_id for found in await db.find(Cancellation, sale_ids, by="sale_id")}
    repricings = defaultdict(list)
    found = await db.find(Repricing, sale_ids, by="sale_id")
    for repricing in sorted(found, key=lambda one: one.correction_number):
        repricings[repricing.sale_id].append(repricing)
    changes = await db.find(SupplyChange, numbers, by="account")
    debts = sorted(await db.find(Debt, numbers, by="account"))
    owed = [debt for debt in debts if debt.kind == "correction" and debt.balance_cents > 0]
    return [
        History(
            account,
            [sale for sale in sold if sale.account == account.number],
            months_before.get(account.number),
            [change for change in changes if change.account == account.number],
            cancelled,
            repricings,
            [debt for debt in owed if debt.account == account.number],
        )
        for account in sorted(await db.find(Account, numbers))
    ]


async def last_correction_number(db: Connection) -> int:
    return int(await db.scalar(sa.select(sa.func.max(corrections.c.number))) or 0)


async def correction_sums(db: Connection, number: int) -> Sequence[int]:
    """Its accounts, sales, cents undercharged and overcharged, and tenths refunded."""
    cents = adjustments.c.amount_cents
    select = sa.select(
        sa.func.count(),
        total(adjustments.c.sales),
        total(sa.case((cents > 0, cents))),
        -total(sa.case((cents < 0, cents))),
        total(adjustments.c.refund_tenths),
    )
    return tuple((await db.rows(select.where(adjustments.c.correction_number == number)))[0])
