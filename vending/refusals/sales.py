"""Refusals at the till."""

from vending.refusals.base import Refusal


class InvalidMeterNumber(Refusal, code="INVALID_ARGUMENT"):
    """Not 11 or 13 digits, or the check digit is wrong."""


class UnknownMeter(Refusal, code="NOT_FOUND"):
    """A well-formed number that is not registered here."""


class MeterBlocked(Refusal):
    """The utility has stopped sales to this meter."""


class MeterReplaced(Refusal):
    """The meter was swapped out."""


class FixedChargesInArrears(Refusal):
    """Billed fixed charges are overdue: see `overdue_cents`."""


class AmountTooLow(Refusal, code="INVALID_ARGUMENT"):
    """See `minimum_cents`."""


class AmountTooHigh(Refusal, code="INVALID_ARGUMENT"):
    """See `maximum_cents`."""


class InsufficientFloat(Refusal):
    """The vendor's float and credit do not cover the amount: see `available_cents`."""


class DailyLimitReached(Refusal):
    """The terminal would pass its limit for the day: see `available_cents`."""


class VendorSuspended(Refusal):
    """The utility has stopped this vendor's sales."""


class NoFreeUnitsDue(Refusal):
    """The account has no free units, or has had this month's."""


class FreeUnitsNeedPurchase(Refusal):
    """The tariff gives free units only with a purchase."""


class NothingOwed(Refusal):
    """The account has no debt to pay."""


class NoTariffInForce(Refusal):
    """The account's tariff has no version for today."""


class AlreadyCancelled(Refusal):
    """The sale was cancelled before."""


class NothingToCancel(Refusal):
    """A claim of free units took no money."""


class AlreadyRefunded(Refusal):
    """The money was marked as paid back before."""


class NotTheLastKeyChange(Refusal):
    """The token named is not the last of the meter's waiting key change."""


class ShiftAlreadyOpen(Refusal):
    """The terminal must close its shift first: see `shift_id`."""


class NoShiftOpen(Refusal):
    """The terminal has no shift to show or close."""
