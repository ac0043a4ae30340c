"""What the offline pricing commands share."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from tariff_core import AmountTooLow, MissingInput, PricingError, Supply, Tariff
from vending.errors import Problem, WrongCall

DEFAULT_ZONE = "Africa/Johannesburg"

TariffOption = Annotated[
    str, typer.Option("--tariff", metavar="FILE", help="A tariff file, or a shipped tariff's id.")
]
Amps = Annotated[int | None, typer.Option(min=1, max=100_000, help="The supply's size.")]
Phases = Annotated[
    int | None, typer.Option(min=1, max=3, help="The supply's phases: the tariff's, or else 1.")
]
Geysers = Annotated[int, typer.Option(min=0, max=1000, help="Geysers outside remote control.")]
DroughtStage = Annotated[int, typer.Option(min=0, max=9, help="The drought stage in force.")]
TimeZone = Annotated[str, typer.Option(metavar="NAME", help="The site's time zone.")]

_NUMBER = re.compile(r"[0-9]{1,9}(?:\.[0-9]{1,6}|,[0-9]{1,2})?")


class TooLow(Problem):
    """Carries the reason and figure that the service gives for the same refusal."""

    reason = "AMOUNT_TOO_LOW"

    def __init__(self, cause: AmountTooLow) -> None:
        super().__init__(str(cause))
        self.figures = {"minimum_cents": cause.minimum_cents}


@contextmanager
def pricing() -> Iterator[None]:
    """Turn a refusal to price into the command's sentence and exit status."""
    try:
        yield
    except AmountTooLow as error:
        raise TooLow(error) from None
    except MissingInput as error:
        raise WrongCall(str(error)) from None
    except PricingError as error:
        raise Problem(str(error)) from None


def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise WrongCall(f"{name[:40]!r} is not a time zone: type it like {DEFAULT_ZONE}.") from None


def number(text: str, option: str) -> Decimal:
    """A quantity such as 312.5 or 312,5. "1,000" could be read two ways, and is refused."""
    if not _NUMBER.fullmatch(text.strip()):
        raise WrongCall(
            f"{option} {text[:30]!r} is not a clear number: type it like 12.5, with no sign."
        )
    return Decimal(text.strip().replace(",", "."))


def month(text: str) -> date:
    try:
        return date.fromisoformat(f"{text.strip()}-01")
    except ValueError:
        raise WrongCall(f"{text[:30]!r} is not a month: type it like 2026-07.") from None


def supply(tariff: Tariff, amps: int, phases: int | None, geysers: int) -> Supply:
    return Supply(amps, phases or (tariff.capacity and tariff.capacity.phases) or 1, geysers)
