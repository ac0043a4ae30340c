"""`vending bill`: a month's bill from a tariff file and readings or a total, with no site."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Any

import typer

from tariff_core import (
    Bill,
    Customer,
    Days,
    Readings,
    Supply,
    burning_kwh,
    find_tariff,
    price_bill,
    whole_month,
)
from vending.cli import offline, use_options, values
from vending.cli.output import show, table
from vending.errors import WrongCall
from vending.money import rand

app = typer.Typer()


def _option(flag: str, metavar: str, text: str, panel: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


_BULK, _LIGHTS, _PART = "Bulk supplies", "Streetlights", "Part of a month"


@app.command()
def bill(
    tariff_name: offline.TariffOption,
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="The month to bill.")],
    readings: use_options.ReadingsPath = None,
    units: use_options.Total = None,
    amps: offline.Amps = None,
    phases: offline.Phases = None,
    geysers: offline.Geysers = 0,
    fee: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="One of the tariff's fees, to add.")
    ] = None,
    free_units: Annotated[bool, typer.Option(help="Whether any free units are due.")] = True,
    drought_stage: offline.DroughtStage = 0,
    allow_gaps: Annotated[
        bool, typer.Option("--allow-gaps", help="Bill missing half hours as nothing, and say so.")
    ] = False,
    notified_kva: Annotated[
        str | None, _option("--notified-kva", "KVA", "The notified maximum demand.", _BULK)
    ] = None,
    installed_kva: Annotated[
        str | None, _option("--installed-kva", "KVA", "Installed capacity, if not amps.", _BULK)
    ] = None,
    earlier_demand_kva: Annotated[
        str | None,
        _option("--earlier-demand-kva", "KVA", "The highest of the 11 months before.", _BULK),
    ] = None,
    low_voltage: Annotated[
        bool, _option("--metered-at-low-voltage", "", "Add that surcharge.", _BULK)
    ] = False,
    lights: Annotated[
        int | None, typer.Option(min=0, max=10**6, help="How many.", rich_help_panel=_LIGHTS)
    ] = None,
    lamp_watts: Annotated[
        str | None, _option("--lamp-watts", "W", "If unmetered: each, with losses.", _LIGHTS)
    ] = None,
    hours: Annotated[
        str | None, _option("--hours", "N", "If unmetered: hours lit in the month.", _LIGHTS)
    ] = None,
    first_day: Annotated[str | None, _option("--from", "DATE", "The first day.", _PART)] = None,
    last_day: Annotated[str | None, _option("--to", "DATE", "The last day.", _PART)] = None,
    time_zone: offline.TimeZone = offline.DEFAULT_ZONE,
    maps: use_options.Maps = None,
    sheet: use_options.Sheet = None,
    encoding: use_options.Encoding = None,
    decimal_mark: use_options.DecimalMark = None,
) -> None:
    """Price a month from half-hour readings or from its total. Needs no site."""
    days = _days(offline.month(month), first_day, last_day)
    with offline.pricing():
        tariff = find_tariff(tariff_name)
        tariff.check_drought_stage(drought_stage, days.first)
        use: Readings | Decimal | None
        use, notes = use_options.read_use(
            readings, units, time_zone, maps, sheet, encoding, decimal_mark
        )
        if lamp_watts or hours:
            if use is not None or lights is None or not (lamp_watts and hours):
                raise WrongCall(
                    "Give --lights, --lamp-watts and --hours, in place of a metered use."
                )
            watts = offline.number(lamp_watts, "--lamp-watts")
            use = burning_kwh(lights, watts, offline.number(hours, "--hours"))
        supply: Supply | None = None
        if amps:
            supply = offline.supply(tariff, amps, phases, geysers)
        elif geysers:
            raise WrongCall("Give --amps with --geysers.")
        customer = Customer(
            supply,
            notified_kva=_kva(notified_kva, "--notified-kva"),
            installed_kva=_kva(installed_kva, "--installed-kva"),
            earlier_demand_kva=_kva(earlier_demand_kva, "--earlier-demand-kva"),
            metered_at_low_voltage=low_voltage,
            lights=lights,
            fees=tuple(fee or ()),
            free_units=free_units,
            drought_stage=drought_stage,
        )
        priced = price_bill(tariff, days, use, customer, allow_gaps=allow_gaps)
    _show(priced._replace(notices=notes + priced.notices))


def _days(month: date, first: str | None, last: str | None) -> Days:
    whole = whole_month(month)
    days = Days(
        values.day(first) if first else whole.first, values.day(last) if last else whole.last
    )
    if not whole.first <= days.first <= days.last <= whole.last:
        raise WrongCall(f"--from and --to must be days of {month:%Y-%m}, in that order.")
    return days


def _kva(text: str | None, option: str) -> Decimal | None:
    return None if text is None else offline.number(text, option)


def _show(priced: Bill) -> None:
    tariff, days = priced.tariff, priced.days
    document = {
        "tariff_id": tariff.id,
        "first_day": days.first.isoformat(),
        "last_day": days.last.isoformat(),
        "currency": tariff.currency,
        "lines": [
            line._asdict() | {"quantity": f"{line.quantity:f}", "rate": f"{line.rate:f}"}
            for line in priced.lines
        ],
        "vat_cents": priced.vat_cents,
        "total_cents": priced.total_cents,
        "notices": priced.notices,
    }
    rows = [
        (
            line.description,
            f"{line.quantity:,f}",
            line.unit,
            f"{line.rate:,f}",
            rand(line.amount_cents, tariff.currency),
        )
        for line in priced.lines
    ]
    rows.append(("Total", "", "", "", rand(priced.total_cents, tariff.currency)))
    parts = [
        f"{tariff.name}, {days.first} to {days.last}",
        table(["", ">Quantity", "", ">Rate", ">Amount"], rows),
        "\n".join(priced.notices),
    ]
    show(document, "\n\n".join(filter(None, parts)))
