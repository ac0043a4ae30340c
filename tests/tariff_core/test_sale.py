from datetime import date
from decimal import Decimal

import pytest

from tariff_core import (
    AmountTooLow,
    Deduction,
    NoSuchStage,
    NotPrepaid,
    NoVersion,
    Position,
    cost_cents,
    find_tariff,
    format_units,
    free_value_cents,
    least_payment,
    parse_units,
    payment_for,
    price_sale,
)
from tests.support.tariffs import TWO_BLOCKS, made_up

DAY = date(2026, 12, 10)
AT_SALE = TWO_BLOCKS + '\nfixed = { collect = "at_sale", basic = 50, max_percent = 40 }'
FREE = TWO_BLOCKS + "\nfree = { units = 60 }"


def at(tariff=None, day=DAY, **state):
    return Position(tariff or made_up(), day, **state)


def debt(balance_cents, percent):
    return Deduction(balance_cents, Decimal(percent))


def test_a_payment_buys_block_by_block():
    sale = price_sale(at(bought_tenths=400), 23_000)
    # 60 units at R2.30 are R138, and the other R92 buys 20 at R4.60.
    assert sale.blocks == ((1, 600, 2, 13_800), (2, 200, 4, 9_200))
    assert (sale.paid_tenths, sale.vat_cents) == (800, 3_000)


@pytest.mark.parametrize(
    ("rounding", "cents", "tenths"),
    [
        ("nearest", 1_000, 43),  # 43.48 tenths
        ("nearest", 1_001, 44),  # 43.52
        ("down", 1_011, 43),  # 43.96
        ("up", 990, 44),  # 43.04
        ("up", 989, 43),  # exactly 43
    ],
)
def test_units_are_rounded_by_the_tariffs_rule(rounding, cents, tenths):
    tariff = made_up(top=f'rounding = "{rounding}"')
    assert price_sale(at(tariff), cents).paid_tenths == tenths


def test_half_a_tenth_rounds_up():
    assert price_sale(at(made_up(vat=0)), 50).paid_tenths == 3


def test_a_few_cents_past_a_block_merge_into_its_line():
    assert price_sale(at(), 23_010).blocks == ((1, 1_000, 2, 23_010),)


def test_debts_take_their_share_of_the_whole_payment_in_order_and_carry_no_vat():
    sale = price_sale(at(debts=(debt(500, 50), debt(90_000, "33.3"))), 9_999)
    assert sale.debt_cents == (500, 3_329)
    assert (sale.energy_cents, sale.vat_cents) == (6_170, 805)


def test_fixed_charges_stop_at_their_own_limit_and_carry_vat():
    sale = price_sale(at(made_up(AT_SALE), fixed_owed_cents=11_500), 11_500)
    assert (sale.fixed_cents, sale.energy_cents, sale.vat_cents) == (4_600, 6_900, 1_500)


@pytest.mark.parametrize(("limit", "taken"), [(90, (7_000, 2_000, 0)), (75, (7_000, 500, 0))])
def test_deductions_together_leave_something_for_light(limit, taken):
    position = at(
        made_up(AT_SALE),
        debts=(debt(90_000, 70), debt(90_000, 70)),
        fixed_owed_cents=5_750,
        deduction_limit_percent=limit,
    )
    sale = price_sale(position, 10_000)
    assert (*sale.debt_cents, sale.fixed_cents) == taken


def test_free_units_cost_nothing_and_move_the_account_along_the_blocks():
    sale = price_sale(at(made_up(FREE), free_due=True), 13_800)
    assert sale.free_tenths == 600
    assert sale.blocks == ((1, 400, 2, 9_200), (2, 100, 4, 4_600))


def test_free_units_are_valued_at_the_claim_rate_or_else_at_their_blocks():
    assert free_value_cents(at(made_up(FREE), bought_tenths=700), 600) == 30 * 200 + 30 * 400
    assert free_value_cents(at(find_tariff("indigent-20a")), 700) == 26_469  # 70 x 3.7813


