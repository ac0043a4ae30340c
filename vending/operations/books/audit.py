"""The audit, over the API."""

import re
from collections.abc import AsyncIterator, Iterable
from contextlib import aclosing
from time import monotonic

from vending.domain.access import Credential
from vending.domain.journal import serial
from vending.operations import wire
from vending.operations.books.turns import long_read
from vending.operations.registry import operation, query
from vending.operations.service import Service, open_database
from vending.site import SiteFolder
from vending.store.audit import Audit, verify, verifying
from vending.store.audit.chains import current_heads
from vending.store.migrate import require_current
from vending.store.reader import Reader
from vending.v1 import books_pb2 as pb

_MAC = re.compile(r"[0-9a-fA-F]{64}")
_PROGRESS_SECONDS = 1


@operation
async def verify_audit(
    service: Service, caller: Credential, request: pb.VerifyAuditRequest
) -> AsyncIterator[pb.VerifyAuditResponse]:
    heads, audit, told_at = _read_heads(request.heads), Audit(), monotonic()
    async with long_read(service), aclosing(verifying(service.database, audit, heads)) as steps:
        async for _ in steps:
            if monotonic() - told_at >= _PROGRESS_SECONDS:
                yield pb.VerifyAuditResponse(link_count=audit.links, row_count=audit.rows)
                told_at = monotonic()
    yield _message(audit)


@query
async def get_audit_head(
    db: Reader, caller: Credential, request: pb.GetAuditHeadRequest
) -> pb.GetAuditHeadResponse:
    heads = await current_heads(db)
    return pb.GetAuditHeadResponse(
        heads=[pb.ChainHead(link_id=serial(link_id), mac=mac.hex()) for link_id, mac in heads]
    )


async def verify_folder(
    folder: SiteFolder, request: pb.VerifyAuditRequest
) -> pb.VerifyAuditResponse:
    """The same audit, with no service."""
    async with open_database(folder) as database:
        await require_current(database.engine)
        return _message(await verify(database, _read_heads(request.heads)))


def _read_heads(heads: Iterable[pb.ChainHead]) -> list[tuple[int, bytes]]:
    known = []
    for head in heads:
        if not _MAC.fullmatch(head.mac):
            raise wire.invalid("mac", "must be 64 hex digits: give the head as it was exported")
        known.append((wire.record_id(head.link_id, "link_id"), bytes.fromhex(head.mac)))
    return known


def _message(audit: Audit) -> pb.VerifyAuditResponse:
    return pb.VerifyAuditResponse(
        link_count=audit.links,
        row_count=audit.rows,
        finished=True,
        clean=not audit.findings,
        findings=[pb.AuditFinding(**finding._asdict()) for finding in audit.findings],
        more_findings=audit.more_findings,
    )
