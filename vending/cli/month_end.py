"""`vending month-end` and `vending policy`."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Annotated

import typer

from vending.cli.connect import RequestId, connect, every_page
from vending.cli.output import show, table
from vending.errors import WrongCall
from vending.money import rand
from vending.v1 import accounts_pb2 as pb

app = typer.Typer()
policy = typer.Typer()
app.add_typer(policy, name="policy")

TariffId = Annotated[str, typer.Argument(metavar="TARIFF")]


@app.command()
def month_end(
    month: Annotated[
        str, typer.Option(metavar="YYYY-MM", show_default="the one just ended", help="Which month.")
    ] = "",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Change nothing.")] = False,
    request_id: RequestId = "",
) -> None:
    request = pb.RunMonthEndRequest(request_id=request_id, month=month, dry_run=dry_run)
    moves: list[pb.PolicyMove] = []
    with connect() as client:
        for totals in client.accounts.RunMonthEnd(request):
            moves += totals.moves
    totals.moves.extend(moves)
    lines = [
        f"Month end for {totals.month}{', as a dry run' * dry_run}",
        f"Accounts: {totals.account_count:,}",
        f"Fixed charges: {totals.charge_count:,}, for {rand(totals.charge_cents)}, "
        f"due on {totals.due_on}",
        f"Fees on overdue accounts: {totals.fee_count:,}, for {rand(totals.fee_cents)}",
        f"Accounts leaving a subsidised tariff: {totals.move_count:,}",
    ]
    if totals.missed_count:
        before = date.fromisoformat(f"{totals.month}-01") - timedelta(days=1)
        lines.append(
            f"Accounts not yet billed for the month before: {totals.missed_count:,}. "
            f"Run: vending month-end --month {before:%Y-%m}"
        )
    if moves:
        rows = [(move.account, move.tariff_id, move.starts_on, move.reason) for move in moves]
        lines += ["", table(["Account", "Moves to", "On", "Why"], rows)]
    show(totals, "\n".join(lines))


@policy.command("set")
def set_policy(
    tariff: TariffId,
    normal_tariff: Annotated[str, typer.Option(metavar="ID", help="Where accounts go otherwise.")],
    monthly_limit: Annotated[str, typer.Option(metavar="UNITS", help="The most in a month.")] = "",
    affidavit: Annotated[bool, typer.Option("--affidavit", help="Need one each year.")] = False,
    average_limit: Annotated[
        str, typer.Option(metavar="UNITS", help="The monthly average must be below this.")
    ] = "",
    average_months: Annotated[int, typer.Option(min=1, max=24, help="Months averaged.")] = 4,
    request_id: RequestId = "",
) -> None:
    """Set a tariff's whole policy."""
    if not (monthly_limit or affidavit or average_limit):
        raise WrongCall("A policy needs --monthly-limit, --affidavit or --average-limit.")
    wanted = pb.TariffPolicy(
        tariff_id=tariff,
        normal_tariff_id=normal_tariff,
        monthly_limit_units=monthly_limit,
        needs_affidavit=affidavit,
        average_limit_units=average_limit,
        average_months=average_months,
    )
    response = _send(wanted, request_id)
    show(response, _table([response.policy]))


@policy.command()
def remove(tariff: TariffId, request_id: RequestId = "") -> None:
    """Remove a tariff's policy. Moves that it has planned stay."""
    show(_send(pb.TariffPolicy(tariff_id=tariff), request_id), f"{tariff} has no policy now.")


@policy.command("list")
def list_policies() -> None:
    """List the policies."""
    with connect() as client:
        response = every_page(client.accounts.ListTariffPolicies, pb.ListTariffPoliciesRequest())
    show(response, _table(response.policies) if response.policies else "No tariff has a policy.")


def _send(wanted: pb.TariffPolicy, request_id: str) -> pb.SetTariffPolicyResponse:
    request = pb.SetTariffPolicyRequest(request_id=request_id, policy=wanted)
    with connect() as client:
        return client.accounts.SetTariffPolicy(request)


def _table(policies: Iterable[pb.TariffPolicy]) -> str:
    return table(
        ["Tariff", "Otherwise", ">Monthly limit", "Affidavit", "Average below"],
        [
            (
                p.tariff_id,
                p.normal_tariff_id,
                p.monthly_limit_units,
                "yearly" * p.needs_affidavit,
                p.average_limit_units and f"{p.average_limit_units} over {p.average_months} months",
            )
            for p in policies
        ],
    )
