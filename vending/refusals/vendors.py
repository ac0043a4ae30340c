"""Refusals about vendors and terminals."""

from vending.refusals.base import Refusal


class DuplicateDeposit(Refusal, code="ALREADY_EXISTS"):
    """The vendor has a deposit of that amount with that reference: see `deposit_id`."""


class AlreadyVoided(Refusal):
    """The entry was voided before, or is itself the voiding of another."""
