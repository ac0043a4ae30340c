"""Every way in which pricing can refuse. Each message is fit to show to a user."""

from collections.abc import Sequence
from datetime import date

from tariff_core.amounts import format_rand

_PROBLEMS_IN_MESSAGE = 10


class PricingError(Exception):
    """The base of every refusal in this package."""


class TariffError(PricingError):
    """A tariff can't be found or read. `problems` has every error, each with its place."""

    def __init__(self, problems: Sequence[str], origin: str = "") -> None:
        super().__init__(problems, origin)
        self.problems = tuple(problems)
        self.origin = origin

    def __str__(self) -> str:
        text = "; ".join(self.problems[:_PROBLEMS_IN_MESSAGE])
        if (more := len(self.problems) - _PROBLEMS_IN_MESSAGE) > 0:
            text += f"; and {more} more"
        return f"{self.origin}: {text}." if self.origin else f"{text}."


class NoVersion(PricingError):
    """The day is before the tariff's first version."""

    def __init__(self, tariff_id: str, day: date, first_day: date) -> None:
        super().__init__(
            f"Tariff {tariff_id} has no prices for {day}: it starts on {first_day}, "
            "so use a later date or add an earlier version."
        )


class NotPrepaid(PricingError):
    """The tariff has charges that only a month's bill can work out."""

    def __init__(self, tariff_id: str) -> None:
        super().__init__(
            f"Tariff {tariff_id} is billed by the month and can't be sold by token: "
            "ask for a bill, or choose a prepaid tariff."
        )


class AmountTooLow(PricingError):
    """After deductions the payment buys under a tenth of a unit."""

    def __init__(self, minimum_cents: int, unit: str, currency: str) -> None:
        super().__init__(
            f"That amount buys less than 0.1 {unit}: "
            f"pay at least {format_rand(minimum_cents, currency)}."
        )
        self.minimum_cents = minimum_cents


class CapacityError(PricingError):
    """The tariff doesn't take a supply of that size."""
