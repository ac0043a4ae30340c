"""`vending init`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from vending.cli.options import options
from vending.cli.output import show
from vending.operations.founding import found_site
from vending.site import DEFAULT_PORT

app = typer.Typer()


@app.command()
def init(
    port: Annotated[int, typer.Option(min=0, max=65535, help="Where to serve.")] = DEFAULT_PORT,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help="An empty PostgreSQL database, not SQLite.")
    ] = None,
    name: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="A name for the certificate, beside localhost."),
    ] = None,
    master_key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own master key, as 64 hexadecimal digits."),
    ] = None,
) -> None:
    path, names = options().data, name or ()
    folder = asyncio.run(
        found_site(path, port=port, database=database, names=names, master_key_file=master_key)
    )
    show(
        {
            "data": str(folder.path),
            "port": port,
            "ca_file": str(folder.ca_file),
            "admin_key_file": str(folder.admin_key_file),
        },
        f"Made a site in {folder.path}.\n"
        f"Keep copies of {folder.master_key_file.name} and audit.key, apart from the database's.\n"
        "Next: vending serve",
    )
