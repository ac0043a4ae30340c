"""Shops and gateways, and the floats that they sell from."""

from datetime import date
from typing import NamedTuple

from vending.domain.access import Credential
from vending.money import rand
from vending.refusals import DailyLimitReached, InsufficientFloat, VendorSuspended


class Vendor(NamedTuple):
    name: str
    credit_limit_cents: int = 0
    commission_basis_points: int = 0
    low_float_cents: int = 0
    suspended: bool = False


class Float(NamedTuple):
    vendor: str
    balance_cents: int = 0


class Deposit(NamedTuple):
    """Money paid into a float or, below zero, taken out of it."""

    id: int
    at_ms: int
    vendor: str
    amount_cents: int
    balance_cents: int
    """The float just after it."""
    reference: str
    reason: str
    actor: str
    event_id: int
    voids_id: int | None = None


class Till(NamedTuple):
    """What a terminal has done today. Its id is its credential's."""

    id: str
    vendor: str
    day: date | None = None
    day_cents: int = 0
    shift_id: int | None = None


class Seller(NamedTuple):
    """All that a decision needs to know about who takes the money."""

    float: Float
    till: Till
    vendor: Vendor
    credential: Credential

    @property
    def available_cents(self) -> int:
        return self.float.balance_cents + self.vendor.credit_limit_cents

    @property
    def float_is_low(self) -> bool:
        return self.available_cents < self.vendor.low_float_cents


def commission_cents(vendor: Vendor, amount_cents: int) -> int:
    """Rounded down, so that splitting a sale never earns more."""
    return amount_cents * vendor.commission_basis_points // 10_000


def take_payment(seller: Seller, amount_cents: int, today: date) -> Seller:
    """The seller after taking that much from a customer, or a refusal."""
    vendor, till = seller.vendor, seller.till
    if vendor.suspended:
        raise VendorSuspended(f"Sales by {vendor.name} are suspended: ask the utility.")
    if amount_cents > (available_cents := max(seller.available_cents, 0)):
        raise InsufficientFloat(
            f"The float of {vendor.name} covers only {rand(available_cents)}: make a deposit.",
            available_cents=available_cents,
        )
    # A clock that is behind must not start the day's count again.
    day, day_cents = (till.day, till.day_cents) if till.day and till.day >= today else (today, 0)
    limit_cents = seller.credential.daily_limit_cents
    if limit_cents is not None and amount_cents > (left_cents := max(limit_cents - day_cents, 0)):
        raise DailyLimitReached(
            f"This terminal may take only {rand(left_cents)} more today: use another one.",
            available_cents=left_cents,
        )
    cost_cents = amount_cents - commission_cents(vendor, amount_cents)
    return Seller(
        Float(vendor.name, seller.float.balance_cents - cost_cents),
        till._replace(day=day, day_cents=day_cents + amount_cents),
        vendor,
        seller.credential,
    )
