from datetime import date
from decimal import Decimal

import pytest

from tariff_core import BillError, Choice, Supply, break_evens, find_tariff, rank
from tests.support.tariffs import made_up

AUGUST = date(2026, 8, 1)
LIFELINE = Choice(find_tariff("lifeline-20a"), Supply(20, 1))
DOMESTIC = Choice(find_tariff("domestic-1ph"), Supply(30, 1))


def test_lifeline_and_domestic_break_even_where_their_bills_cross():
    # 250 x 2.8776 + (x - 250) x 3.7813 = 175.02 + 30 x 12.84 + x x 2.5872 at x = 658.36.
    assert break_evens(DOMESTIC, LIFELINE, AUGUST) == [(6_584, LIFELINE, DOMESTIC)]
    for kwh, cheapest in [(658, LIFELINE), (659, DOMESTIC)]:
        assert rank([DOMESTIC, LIFELINE], [AUGUST], Decimal(kwh))[0][0] == cheapest


def test_two_tariffs_can_cross_twice():
    flat = Choice(made_up("blocks = [{ rate = 3 }]"))
    humped = Choice(
        made_up("blocks = [{ up_to = 100, rate = 2 }, { up_to = 300, rate = 4 }, { rate = 1 }]")
    )
    assert break_evens(flat, humped, AUGUST) == [(2_000, humped, flat), (3_500, flat, humped)]


def test_a_tariff_that_is_always_dearer_never_breaks_even():
    assert break_evens(DOMESTIC, DOMESTIC._replace(supply=Supply(60, 1)), AUGUST) == []


def test_water_is_not_compared_with_electricity():
    with pytest.raises(BillError, match="like with like"):
        rank([LIFELINE, Choice(find_tariff("knysna-water"))], [AUGUST], Decimal(10))
