"""`vending serve`."""

import asyncio
import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer
import uvloop

from vending.api.server import serving
from vending.cli.options import options
from vending.cli.output import show
from vending.logs import log_as_json
from vending.site import SiteFolder

app = typer.Typer()


@app.command()
def serve(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="In place of the one in settings.toml.")
    ] = None,
) -> None:
    log_as_json()
    uvloop.run(_serve(SiteFolder(options().data), port))


async def _serve(folder: SiteFolder, port: int | None) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with serving(folder, port) as node:
        with suppress(OSError):  # Only a convenience, and the folder may be read-only.
            folder.serving_file.write_text(f"{node.address}\n")
        show({"address": node.address}, f"Serving on {node.address}.")
        sys.stdout.flush()
        await stop.wait()
    with suppress(OSError):
        if folder.serving_file.read_text().strip() == node.address:
            folder.serving_file.unlink()
