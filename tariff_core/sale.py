"""From a payment to units, and back."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal
from math import ceil
from typing import NamedTuple

from tariff_core.amounts import round_half_up, to_cents
from tariff_core.errors import AmountTooLow, NotPrepaid
from tariff_core.model import Tariff, Version, scale_of
from tariff_core.scale import Scale


class Deduction(NamedTuple):
    """A debt that may take `percent` of a payment now."""

    balance_cents: int
    percent: Decimal


class Position(NamedTuple):
    """Everything about an account that the price of its next sale depends on."""

    tariff: Tariff
    day: date  # in the site's time zone
    bought_tenths: int = 0  # so far this month, free units included
    free_due: bool = False  # entitled, and not yet taken this month
    fixed_owed_cents: int = 0
    debts: tuple[Deduction, ...] = ()  # in the order that they are paid
    deduction_limit_percent: int = 90
    drought_stage: int = 0


class BlockLine(NamedTuple):
    block: int  # from 1; a drought stage that starts inside a block gives it two lines
    tenths: int
    rate: Decimal  # without VAT
    amount_cents: int  # with VAT


class Sale(NamedTuple):
    amount_cents: int
    arrears_cents: int
    fixed_cents: int
    energy_cents: int
    vat_cents: int
    free_tenths: int
    paid_tenths: int
    debt_cents: tuple[int, ...]  # one for each of the position's debts
    blocks: tuple[BlockLine, ...]


def price_sale(position: Position, amount_cents: int) -> Sale:
    """What a payment buys. Raises AmountTooLow, NoVersion or NotPrepaid."""
    tariff = position.tariff
    version, scale, free_tenths = _terms(position)
    debt_cents, fixed_cents = _deduct(position, version, amount_cents)
    arrears_cents = sum(debt_cents)
    energy_cents = amount_cents - arrears_cents - fixed_cents
    start_tenths = position.bought_tenths + free_tenths
    paid_tenths, blocks = _buy(scale, start_tenths, energy_cents, tariff.rounding)
    if not paid_tenths:
        raise AmountTooLow(least_payment(position), tariff.unit, tariff.currency)
    vat, per = version.vat_percent.as_integer_ratio()
    vat_cents = round_half_up((energy_cents + fixed_cents) * vat, 100 * per + vat)
    return Sale(
        amount_cents,
        arrears_cents,
        fixed_cents,
        energy_cents,
        vat_cents,
        free_tenths,
        paid_tenths,
        debt_cents,
        blocks,
    )


def payment_for(position: Position, tenths: int) -> int:
    """The least payment that buys at least `tenths` paid units. Free units come on top."""
    version, scale, free_tenths = _terms(position)
    start_tenths = position.bought_tenths + free_tenths
    tenths = max(tenths, 1)
    energy_cents = _first(
        lambda cents: _buy(scale, start_tenths, cents, position.tariff.rounding)[0] >= tenths,
        ceil(scale.cost_cents(start_tenths, tenths)) + 1,
    )

    def left_for_energy(payment_cents: int) -> int:
        debt_cents, fixed_cents = _deduct(position, version, payment_cents)
        return payment_cents - sum(debt_cents) - fixed_cents

    # Each share is rounded down, so when several step up together a cent more leaves less for
    # energy, and bisection alone could miss the least payment. That wobble is under a cent a
    # share: bisect to just below it, then add the shortfall, which can never overshoot.
    near_cents = max(energy_cents - len(position.debts) - 1, 1)
    owed_cents = position.fixed_owed_cents + sum(debt.balance_cents for debt in position.debts)
    payment = _first(lambda cents: left_for_energy(cents) >= near_cents, energy_cents + owed_cents)
    while (short_cents := energy_cents - left_for_energy(payment)) > 0:
        payment += short_cents
    return payment


def least_payment(position: Position) -> int:
    """The least payment that is not refused as too low."""
    return payment_for(position, 1)


def cost_cents(position: Position, tenths: int) -> int:
    """What `tenths` paid units cost with VAT, after any free units due, with no deductions."""
    _, scale, free_tenths = _terms(position)
    return to_cents(scale.cost_cents(position.bought_tenths + free_tenths, tenths) / 100)


def free_value_cents(position: Position, tenths: int) -> int:
    """Free units' worth without VAT: at the claim rate, or else at the blocks that they fill."""
    version, scale, _ = _terms(position)
    if version.free and version.free.claim_rate is not None:
        return to_cents(version.free.claim_rate * tenths / 10)
    stretches = scale.stretches(position.bought_tenths, tenths)
    return to_cents(sum((step.rate * taken / 10 for step, taken in stretches), Decimal(0)))


def _terms(position: Position) -> tuple[Version, Scale, int]:
    """The version in force, its prices, and the free tenths that come with the next sale."""
    tariff = position.tariff
    if not tariff.prepaid:
        raise NotPrepaid(tariff.id)
    version = tariff.require_version(position.day)
    free_tenths = version.free.tenths if position.free_due and version.free else 0
    return version, scale_of(version, position.day.month, position.drought_stage), free_tenths


def _deduct(position: Position, version: Version, amount_cents: int) -> tuple[tuple[int, ...], int]:
    """What each debt takes from a payment, and then what the fixed charges take."""
    if not (position.debts or position.fixed_owed_cents):
        return (), 0
    room_cents = amount_cents * position.deduction_limit_percent // 100
    debt_cents = []
    for balance_cents, percent in position.debts:
        cents = max(min(_share(amount_cents, percent), balance_cents, room_cents), 0)
        debt_cents.append(cents)
        room_cents -= cents
    # With no such charge now, the account owes from an earlier tariff, and no cap applies.
    fixed = version.fixed
    if fixed and fixed.collect == "at_sale":
        room_cents = min(room_cents, _share(amount_cents, fixed.max_percent))
    return tuple(debt_cents), max(min(position.fixed_owed_cents, room_cents), 0)


def _share(amount_cents: int, percent: Decimal) -> int:
    numerator, denominator = percent.as_integer_ratio()
    return amount_cents * numerator // (100 * denominator)


def _buy(
    scale: Scale, start_tenths: int, energy_cents: int, rounding: str
) -> tuple[int, tuple[BlockLine, ...]]:
    """The rounded tenths that money buys, and their lines. Under one exact tenth, nothing."""
    if energy_cents <= 0:
        return 0, ()
    steps, parts_per_cent = scale
    money = energy_cents * parts_per_cent
    lines = []
    reached = start_tenths
    cents_left = energy_cents
    for end_tenths, price, block, rate in steps:
        if end_tenths is None:
            break
        room = end_tenths - reached
        if room > 0:
            cost = room * price
            if cost > money:
                break
            lines.append(BlockLine(block, room, rate, round_half_up(cost, parts_per_cent)))
            cents_left -= lines[-1].amount_cents
            money -= cost
            reached = end_tenths
    if money < price and not lines:
        return 0, ()

    if rounding == "nearest":
        tenths = round_half_up(money, price)
    else:
        tenths = money // price if rounding == "down" else -(-money // price)
    paid_tenths = reached - start_tenths + tenths
    while cents_left < 0 or not tenths:
        block, earlier_tenths, rate, earlier_cents = lines.pop()
        tenths += earlier_tenths
        cents_left += earlier_cents
    return paid_tenths, (*lines, BlockLine(block, tenths, rate, cents_left))


def _first(enough: Callable[[int], bool], high: int) -> int:
    """A number from 1 to `high` that is enough where one less is not. `high` must be enough."""
    low = 0
    while high - low > 1:
        middle = (low + high) // 2
        if enough(middle):
            high = middle
        else:
            low = middle
    return high
