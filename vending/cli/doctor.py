"""`vending doctor`."""

import asyncio

import typer

from vending.cli.options import options
from vending.cli.output import show, table
from vending.operations.upkeep.doctor import examine
from vending.site import SiteFolder

app = typer.Typer()


@app.command(epilog="It changes nothing, and needs no running node. It exits 1 if a check fails.")
def doctor() -> None:
    findings = asyncio.run(examine(SiteFolder(options().data)))
    passed = all(finding.state != "failed" for finding in findings)
    show(
        {"passed": passed, "findings": [finding._asdict() for finding in findings]},
        table(["Check", "State", "Finding"], findings),
    )
    raise typer.Exit(0 if passed else 1)
