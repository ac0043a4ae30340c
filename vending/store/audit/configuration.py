"""Each row of configuration against its last revision."""

from collections.abc import AsyncIterator

from vending.domain.journal import Revision
from vending.store.audit.findings import Finding, Progress, key_text
from vending.store.audit.rows import pages
from vending.store.reader import Connection
from vending.store.schema import shapes
from vending.store.tables.core import revisions
from vending.store.trail import AuditKey


async def check_configuration(db: Connection, key: AuditKey) -> AsyncIterator[Finding | Progress]:
    latest = await _latest_revisions(db)
    for table, kind in shapes.values():
        if kind != "configuration":
            continue
        async for page in pages(db, table):
            for row in page:
                revision = latest.pop((table.name, str(row[0])), None)
                if revision is None or revision.fingerprint is None:
                    yield Finding(table.name, key_text(row[0]), "It was added behind the service.")
                elif revision.fingerprint != key.fingerprint(table.name, row):
                    yield Finding(table.name, key_text(row[0]), "It was edited.")
            yield Progress(len(page))
    for (name, row_key), revision in latest.items():
        if revision.fingerprint is not None:
            yield Finding(name[:100], row_key[:100], "It was removed.")


async def _latest_revisions(db: Connection) -> dict[tuple[str, str], Revision]:
    latest: dict[tuple[str, str], Revision] = {}
    async for page in pages(db, revisions):
        for row in page:
            # One of the wrong shape was reported with its journal.
            if list(map(type, row[:4])) == [int, int, str, str]:
                revision = Revision(*row)
                place = revision.table_name, revision.row_key
                # Ids go by node, so only the version says which of two nodes' came last.
                if latest.get(place, revision).catalogue_version <= revision.catalogue_version:
                    latest[place] = revision
    return latest
