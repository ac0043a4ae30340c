"""`vending audit`."""

import asyncio
import json
from pathlib import Path
from typing import Annotated

import typer
from google.protobuf.json_format import ParseDict, ParseError

from vending.cli.connect import connect, folder
from vending.cli.output import show, table
from vending.documents import as_document
from vending.errors import Problem
from vending.v1 import books_pb2 as pb

app = typer.Typer()
audit = typer.Typer()
app.add_typer(audit, name="audit")

_MAX_HEAD_BYTES = 16 * 1024 * 1024


@audit.command()
def verify(
    head: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="From an earlier `vending audit head`."),
    ] = None,
    offline: Annotated[
        bool, typer.Option("--offline", help="Read the site's database itself, with no service.")
    ] = False,
) -> None:
    """Check the audit trail and the books. Exits 1 if anything is wrong."""
    request = pb.VerifyAuditRequest(heads=_read_head(head).heads if head else [])
    if offline:
        result = asyncio.run(_verify_offline(request))
    else:
        with connect() as client:
            *_, result = client.books.VerifyAudit(request)
    show(result, _describe(result, against_head=head is not None))
    if not result.clean:
        raise typer.Exit(1)


@audit.command("head")
def export_head() -> None:
    """Print where the trail ends, as JSON. Keep it out of reach of the database's keepers."""
    with connect() as client:
        response = client.books.GetAuditHead(pb.GetAuditHeadRequest())
    print(json.dumps(as_document(response), indent=2))


def _read_head(path: Path) -> pb.GetAuditHeadResponse:
    with path.open("rb") as file:
        data = file.read(_MAX_HEAD_BYTES)
    head = pb.GetAuditHeadResponse()
    try:
        document = json.loads(data)  # It tells UTF-8 from the UTF-16 that PowerShell writes.
        ParseDict({"heads": document["heads"]}, head)
    except json.JSONDecodeError as error:
        raise Problem(
            f"{path} is not JSON at line {error.lineno}: give it as it was exported."
        ) from None
    except (ValueError, LookupError, TypeError, RecursionError, ParseError):
        head.Clear()
    if not head.heads:
        raise Problem(f"{path} holds no audit head: make one with `vending audit head > FILE`.")
    return head


async def _verify_offline(request: pb.VerifyAuditRequest) -> pb.VerifyAuditResponse:
    # Imported here, because a client of the service has no use for the store.
    from vending.operations.books.audit import verify_folder

    return await verify_folder(folder(), request)


def _describe(result: pb.VerifyAuditResponse, *, against_head: bool) -> str:
    checked = f"{result.row_count:,} rows in {result.link_count:,} transactions"
    if result.clean:
        reach = " Nothing was cut off before the head." if against_head else ""
        return f"The audit is clean: {checked} are as written, and the books agree.{reach}"
    rows = [(finding.table, finding.row, finding.fault) for finding in result.findings]
    count = f"{'Over ' if result.more_findings else ''}{len(rows):,}"
    return (
        f"{table(['Table', 'Row', 'Fault'], rows)}\n"
        f"The audit FAILED. {count} {'fault' if len(rows) == 1 else 'faults'} in {checked}."
    )
