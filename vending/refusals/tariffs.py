"""Refusals about tariffs and bills."""

from vending.refusals.base import Refusal


class InvalidTariff(Refusal, code="INVALID_ARGUMENT"):
    """A tariff file has faults, each named with its place."""


class UnknownTariff(Refusal, code="NOT_FOUND"):
    """No tariff has that id."""


class TariffInUse(Refusal):
    """The file would change what has priced a sale, or what accounts depend on."""


class TariffChanged(Refusal):
    """Another load has replaced the tariff since this one was put up for approval."""


class InvalidReadings(Refusal, code="INVALID_ARGUMENT"):
    """The readings can't be read, or have gaps, overlaps, duplicates or negative values."""


class CannotPrice(Refusal):
    """The tariff needs something that wasn't given, or lacks what was asked for."""
