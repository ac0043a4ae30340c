"""Queries about approvals."""

import sqlalchemy as sa

from vending.domain.journal import Proposal
from vending.store.reader import Connection
from vending.store.tables.core import proposals, verdicts


async def proposals_before(
    db: Connection, before_id: int | None, limit: int, *, waiting: bool, proposer: str | None
) -> list[Proposal]:
    select = sa.select(proposals).order_by(proposals.c.id.desc()).limit(limit)
    if before_id is not None:
        select = select.where(proposals.c.id < before_id)
    if waiting:
        select = select.where(~sa.exists().where(verdicts.c.proposal_id == proposals.c.id))
    if proposer is not None:
        select = select.where(proposals.c.proposer == proposer)
    return await db.select(Proposal, select)
