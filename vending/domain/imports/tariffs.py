"""The tariff that a row names, and whether an account can be on it."""

from collections.abc import Mapping

import tariff_core
from tariff_core import Supply, Tariff
from vending.domain.imports.plan import RowError

_TARIFFS_SHOWN = 10


def find_tariff(tariffs: Mapping[str, Tariff], name: str) -> Tariff:
    """By its id or its name, in any case."""
    tariff = tariffs.get(name) or tariffs.get(name.lower())
    if tariff is None:
        named = [one for one in tariffs.values() if one.name.casefold() == name.casefold()]
        if len(named) != 1:
            ids = sorted(one.id for one in named or tariffs.values())
            choice = f"write one of {', '.join(ids[:_TARIFFS_SHOWN])}, or " if ids else ""
            raise RowError(
                "tariff",
                f'There is no tariff "{name[:64]}"; {choice}load it with `vending tariff load`.',
            )
        (tariff,) = named
    if not tariff.prepaid:
        raise RowError("tariff", f"Tariff {tariff.id} can't be sold by token; choose another.")
    return tariff


def check_fit(tariff: Tariff, supply: Supply, unit: str) -> None:
    if unit != tariff.unit:
        raise RowError(
            "tariff",
            f"Tariff {tariff.id} sells {tariff.unit}, and the account buys {unit}; choose another.",
        )
    if not supply.amps and goes_by_size(tariff):
        raise RowError(
            "tariff", f"Tariff {tariff.id} goes by the supply's size; give the account's amps."
        )
    try:
        tariff_core.check_supply(tariff, supply)
    except tariff_core.CapacityError as error:
        raise RowError("tariff", str(error)) from None


def goes_by_size(tariff: Tariff) -> bool:
    charges = [version.fixed for version in tariff.versions if version.fixed]
    return tariff.capacity is not None or any(fixed.goes_by_size for fixed in charges)


def has_free_units(tariff: Tariff) -> bool:
    return any(version.free for version in tariff.versions)
