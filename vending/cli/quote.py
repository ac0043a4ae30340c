"""`vending quote`: a sale's figures from a tariff file, with no site."""

from datetime import date, datetime
from typing import Annotated

import typer

from tariff_core import (
    Deduction,
    MissingInput,
    Position,
    Sale,
    Supply,
    Tariff,
    find_tariff,
    format_units,
    monthly_fixed_cents,
    parse_units,
    payment_for,
    price_sale,
)
from vending.cli import offline, values
from vending.cli.output import show, table
from vending.documents import as_document
from vending.errors import WrongCall
from vending.money import MAX_CENTS, rand
from vending.pricing.quantities import typed_quantity
from vending.v1 import receipt_pb2 as pb

app = typer.Typer()

_MOST_MONTHS_OWED = 36


@app.command()
def quote(
    tariff_name: offline.TariffOption,
    amount: Annotated[str | None, typer.Option(metavar="RAND", help="The payment.")] = None,
    units: Annotated[
        str | None, typer.Option("--units", metavar="UNITS", help="Or: the units to pay for.")
    ] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="When, if not now.")] = None,
    bought: Annotated[str, typer.Option(metavar="UNITS", help="Units so far this month.")] = "0",
    free_taken: Annotated[
        bool, typer.Option("--free-taken", help="This month's free units are already taken.")
    ] = False,
    amps: offline.Amps = None,
    phases: offline.Phases = None,
    geysers: offline.Geysers = 0,
    months_owed: Annotated[
        int,
        typer.Option(metavar="N", min=0, help="Months of fixed charges owed, this one included."),
    ] = 0,
    arrears: Annotated[str | None, typer.Option(metavar="RAND", help="A debt's balance.")] = None,
    arrears_percent: Annotated[
        str | None, typer.Option(metavar="N", help="The debt's share of the payment.")
    ] = None,
    drought_stage: offline.DroughtStage = 0,
    time_zone: offline.TimeZone = offline.DEFAULT_ZONE,
) -> None:
    """Show what an amount buys on a tariff, or what some units cost. Needs no site."""
    if (amount is None) == (units is None):
        raise WrongCall("Give one of --amount (rand to spend) and --units (units to buy).")
    zone = offline.zone(time_zone)
    day = (datetime.now(zone) if at is None else values.moment(at, zone)).date()
    with offline.pricing():
        tariff = find_tariff(tariff_name)
        tariff.check_drought_stage(drought_stage, day)
        supply = Supply(amps or 0, phases or tariff.usual_phases, geysers)
        position = Position(
            tariff,
            day,
            bought_tenths=_tenths(bought),
            free_due=not free_taken,
            fixed_owed_cents=_fixed_owed_cents(tariff, day, supply, months_owed),
            debts=_debts(arrears, arrears_percent),
            drought_stage=drought_stage,
        )
        if units is None:
            sale = price_sale(position, values.cents(amount or ""))
        else:
            sale = price_sale(position, payment_for(position, _tenths(units)))
    if sale.amount_cents > MAX_CENTS:
        raise WrongCall("That costs more than any payment can be: ask for fewer units.")
    _show(position, sale)


def _tenths(text: str) -> int:
    try:
        return parse_units(text)
    except ValueError as error:
        raise WrongCall(str(error)) from None


def _debts(balance: str | None, percent: str | None) -> tuple[Deduction, ...]:
    if balance is None and percent is None:
        return ()
    if balance is None or percent is None:
        raise WrongCall("Give --arrears and --arrears-percent together, or neither.")
    share = typed_quantity(percent.removesuffix("%"), "--arrears-percent")
    if share > 100:
        raise WrongCall(f"A debt can't take {share}% of a payment: give 100 or less.")
    return (Deduction(values.cents(balance), share),)


def _fixed_owed_cents(tariff: Tariff, day: date, supply: Supply, months: int) -> int:
    """The charges collected at the sale for this month and earlier ones, each at its own price."""
    owed_cents = 0
    this_month = day.year * 12 + day.month - 1
    for index in range(this_month, max(this_month - min(months, _MOST_MONTHS_OWED), 11), -1):
        first = date(index // 12, index % 12 + 1, 1)
        version = tariff.version_on(first)
        if version and version.fixed and version.fixed.collect == "at_sale":
            if version.fixed.goes_by_size and not supply.amps:
                raise MissingInput(tariff.id, "the supply's amps")
            owed_cents += monthly_fixed_cents(tariff, first, supply)
    return owed_cents


def _lines(position: Position, sale: Sale) -> list[pb.Line]:
    lines = [
        pb.Line(
            kind=pb.LINE_KIND_ARREARS,
            description="Arrears",
            amount_cents=cents,
            balance_cents=debt.balance_cents - cents,
        )
        for debt, cents in zip(position.debts, sale.debt_cents, strict=True)
        if cents
    ]
    if sale.fixed_cents:
        lines.append(
            pb.Line(
                kind=pb.LINE_KIND_FIXED,
                description="Fixed charges",
                amount_cents=sale.fixed_cents,
                balance_cents=position.fixed_owed_cents - sale.fixed_cents,
            )
        )
    if sale.free_tenths:
        free_units = format_units(sale.free_tenths)
        lines.append(pb.Line(kind=pb.LINE_KIND_FREE, description="Free units", units=free_units))
    return lines + [
        pb.Line(
            kind=pb.LINE_KIND_BLOCK,
            description=f"Block {line.block}",
            amount_cents=line.amount_cents,
            units=format_units(line.tenths),
            rate=f"{line.rate:f}",
            block=line.block,
        )
        for line in sale.blocks
    ]


def _show(position: Position, sale: Sale) -> None:
    tariff = position.tariff
    lines = _lines(position, sale)
    vat_percent = tariff.require_version(position.day).vat_percent
    document = {
        "tariff_id": tariff.id,
        "unit": tariff.unit,
        "currency": tariff.currency,
        "vat_percent": f"{vat_percent:f}",
        "amount_cents": sale.amount_cents,
        "arrears_cents": sale.arrears_cents,
        "fixed_cents": sale.fixed_cents,
        "energy_cents": sale.energy_cents,
        "vat_cents": sale.vat_cents,
        "free_units": format_units(sale.free_tenths),
        "paid_units": format_units(sale.paid_tenths),
        "lines": [as_document(line) for line in lines],
    }

    def money(cents: int) -> str:
        return rand(cents, tariff.currency)

    rows = [
        (
            line.description + ("" if line.units else f" ({money(line.balance_cents)} still owed)"),
            line.units,
            line.rate,
            money(line.amount_cents),
        )
        for line in lines
    ]
    rows += [
        ("Total", format_units(sale.free_tenths + sale.paid_tenths), "", money(sale.amount_cents)),
        (f"VAT at {vat_percent}%, included", "", "", money(sale.vat_cents)),
    ]
    free = f", and {document['free_units']} {tariff.unit} come free" if sale.free_tenths else ""
    show(
        document,
        f"{tariff.name}, on {position.day}\n"
        f"{money(sale.amount_cents)} buys {document['paid_units']} {tariff.unit}{free}.\n\n"
        + table(["", f">{tariff.unit}", ">Rate before VAT", ">Amount"], rows),
    )
