"""Laws that hold on any tariff, for any account."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from hypothesis import given, settings
from hypothesis import strategies as st

from tariff_core import (
    AmountTooLow,
    Deduction,
    Position,
    least_payment,
    payment_for,
    price_sale,
)
from tests.support.tariffs import made_up

payments = st.integers(1, 2_000) | st.integers(1, 2_000_000)


@st.composite
def positions(draw):
    """Blocks may rise, fall or be free, and may be as narrow as a tenth."""
    ends = sorted(draw(st.sets(st.integers(1, 30) | st.integers(1, 8_000), max_size=4)))
    rates = st.integers(0, 600_000)
    blocks = [f"{{ up_to = {end}e-1, rate = {draw(rates)}e-4 }}" for end in ends]
    blocks.append(f"{{ rate = {draw(rates) + 1}e-4 }}")
    tariff = made_up(
        f"blocks = [{', '.join(blocks)}]\n"
        "free = { units = 50 }\n"
        f'fixed = {{ collect = "at_sale", max_percent = {draw(st.integers(0, 100))} }}',
        top=f'rounding = "{draw(st.sampled_from(["nearest", "down", "up"]))}"',
        vat=draw(st.sampled_from(["0", "15", "15.5"])),
    )
    debts = st.builds(Deduction, st.integers(0, 500_000), st.integers(0, 100).map(Decimal))
    return Position(
        tariff,
        date(2026, 12, 10),
        bought_tenths=draw(st.integers(0, 9_000)),
        free_due=draw(st.booleans()),
        fixed_owed_cents=draw(st.integers(0, 100_000)),
        debts=tuple(draw(st.lists(debts, max_size=3))),
    )


def bought(position, cents):
    try:
        return price_sale(position, cents).paid_tenths
    except AmountTooLow:
        return 0


def without_deductions(position):
    return position._replace(debts=(), fixed_owed_cents=0)


@settings(max_examples=80)
@given(positions(), payments)
def test_the_lines_add_up_to_the_payment_and_the_units(position, cents):
    if not bought(position, cents):
        cents = least_payment(position)
    sale = price_sale(position, cents)
    money = [*sale.debt_cents, sale.fixed_cents, *(line.amount_cents for line in sale.blocks)]
    assert sum(money) == sale.arrears_cents + sale.fixed_cents + sale.energy_cents == cents
    assert min(money) >= 0
    assert sum(line.tenths for line in sale.blocks) == sale.paid_tenths
    assert min(line.tenths for line in sale.blocks) > 0
    assert sale.arrears_cents + sale.fixed_cents <= cents * 90 // 100


@settings(max_examples=80)
@given(positions().map(without_deductions), payments, payments)
def test_more_money_for_energy_never_buys_less(position, cents, more):
    assert bought(position, cents) <= bought(position, cents + 1) <= bought(position, cents + more)


@settings(max_examples=80)
@given(positions(), st.integers(1, 20_000))
def test_the_reverse_question_round_trips(position, tenths):
    cents = payment_for(position, tenths)
    assert bought(position, cents - 1) < tenths <= bought(position, cents)


@settings(max_examples=80)
@given(positions().map(without_deductions), payments)
def test_whole_number_arithmetic_agrees_with_exact_fractions(position, cents):
    version = position.tariff.versions[0]
    start = reached = Fraction(position.bought_tenths, 10) + 50 * position.free_due
    rand = Fraction(cents, 100) / (1 + Fraction(version.vat_percent) / 100)
    for block in version.blocks:
        rate = Fraction(block.rate)
        room = None if block.up_to is None else max(Fraction(block.up_to) - reached, 0)
        if room is None or room * rate > rand:
            reached += rand / rate
            break
        reached, rand = reached + room, rand - room * rate
    exact = (reached - start) * 10
    rounded = {"nearest": floor(exact + Fraction(1, 2)), "down": floor(exact), "up": ceil(exact)}
    assert bought(position, cents) == (rounded[position.tariff.rounding] if exact >= 1 else 0)
