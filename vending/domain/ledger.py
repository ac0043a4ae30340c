"""The double-entry ledger. Debits are positive, credits negative, and an entry sums to zero."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from tariff_core.amounts import round_half_up
from vending.domain.debts import Recovery
from vending.domain.sales import Sale

Book = Literal[
    "bank",  # deposits, and payments made straight to the utility
    "float",  # what the utility holds for a vendor
    "commission",
    "energy",  # without VAT
    "fixed_charges",  # taken at the sale, without VAT
    "vat",
    "debts",  # what customers owe
    "billing",  # the other side of debts that were raised, changed or written off
    "subsidy",  # the claim for free units
    "free_units",  # their value, without VAT
    "corrections",  # the other side of repriced sales
    "refunds",  # the value of units given back for overcharges, from the day that they are granted
]


class Leg(NamedTuple):
    book: Book
    amount_cents: int
    vendor: str | None = None
    debt_id: int | None = None


class Posting(NamedTuple):
    """A stored leg. The legs of one sale, or of one event, are an entry."""

    id: int
    at_ms: int
    sale_id: int | None
    event_id: int | None
    book: Book
    amount_cents: int
    vendor: str | None
    debt_id: int | None


def sale_legs(sale: Sale, recoveries: Iterable[Recovery]) -> list[Leg]:
    legs = [Leg("float", sale.amount_cents, sale.vendor)]
    legs += [Leg("debts", -cents, None, debt.id) for debt, cents in recoveries]
    taxed_cents = sale.energy_cents + sale.fixed_cents
    if taxed_cents:
        # The VAT was rounded once, on the sum. Energy takes what the split leaves over.
        fixed_vat_cents = round_half_up(sale.vat_cents * sale.fixed_cents, taxed_cents)
        legs.append(Leg("energy", sale.vat_cents - fixed_vat_cents - sale.energy_cents))
        legs.append(Leg("vat", -sale.vat_cents))
        if sale.fixed_cents:
            legs.append(Leg("fixed_charges", fixed_vat_cents - sale.fixed_cents))
    if sale.commission_cents:
        legs.append(Leg("commission", sale.commission_cents, sale.vendor))
        legs.append(Leg("float", -sale.commission_cents, sale.vendor))
    if sale.free_value_cents:
        legs.append(Leg("subsidy", sale.free_value_cents))
        legs.append(Leg("free_units", -sale.free_value_cents))
    return legs
