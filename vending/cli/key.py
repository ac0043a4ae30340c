"""`vending key`."""

from collections.abc import Iterable
from typing import Annotated

import typer

from vending.cli.connect import RequestId, connect, every_page, folder
from vending.cli.output import show, table
from vending.cli.values import typed_vending_key
from vending.keys.master_keys import add_master_key
from vending.v1 import keys_pb2 as pb

app = typer.Typer()
key = typer.Typer()
app.add_typer(key, name="key")

Sgc = Annotated[str, typer.Option(help="The supply group code: 6 digits.")]
Krn = Annotated[int, typer.Option(min=1, max=9, help="The key revision.")]
BaseYear = Annotated[int, typer.Option(min=0, max=9999, help="1993, 2014 or 2035.")]
Dkga = Annotated[int, typer.Option(min=0, max=99, help="4, or 2 for older meters.")]
Ea = Annotated[
    int, typer.Option(min=0, max=99, show_default="11, or 7 with DKGA 2", help="11 or 7.")
]
Backend = Annotated[str, typer.Option(help="store, or pkcs11 for the site's module.")]


@key.command("import")
def import_key(
    sgc: Sgc,
    krn: Krn = 1,
    base_year: BaseYear = 2014,
    dkga: Dkga = 4,
    ea: Ea = 0,
    backend: Backend = "store",
    request_id: RequestId = "",
) -> None:
    """Take a vending key, in hexadecimal on standard input."""
    spec = pb.KeySpec(sgc=sgc, krn=krn, base_year=base_year, dkga=dkga, ea=ea, backend=backend)
    with connect() as client:
        key_hex = typed_vending_key().hex()
        request = pb.ImportKeyRequest(request_id=request_id, spec=spec, key_hex=key_hex)
        response = client.keys.ImportKey(request)
    show(response, _table([response.key]))


@key.command()
def generate(
    sgc: Sgc,
    krn: Krn = 1,
    base_year: BaseYear = 2014,
    dkga: Dkga = 4,
    ea: Ea = 0,
    backend: Backend = "store",
    request_id: RequestId = "",
) -> None:
    """Make a vending key. Meters get it by a key change."""
    spec = pb.KeySpec(sgc=sgc, krn=krn, base_year=base_year, dkga=dkga, ea=ea, backend=backend)
    with connect() as client:
        response = client.keys.GenerateKey(pb.GenerateKeyRequest(request_id=request_id, spec=spec))
    show(response, _table([response.key]))


@key.command("list")
def list_keys() -> None:
    """List the vending keys, with their check values."""
    with connect() as client:
        response = every_page(client.keys.ListKeys, pb.ListKeysRequest())
    show(response, _table(response.keys))


@key.command()
def new_master() -> None:
    """Rotation, step 1: add a master key to this machine's file. The old ones still open."""
    path = folder().master_key_file
    add_master_key(path)
    show(
        {"master_key_file": str(path)},
        f"Added a master key to {path}.\n"
        "Back that file up and copy it to every other node. Then: vending key rewrap",
    )


@key.command()
def rewrap(request_id: RequestId = "") -> None:
    """Rotation, step 2: encrypt every vending key under the new master key."""
    with connect() as client:
        response = client.keys.RewrapKeys(pb.RewrapKeysRequest(request_id=request_id))
    show(
        response,
        f"Vending keys encrypted again: {response.key_count}.\n"
        "Back the database up. Then: vending key retire-masters",
    )


@key.command()
def retire_masters(request_id: RequestId = "") -> None:
    """Rotation, step 3: drop the old master keys from the answering node's file."""
    with connect() as client:
        response = client.keys.RetireMasterKeys(pb.RetireMasterKeysRequest(request_id=request_id))
    show(
        response,
        f"Master keys dropped: {response.key_count}.\n"
        "Copy the file to every other node. Older backups of the database need the older file.",
    )


def _table(keys: Iterable[pb.KeyInfo]) -> str:
    return table(
        ["SGC", "KRN", "Base year", "EA", "DKGA", "Kept in", "Check value"],
        [
            (s.sgc, s.krn, s.base_year, f"{s.ea:02d}", f"{s.dkga:02d}", s.backend, check_value)
            for s, check_value in ((one.spec, one.check_value) for one in keys)
        ],
    )
