"""What an import needs to know beyond the records that its rows name."""

from collections import defaultdict
from collections.abc import AsyncIterator, Collection

import sqlalchemy as sa

from vending.domain.accounts import Account
from vending.domain.tokens import TokenKind
from vending.store.reader import Connection
from vending.store.tables.back_office import payment_shares, payments
from vending.store.tables.core import accounts, meters, postings, tokens
from vending.store.tables.tills import cancellations


async def meters_given(
    db: Connection, kind: TokenKind, account_numbers: Collection[str]
) -> dict[str, str]:
    """These accounts' meters that have had such a token, each with its account."""
    if not account_numbers:
        return {}
    given = sa.exists().where(tokens.c.meter_number == meters.c.number, tokens.c.kind == kind)
    found = sa.select(meters.c.number, meters.c.account)
    return dict(await db.rows(found.where(meters.c.account.in_(account_numbers), given)))


async def recoveries_since(
    db: Connection, debt_ids: Collection[int], since_ms: int
) -> dict[int, list[tuple[int, int]]]:
    """When customers paid towards these debts, at a till or straight to the utility, and what."""
    # The "+ 0" keeps the database off the index by time, which holds every sale.
    at_tills = sa.select(postings.c.debt_id, postings.c.at_ms, -postings.c.amount_cents).where(
        postings.c.debt_id.in_(debt_ids),
        postings.c.at_ms + 0 >= since_ms,
        (postings.c.sale_id + 0).is_not(None)
        | postings.c.event_id.in_(sa.select(cancellations.c.event_id)),
    )
    shares = payment_shares.c
    direct = sa.select(shares.debt_id, shares.paid_ms, shares.amount_cents).where(
        shares.debt_id.in_(debt_ids), shares.paid_ms >= since_ms
    )
    found = defaultdict(list)
    for debt_id, at_ms, cents in [*await db.rows(at_tills), *await db.rows(direct)]:
        found[debt_id].append((at_ms, cents))
    return found


async def unapplied_payment_keys(
    db: Connection, account_numbers: Collection[str], since_ms: int
) -> list[str]:
    waiting = sa.select(payments.c.key).where(
        payments.c.account.in_(account_numbers),
        payments.c.unapplied_cents > 0,
        payments.c.paid_ms >= since_ms,
    )
    return [key for (key,) in await db.rows(waiting)]


def indigent_accounts(db: Connection, tariff_ids: Collection[str]) -> AsyncIterator[list[Account]]:
    """Those on the register, or on their way to one of these tariffs, or on one."""
    on_a_tariff = accounts.c.tariff_id.in_(tariff_ids) | accounts.c.next_tariff_id.in_(tariff_ids)
    return db.scan(Account, on_a_tariff | (accounts.c.category != ""))
