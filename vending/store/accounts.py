"""Queries about accounts."""

from collections import defaultdict
from collections.abc import Collection

import sqlalchemy as sa

from vending.domain.accounts import Account
from vending.store.reader import Connection
from vending.store.tables.core import accounts, meters, sales


async def accounts_after(
    db: Connection, last_number: str | None, limit: int, text: str = ""
) -> list[Account]:
    """In order of number. `text` is a whole account or meter number, or words of a name."""
    select = sa.select(accounts).order_by(accounts.c.number).limit(limit)
    if last_number is not None:
        select = select.where(accounts.c.number > last_number)
    if not text:
        return await db.select(Account, select)
    digits = text.replace(" ", "").replace("-", "")
    holder = await db.scalar(sa.select(meters.c.account).where(meters.c.number == digits))
    exact = accounts.c.number.in_([text, holder or text])
    if await db.scalar(sa.select(sa.exists().where(exact))):
        return await db.select(Account, select.where(exact))
    # Both databases lower only ASCII here, so other letters are tried in each usual case.
    label = sa.func.lower(accounts.c.name + " " + accounts.c.address, type_=sa.Text)
    for word in text.split():
        cases = word, word.lower(), word.upper(), word.capitalize()
        spellings = {case.encode().lower().decode() for case in cases}
        found = [label.contains(spelling, autoescape=True) for spelling in spellings]
        select = select.where(sa.or_(*found))
    return await db.select(Account, select)


async def tenths_by_month(
    db: Connection, numbers: Collection[str], since_ms: int
) -> dict[str, dict[int, int]]:
    """How far each account got in each month, units taken over from another system included."""
    reached = sa.func.max(sales.c.bought_tenths + sales.c.free_tenths + sales.c.paid_tenths)
    select = (
        sa.select(sales.c.account, sales.c.month, reached)
        .where(sales.c.account.in_(numbers), sales.c.at_ms >= since_ms)
        .group_by(sales.c.account, sales.c.month)
    )
    found: dict[str, dict[int, int]] = defaultdict(dict)
    for number, month, tenths in await db.rows(select) if numbers else ():
        found[number][month] = tenths
    return found
