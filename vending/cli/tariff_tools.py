"""`vending tariff shipped | check | compare | next-year`: work on tariff files, with no site."""

import re
from datetime import date, datetime
from decimal import Decimal
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

import typer

from tariff_core import (
    Choice,
    Readings,
    Tariff,
    TariffError,
    break_evens,
    draft_version,
    find_tariff,
    find_tariff_text,
    format_units,
    next_july,
    parse_tariff,
    rank,
    shipped_ids,
    sizes_on_offer,
    whole_month,
)
from vending.cli import offline, use_options, values
from vending.cli.output import show, table
from vending.errors import Problem, WrongCall
from vending.money import rand

app = typer.Typer()
tools = typer.Typer()
app.add_typer(tools, name="tariff")

_HOUSEHOLD_TARIFFS = ["lifeline-20a", "domestic-1ph"]
_MOST_COMPARED = 20
_AT_A_SIZE = re.compile(r"(.+):([1-9][0-9]{0,4})[Aa]?")


def _today(time_zone: str) -> date:
    return datetime.now(offline.zone(time_zone)).date()


def _summary(tariff: Tariff) -> dict[str, Any]:
    return {
        "id": tariff.id,
        "name": tariff.name,
        "source": tariff.source,
        "unit": tariff.unit,
        "prepaid": tariff.prepaid,
        "versions": [version.starts_on.isoformat() for version in tariff.versions],
    }


@tools.command()
def shipped(
    tariff_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Print this one's file, to copy.")
    ] = None,
) -> None:
    """List the tariffs that ship with the product, or print one."""
    with offline.pricing():
        if tariff_id:
            text = find_tariff_text(tariff_id)
            show(_summary(parse_tariff(text, tariff_id)) | {"text": text}, text.rstrip())
            return
        tariffs = [find_tariff(name) for name in shipped_ids()]
    rows = [
        (t.id, t.unit, "yes" if t.prepaid else "no", t.versions[-1].starts_on, t.name)
        for t in tariffs
    ]
    document = {"tariffs": [_summary(tariff) for tariff in tariffs]}
    show(document, table(["Id", "Unit", "Prepaid", "Latest", "Name"], rows))


class BadTariffs(Problem):
    reason = "INVALID_TARIFF"

    def __init__(self, problems: list[str]) -> None:
        super().__init__("\n".join(problems))
        self.figures = {"problems": problems}


@tools.command()
def check(files: Annotated[list[str], typer.Argument(metavar="FILE...")]) -> None:
    """Validate tariff files, naming every error and its place. Needs no site."""
    tariffs: dict[str, Tariff] = {}
    problems = []
    for file in files:
        try:
            tariff = find_tariff(file)
        except TariffError as error:
            problems += [str(TariffError([each], error.origin)) for each in error.problems]
            continue
        if tariffs.setdefault(tariff.id, tariff) != tariff:
            problems.append(f"{file}: another file has the id {tariff.id}: give each its own.")
    if problems:
        raise BadTariffs(problems)
    show(
        {"tariffs": [_summary(tariff) for tariff in tariffs.values()]},
        "\n".join(
            f"{tariff.id} is valid, with prices from "
            f"{', '.join(str(version.starts_on) for version in tariff.versions)}."
            for tariff in tariffs.values()
        ),
    )


@tools.command("next-year")
def next_year(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Or a shipped tariff's id.")],
    percent: Annotated[str, typer.Option(metavar="N", help="The rise in every price.")],
    starts: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="If not the next 1 July.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file to write, instead of printing.")
    ] = None,
) -> None:
    """Draft next July's version of a tariff: the whole file, with one version more."""
    change = offline.number(percent.removeprefix("-").removesuffix("%"), "--percent")
    change = -change if percent.startswith("-") else change
    if not -100 < change <= 1000:
        raise WrongCall(f"Prices can't change by {change}%: give above -100, and up to 1000.")
    with offline.pricing():
        text = find_tariff_text(file)
        tariff = parse_tariff(text, file)
        after = max(tariff.versions[-1].starts_on, _today(offline.DEFAULT_ZONE))
        starts_on = values.day(starts) if starts else next_july(after)
        draft = draft_version(text, change, starts_on, file)
    document = {"id": tariff.id, "from": starts_on.isoformat(), "text": draft}
    if output is None:
        show(document, draft.rstrip())
        return
    try:
        with output.open("x", encoding="utf-8") as new_file:
            new_file.write(draft)
    except FileExistsError:
        raise Problem(f"{output} already exists: name a new file.") from None
    show(document, f"Wrote {output}, with a draft of {tariff.id} from {starts_on}.")


