"""Putting a few accounts right, in one transaction."""

from collections.abc import Sequence

from tariff_core import format_units
from vending.domain.accounts import Account, up_to_date
from vending.domain.corrections import Adjustment, Correction, Repricing
from vending.domain.debts import Debt
from vending.domain.journal import Event
from vending.domain.ledger import Leg
from vending.domain.repricing import History, Plan, Repriced, reprice
from vending.operations import wire
from vending.operations.act import Act
from vending.operations.customers import save_account
from vending.store.corrections import histories
from vending.v1 import books_pb2 as pb


async def correct_accounts(
    act: Act, correction: Correction, asked: pb.Correction, plan: Plan, numbers: Sequence[str]
) -> list[Repriced]:
    tx, number, done = act.tx, correction.number, []
    await tx.lock_all(Account, numbers)
    await tx.lock_all(Debt, numbers, by="account")
    for history in await histories(tx, plan, numbers):
        repriced = reprice(plan, history, tx.catalogue.tariffs, number)
        # Another correction may have turned this one's undercharge into an overcharge meanwhile.
        allowed = repriced.amount_cents >= 0 or correction.approval_id is not None
        if not (repriced.sale_cents and allowed):
            continue
        event = act.record(
            "account_corrected",
            repriced.account,
            account=repriced.account,
            reason=asked.reason,
            correction_number=number,
            amount_cents=repriced.amount_cents,
            refund_units=format_units(repriced.refund_tenths),
        )
        if repriced.amount_cents > 0:
            _recover(act, event, repriced, number, wire.basis_points(asked.percent, "percent"))
        else:
            _give_back(act, event, repriced, history)
        account = up_to_date(history.account, tx.catalogue, tx.now)
        due_tenths = account.refund_tenths + repriced.refund_tenths
        free_month = max(account.free_month, repriced.free_month)
        save_account(tx, account._replace(refund_tenths=due_tenths, free_month=free_month))
        for sale_id, cents in repriced.sale_cents.items():
            tx.add(Repricing(tx.next_id(Repricing), number, sale_id, cents, plan.named))
        figures = len(repriced.sale_cents), repriced.amount_cents, repriced.refund_tenths
        place = number, event.id, repriced.account
        tx.add(Adjustment(tx.next_id(Adjustment), event.at_ms, *place, *figures))
        done.append(repriced)
    return done


def _recover(act: Act, event: Event, repriced: Repriced, number: int, share: int) -> None:
    debt_id, cents, today = act.tx.next_id(Debt), repriced.amount_cents, act.tx.now.day
    debt = Debt(
        debt_id, repriced.account, "correction", f"correction {number}", cents, today, share
    )
    act.save_debt(event, debt, "corrections")
    # What a sale takes for a debt carries no VAT, so the VAT on these units is due now.
    _post_vat(act, event, repriced.vat_in(cents))


def _give_back(act: Act, event: Event, repriced: Repriced, history: History) -> None:
    left_cents = repriced.relief_cents
    for debt in history.debts:
        cents = min(left_cents, debt.balance_cents)
        act.save_debt(event, debt._replace(balance_cents=debt.balance_cents - cents), "corrections")
        left_cents -= cents
    _post_vat(act, event, -repriced.vat_in(repriced.relief_cents))

    # Booked when it is granted, so that the sale which carries the token has nothing to post.
    refund_cents = -repriced.amount_cents - repriced.relief_cents
    value_cents = refund_cents - repriced.vat_in(refund_cents)
    act.post(event, Leg("corrections", value_cents), Leg("refunds", -value_cents))


def _post_vat(act: Act, event: Event, vat_cents: int) -> None:
    act.post(event, Leg("corrections", vat_cents), Leg("vat", -vat_cents))
