"""`vending tariff`: the commands that need the service."""

from typing import Annotated

import typer

from tariff_core import TariffError, find_tariff_text
from vending.cli.output import show
from vending.errors import Problem

app = typer.Typer()
tariff = typer.Typer()
app.add_typer(tariff, name="tariff")


@tariff.command()
def load(files: Annotated[list[str], typer.Argument(metavar="FILE...")]) -> None:
    """Load tariff files, or shipped tariffs by id."""
    # The offline commands of this group must not pay for gRPC.
    from vending.cli.connect import connect
    from vending.v1 import tariffs_pb2 as pb

    try:
        sources = [pb.TariffSource(name=file[-200:], text=find_tariff_text(file)) for file in files]
    except TariffError as error:
        raise Problem(str(error)) from None
    with connect() as client:
        response = client.tariffs.LoadTariffs(pb.LoadTariffsRequest(files=sources))
    show(response, f"Loaded {', '.join(response.tariff_ids)}.")
