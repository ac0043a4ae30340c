"""The records of corrections. Receipts never change: these say what was put right afterwards."""

from typing import NamedTuple


class Correction(NamedTuple):
    """A correction that may go ahead."""

    id: int
    at_ms: int
    number: int
    """From 1, across all nodes. Where two cover a sale, the later one has the last word."""
    approval_id: int | None
    plan: bytes
    """A `CorrectionPlan` message."""


class Adjustment(NamedTuple):
    """What a correction did to one account."""

    id: int
    at_ms: int
    correction_number: int
    event_id: int
    account: str
    sales: int
    amount_cents: int
    """With VAT: positive for an undercharge, negative for an overcharge."""
    refund_tenths: int


class Repricing(NamedTuple):
    """A change in what one sale should have cost. A sale's changes add up to its whole error."""

    id: int
    correction_number: int
    sale_id: int
    amount_cents: int
    named_prices: bool
    """They were not those of the sale's own tariff."""
