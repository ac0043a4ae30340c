"""Sending a file to be imported.

    options = ImportOptions(kind=IMPORT_KIND_METERS, file_name="meters.xlsx", dry_run=True)
    with open("meters.xlsx", "rb") as file:
        report = import_file(client, options, file)

A file with errors raises nothing: read `report.outcome`.
"""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Iterator
from typing import IO
from uuid import uuid4

from vending.client.clients import AsyncClient, Client
from vending.v1.admin_pb2 import WhoAmIRequest
from vending.v1.imports_pb2 import (
    ImportFileRequest,
    ImportFileResponse,
    ImportOptions,
    ImportProgress,
    ImportReport,
)

OnProgress = Callable[[ImportProgress], object]
_PART_BYTES = 256_000


def import_file(
    client: Client, options: ImportOptions, file: IO[bytes], on_progress: OnProgress | None = None
) -> ImportReport:
    """Send the whole of a seekable file. The size and an empty request id are filled in."""
    # An upload is sent only once, so a call that is tried again finds a node that answers.
    client.admin.WhoAmI(WhoAmIRequest())
    report = ImportReport()
    for response in client.imports.ImportFile(_parts(options, file)):
        _take(response, report, on_progress)
    return report


async def import_file_async(
    client: AsyncClient,
    options: ImportOptions,
    file: IO[bytes],
    on_progress: OnProgress | None = None,
) -> ImportReport:
    await client.admin.WhoAmI(WhoAmIRequest())
    report, answered, ended = ImportReport(), asyncio.Event(), False

    async def parts() -> AsyncIterator[ImportFileRequest]:
        for part in _parts(options, file):
            yield part
            # grpc.aio loses a refusal that arrives while it is sending.
            await answered.wait()
            if ended:
                return

    try:
        async for response in client.imports.ImportFile(parts()):
            answered.set()
            _take(response, report, on_progress)
    finally:
        ended = True
        answered.set()
    return report


def _parts(options: ImportOptions, file: IO[bytes]) -> Iterator[ImportFileRequest]:
    first = ImportFileRequest(options=options)
    first.options.request_id = options.request_id or str(uuid4())
    first.options.size_bytes = file.seek(0, os.SEEK_END)
    yield first
    file.seek(0)
    while content := file.read(_PART_BYTES):
        yield ImportFileRequest(content=content)


def _take(
    response: ImportFileResponse, report: ImportReport, on_progress: OnProgress | None
) -> None:
    if response.HasField("report"):
        report.MergeFrom(response.report)
    elif on_progress:
        on_progress(response.progress)
