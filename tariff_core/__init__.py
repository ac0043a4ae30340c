"""Money to units and back.

Money is whole cents, units are whole tenths, and rates are exact decimals without VAT. Nothing
here reads a clock or does any I/O but reading a tariff file.
"""

from tariff_core.amounts import format_rand, format_units, parse_units
from tariff_core.errors import (
    AmountTooLow,
    CapacityError,
    NotPrepaid,
    NoVersion,
    PricingError,
    TariffError,
)
from tariff_core.files import (
    MAX_TARIFF_BYTES,
    decode_tariff,
    find_tariff,
    find_tariff_text,
    load_tariff,
    parse_tariff,
    read_tariff_text,
    shipped_ids,
)
from tariff_core.model import Tariff, Version
from tariff_core.rises import price_rises
from tariff_core.sale import (
    BlockLine,
    Deduction,
    Position,
    Sale,
    cost_cents,
    free_value_cents,
    least_payment,
    payment_for,
    price_sale,
)
from tariff_core.supply import Supply, check_supply, monthly_fixed_cents, tariff_for_capacity

__all__ = [
    "MAX_TARIFF_BYTES",
    "AmountTooLow",
    "BlockLine",
    "CapacityError",
    "Deduction",
    "NoVersion",
    "NotPrepaid",
    "Position",
    "PricingError",
    "Sale",
    "Supply",
    "Tariff",
    "TariffError",
    "Version",
    "check_supply",
    "cost_cents",
    "decode_tariff",
    "find_tariff",
    "find_tariff_text",
    "format_rand",
    "format_units",
    "free_value_cents",
    "least_payment",
    "load_tariff",
    "monthly_fixed_cents",
    "parse_tariff",
    "parse_units",
    "payment_for",
    "price_rises",
    "price_sale",
    "read_tariff_text",
    "shipped_ids",
    "tariff_for_capacity",
]
