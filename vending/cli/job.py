"""What the technician's commands have in common."""

import textwrap
from collections.abc import Sequence
from typing import Annotated, Any, Protocol, TypedDict

import typer

from vending.cli.output import table
from vending.cli.tokens import token_lines
from vending.v1 import engineering_pb2 as pb
from vending.v1.receipt_pb2 import Token

MAX_INT32 = 2**31 - 1


def whole_number(text: str) -> Any:
    """An option that the service checks, and that must only fit the request."""
    return typer.Option(min=0, max=MAX_INT32, metavar="N", help=text, show_default=False)


MeterNumber = Annotated[str, typer.Argument(metavar="METER", help="11 or 13 digits.")]
Reason = Annotated[str, typer.Option(help="Why the work is done.", show_default=False)]
WorkOrder = Annotated[str, typer.Option(help="The job's number.", show_default=False)]
Limit = Annotated[int, typer.Option(min=1, max=1000, help="How many to list.")]


class JobFields(TypedDict):
    meter_number: str
    reason: str
    work_order: str
    request_id: str


def job(meter: str, reason: str, work_order: str, request_id: str) -> JobFields:
    return JobFields(
        meter_number=meter, reason=reason, work_order=work_order, request_id=request_id
    )


class WithTokens(Protocol):
    @property
    def tokens(self) -> Sequence[Token]: ...
    @property
    def notices(self) -> Sequence[str]: ...
    @property
    def meter(self) -> pb.MeterDetails: ...


def to_type(response: WithTokens) -> str:
    """The notices come first, since some are about what to type before these tokens."""
    heading = f"Type into meter {response.meter.meter_number}:" if response.tokens else ""
    notices = [textwrap.fill(notice, 100, break_on_hyphens=False) for notice in response.notices]
    return "\n".join(filter(None, [*notices, heading, token_lines(response.tokens)]))


def supply(meter: pb.MeterDetails) -> str:
    if meter.unit != "kWh":
        return f"water, on tariff {meter.tariff_id}"
    size = f"{meter.amps} A" if meter.amps else "size unknown"
    return f"{size}, {meter.phases}-phase, on tariff {meter.tariff_id}"


def more(next_page_token: str) -> str:
    return "\nThere are more: raise --limit." if next_page_token else ""


def key_text(key: pb.MeterKey) -> str:
    expiry = "never expires" if key.ken == 255 else f"expiry number {key.ken}"
    return (
        f"supply group {key.sgc}, tariff index {key.ti:02}, revision {key.krn}, "
        f"base year {key.base_year}, {expiry}, EA{key.ea:02}, DKGA{key.dkga:02}"
    )


def meter_table(response: pb.FindMetersResponse) -> str:
    rows = [
        (m.meter_number, m.account, m.customer_name, m.address, ", ".join(_states(m)))
        for m in response.meters
    ]
    text = table(["Meter", "Account", "Name", "Address", "State"], rows)
    return text + more(response.next_page_token) if rows else "No meter was found."


def _states(meter: pb.MeterDetails) -> list[str]:
    states = {
        "swapped out": meter.HasField("retire_time"),
        "blocked": meter.blocked,
        "key change unconfirmed": meter.unconfirmed_key_changes,
        "decrease unconfirmed": meter.pending_amps,
    }
    return [state for state, holds in states.items() if holds]