@tools.command()
def compare(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TARIFF[:AMPS]]...",
            help="Files or shipped ids, each at every size it lists or at the one named. "
            f"By default, {' and '.join(_HOUSEHOLD_TARIFFS)}.",
        ),
    ] = None,
    units: use_options.Total = None,
    readings: use_options.ReadingsPath = None,
    month: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM", help="By default this one, or all in the readings."),
    ] = None,
    amps: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="The least size that will do.")
    ] = None,
    phases: offline.Phases = None,
    geysers: offline.Geysers = 0,
    time_zone: offline.TimeZone = offline.DEFAULT_ZONE,
    maps: use_options.Maps = None,
    sheet: use_options.Sheet = None,
    encoding: use_options.Encoding = None,
    decimal_mark: use_options.DecimalMark = None,
) -> None:
    """Show which tariff and size is cheapest for a use, and where they break even."""
    names = list(dict.fromkeys(names or _HOUSEHOLD_TARIFFS))
    if len(names) > _MOST_COMPARED:
        raise WrongCall(f"That is {len(names)} tariffs: compare up to {_MOST_COMPARED} at a time.")
    with offline.pricing():
        use, notes = use_options.read_use(
            readings, units, time_zone, maps, sheet, encoding, decimal_mark
        )
        if use is None:
            raise WrongCall("Give the use to compare: --units for a month's total, or --readings.")
        notices = list(notes)
        if month:
            months = [offline.month(month)]
        elif isinstance(use, Readings):
            months = _without_ragged_ends(use)
            left_out = (each for each in use.months if each not in months)
            notices += [
                f"{each:%Y-%m} is left out: its readings are not whole." for each in left_out
            ]
        else:
            months = [_today(time_zone).replace(day=1)]
        choices = [choice for name in names for choice in _choices(name, amps, phases, geysers)]
        if isinstance(use, Readings):
            kw = use.peak_kw()
            small = [each for each in choices if each.supply and each.supply.kva < kw]
            notices += [
                f"{each} is left out: it would trip at the peak of {kw} kW." for each in small
            ]
            choices = [each for each in choices if each not in small]
        if not choices:
            raise Problem("None of those tariffs has a size that is big enough: name a larger one.")
        ranked = rank(choices, months, use)
        _show_comparison(ranked, months, use, notices)


def _without_ragged_ends(readings: Readings) -> list[date]:
    """A download seldom starts and stops with a month. A gap in between is still refused."""
    months = readings.months
    ragged = [end for end in (months[0], months[-1]) if readings.gaps(*whole_month(end))]
    return [month for month in months if month not in ragged] or months


def _choices(name: str, least_amps: int | None, phases: int | None, geysers: int) -> list[Choice]:
    at_a_size = _AT_A_SIZE.fullmatch(name)
    tariff = find_tariff(at_a_size[1] if at_a_size else name)
    supply = offline.supply(
        tariff, int(at_a_size[2]) if at_a_size else least_amps or 0, phases, geysers
    )
    if at_a_size or not (tariff.capacity and tariff.capacity.amps):
        return [Choice(tariff, supply if supply.amps else None)]
    sizes = sizes_on_offer(tariff, supply.phases)
    return [Choice(tariff, supply._replace(amps=amps)) for amps in sizes if amps >= supply.amps]


def _named(choice: Choice) -> dict[str, Any]:
    amps, phases, _ = choice.supply or (None, None, None)
    return {"tariff_id": choice.tariff.id, "amps": amps, "phases": phases}


def _show_comparison(
    ranked: list[tuple[Choice, int]],
    months: list[date],
    use: Readings | Decimal,
    notices: list[str],
) -> None:
    cheapest, least_cents = ranked[0]
    unit, currency = cheapest.tariff.unit, cheapest.tariff.currency
    crossings = sorted(
        (
            crossing
            for (one, _), (other, _) in combinations(ranked, 2)
            for crossing in break_evens(one, other, months[-1])
        ),
        key=lambda crossing: crossing.tenths,
    )
    document = {
        "months": [f"{month:%Y-%m}" for month in months],
        "choices": [_named(choice) | {"total_cents": cents} for choice, cents in ranked],
        "break_evens": [
            {"units": format_units(at), "cheaper_below": _named(low), "cheaper_above": _named(high)}
            for at, low, high in crossings
        ],
        "notices": notices,
    }
    what = "these readings" if isinstance(use, Readings) else f"{use} {unit}"
    when = f"{months[0]:%Y-%m}" + f" to {months[-1]:%Y-%m}" * (len(months) > 1)
    rows = [
        (choice, rand(cents, currency), rand(cents - least_cents, currency))
        for choice, cents in ranked
    ]
    parts = [
        f"For {what} in {when}, {cheapest} is cheapest.",
        table(["Tariff", ">With VAT", ">More"], rows),
        "\n".join(
            f"Break-even at {format_units(at)} {unit} a month: "
            f"{low} is cheaper below, {high} above."
            for at, low, high in crossings
        ),
        "\n".join(notices),
    ]
    show(document, "\n\n".join(filter(None, parts)))
