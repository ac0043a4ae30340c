from datetime import date

import pytest

from tariff_core import (
    CapacityError,
    Supply,
    check_supply,
    find_tariff,
    monthly_fixed_cents,
    tariff_for_capacity,
)
from tests.support.tariffs import made_up

JULY = date(2026, 7, 1)
NAMES = ["lifeline-20a", "domestic-1ph", "domestic-3ph", "commercial", "commercial-20a"]
TARIFFS = {name: find_tariff(name) for name in NAMES}


@pytest.mark.parametrize(
    ("name", "day", "supply", "cents"),
    [
        ("domestic-1ph", JULY, Supply(30, 1), 64_425),  # (175.02 + 30 x 12.84) x 1.15
        ("domestic-1ph", JULY, Supply(30, 1, geysers=2), 115_513),  # and 2 x 222.12
        ("domestic-1ph", date(2026, 6, 1), Supply(30, 1), 66_210),  # (182.74 + 30 x 13.10) x 1.15
        ("commercial", JULY, Supply(30, 3), 186_965),  # 20.7 kVA: (258.68 + 90 x 15.19) x 1.15
        ("commercial", JULY, Supply(40, 3), 298_808),  # 27.6 kVA: (775.53 + 120 x 15.19) x 1.15
        ("commercial", JULY, Supply(80, 3), 524_168),  # 55.2 kVA: (912.38 + 240 x 15.19) x 1.15
        ("commercial", date(2026, 6, 1), Supply(30, 3), 0),  # before its first version
        ("lifeline-20a", JULY, Supply(20, 1), 0),
    ],
)
def test_a_months_fixed_charge_goes_by_size_and_version(name, day, supply, cents):
    assert monthly_fixed_cents(TARIFFS[name], day, supply) == cents


@pytest.mark.parametrize(
    ("name", "amps", "after"),
    [
        ("domestic-1ph", 60, "domestic-1ph"),
        ("domestic-1ph", 20, "lifeline-20a"),
        ("lifeline-20a", 40, "domestic-1ph"),
        ("commercial-20a", 30, "commercial"),
    ],
)
def test_a_size_beyond_the_list_moves_the_account_to_the_neighbouring_tariff(name, amps, after):
    assert tariff_for_capacity(TARIFFS[name], Supply(amps, 1), TARIFFS).id == after


@pytest.mark.parametrize(
    ("name", "supply", "offer"),
    [
        ("domestic-1ph", Supply(45, 1), "choose 20, 30, 40, 50 or 60 A"),
        ("lifeline-20a", Supply(80, 1), "choose 20, 30, 40, 50 or 60 A"),
        ("commercial", Supply(20, 3), "choose 30, 40, 50 or 60 A"),
        ("domestic-3ph", Supply(40, 3), "choose 30 A"),
    ],
)
def test_a_size_that_no_tariff_lists_is_refused_with_those_on_offer(name, supply, offer):
    with pytest.raises(CapacityError, match=offer):
        tariff_for_capacity(TARIFFS[name], supply, TARIFFS)


def test_a_neighbour_that_is_not_loaded_is_named():
    with pytest.raises(CapacityError, match="or load tariff domestic-1ph"):
        tariff_for_capacity(TARIFFS["lifeline-20a"], Supply(30, 1), {})


def test_a_tariff_with_no_capacity_takes_any_size():
    assert tariff_for_capacity(made_up(), Supply(77, 3), {}).id == "made-up"


def test_an_existing_supply_may_be_of_any_size_within_the_phases_and_the_cap():
    tariff = TARIFFS["domestic-1ph"]
    check_supply(tariff, Supply(80, 1))
    with pytest.raises(CapacityError, match="is for 1-phase supplies"):
        check_supply(tariff, Supply(30, 3))
    with pytest.raises(CapacityError, match="stops at 25 kVA"):
        check_supply(tariff, Supply(110, 1))
