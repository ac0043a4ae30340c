"""What an account owes, what a sale may take for it, and what blocks a sale."""

from collections.abc import Iterable
from datetime import date
from typing import Literal, NamedTuple

DebtKind = Literal["arrears", "fixed_charges", "correction"]
DESCRIPTIONS: dict[DebtKind, str] = {
    "arrears": "Arrears",
    "fixed_charges": "Billed fixed charges",
    "correction": "Tariff correction",
}


class Debt(NamedTuple):
    id: int
    account: str
    kind: DebtKind
    reference: str
    balance_cents: int
    opened_on: date
    share_basis_points: int = 0
    """The share of each payment that it takes, in hundredths of a percent."""
    priority: int = 0
    due_on: date | None = None
    agreement: bool = False
    agreement_ends: date | None = None
    """The last day of a written repayment agreement."""
    as_at_ms: int | None = None
    """When the billing system's figure was taken, for a debt that came from a file."""
    as_at_cents: int | None = None


class Recovery(NamedTuple):
    """Money taken for a debt. `debt` has the balance after it."""

    debt: Debt
    cents: int


def is_due(debt: Debt, today: date) -> bool:
    agreed = debt.agreement and (debt.agreement_ends is None or today <= debt.agreement_ends)
    return debt.balance_cents > 0 and not agreed and (debt.due_on is None or debt.due_on <= today)


def blocks_sales(debt: Debt, today: date) -> bool:
    # The customer has the whole of the due day to pay.
    return debt.kind == "fixed_charges" and is_due(debt, today) and debt.due_on != today


def overdue_cents(debts: Iterable[Debt], today: date) -> int:
    return sum(debt.balance_cents for debt in debts if blocks_sales(debt, today))


def _turn(debt: Debt) -> tuple[int, date, int]:
    return debt.priority, debt.due_on or debt.opened_on, debt.id


def deductible(debts: Iterable[Debt], today: date) -> list[Debt]:
    """The debts that take a share of a purchase: lowest priority first, then oldest."""
    return sorted((d for d in debts if d.share_basis_points and is_due(d, today)), key=_turn)


def recover(debt: Debt, cents: int) -> Recovery:
    return Recovery(debt._replace(balance_cents=debt.balance_cents - cents), cents)


def allocate(debts: Iterable[Debt], amount_cents: int, today: date) -> list[Recovery]:
    """Share out a payment towards the account, as far as it is owed.

    What blocks sales comes first, so that paying exactly that amount lifts the block.
    """
    recoveries = []
    for debt in sorted(
        debts, key=lambda d: (not blocks_sales(d, today), not is_due(d, today), _turn(d))
    ):
        if (cents := min(amount_cents, debt.balance_cents)) > 0:
            recoveries.append(recover(debt, cents))
            amount_cents -= cents
    return recoveries