@pytest.mark.parametrize("rounding", ["nearest", "down", "up"])
def test_under_a_tenth_is_refused_with_the_least_amount_that_would_do(rounding):
    position = at(made_up(top=f'rounding = "{rounding}"'), debts=(debt(90_000, 50),))
    with pytest.raises(AmountTooLow, match=r"pay at least R0\.45\.") as refusal:
        price_sale(position, 44)
    assert refusal.value.minimum_cents == least_payment(position) == 45
    assert price_sale(position, 45).paid_tenths == 1


def test_a_block_at_no_charge_comes_with_any_payment():
    tariff = made_up("blocks = [{ up_to = 6, rate = 0 }, { rate = 20 }]")
    assert price_sale(at(tariff), 2_300).blocks == ((1, 60, 0, 0), (2, 10, 20, 2_300))


@pytest.mark.parametrize(("month", "rate"), [(8, "3.2201"), (9, "2.5277")])
def test_a_season_replaces_the_blocks_in_its_months(month, rate):
    position = at(find_tariff("centlec-domestic-example"), date(2026, month, 1))
    assert price_sale(position, 10_000).blocks[0].rate == Decimal(rate)


def test_a_version_holds_from_its_first_day():
    tariff = find_tariff("commercial-20a")
    days = (date(2026, 6, 30), date(2026, 7, 1))
    rates = [str(price_sale(at(tariff, day), 10_000).blocks[0].rate) for day in days]
    assert rates == ["4.0664", "4.3917"]


def test_a_day_before_the_first_version_is_refused():
    with pytest.raises(NoVersion, match="starts on 2026-07-01"):
        price_sale(at(day=date(2026, 6, 30)), 10_000)


@pytest.mark.parametrize("name", ["small-tou", "bulk-mv", "streetlights", "availability"])
def test_a_tariff_that_needs_a_bill_is_not_sold_by_token(name):
    with pytest.raises(NotPrepaid):
        price_sale(at(find_tariff(name)), 10_000)


def test_city_powers_published_example_comes_out():
    # 800 kWh and a month's R200 are published as R2,360.57 before VAT.
    position = at(find_tariff("city-power-high"), fixed_owed_cents=23_000)
    total_cents = cost_cents(position, 8_000) + 23_000
    sale = price_sale(position, total_cents)
    assert (sale.paid_tenths, total_cents - sale.vat_cents) == (8_000, 236_057)


def test_the_reverse_question_allows_for_deductions_and_rounding():
    # 49.95 units round to 50, and cost R114.885. A debt takes the other half.
    assert payment_for(at(debts=(debt(90_000, 50),)), 500) == 2 * 11_489 - 1


@pytest.mark.parametrize(
    ("stage", "rate"), [(0, "36.28"), (1, "39.908"), (2, "41.722"), (3, "45.35")]
)
def test_knysnas_drought_stages_raise_only_what_is_above_25_kl(stage, rate):
    position = at(find_tariff("knysna-water"), bought_tenths=240, drought_stage=stage)
    rates = [line.rate for line in price_sale(position, 10_000).blocks]
    assert rates == [Decimal("24.18"), Decimal(rate)]


def test_a_drought_stage_that_starts_inside_a_block_splits_it():
    position = at(find_tariff("knysna-water-commercial"), bought_tenths=240, drought_stage=3)
    lines = [line[:3] for line in price_sale(position, 6_903).blocks]
    assert lines == [(2, 10, Decimal("26.68")), (2, 10, Decimal("33.35"))]


def test_dr_beyers_naudes_drought_raises_every_block_by_a_fifth():
    position = at(find_tariff("beyers-naude-water-example"), drought_stage=1)
    assert [line.rate for line in price_sale(position, 90_000).blocks] == [12, 18, 24]


def test_a_drought_stage_that_the_tariff_lacks_is_named():
    with pytest.raises(NoSuchStage, match="no drought stage 4: choose from 1, 2, 3"):
        find_tariff("knysna-water").check_drought_stage(4, DAY)


@pytest.mark.parametrize("text", ["58.4", "58,4", " 58.40 "])
def test_units_are_read_with_either_decimal_mark(text):
    assert format_units(parse_units(text)) == "58.4"


@pytest.mark.parametrize("text", ["", "-1", "1,000", "58.45", "1e3", "nan"])
def test_units_are_never_rounded_or_guessed(text):
    with pytest.raises(ValueError, match="not a number of units"):
        parse_units(text)
