from decimal import Decimal

import pytest

from tariff_core import differences, find_tariff, find_tariff_text, parse_tariff, shipped_ids
from tests.support.tariffs import TWO_BLOCKS, made_up, tariff_text, version_text


def next_july(body):
    new = parse_tariff(tariff_text() + version_text(body, "2027-07-01"))
    return {each.description: each for each in differences(made_up(), new)}


def test_an_ordinary_rise_is_shown_and_nothing_stands_out():
    found = next_july("blocks = [{ up_to = 100, rate = 2.16 }, { rate = 4.32 }]")
    assert found["R200 buys (kWh)"][2:4] == (Decimal("87.0"), Decimal("80.5"))
    assert found["blocks[2].rate"].percent == 8
    assert not any(each.stands_out for each in found.values())


def test_a_misplaced_decimal_stands_out():
    found = next_july(TWO_BLOCKS.replace("rate = 4", "rate = 43.2"))
    assert [name for name, each in found.items() if each.stands_out] == [
        "R1,000 buys (kWh)",
        "R5,000 buys (kWh)",
        "blocks[2].rate",
    ]


def test_a_business_charge_on_a_home_tariff_stands_out_though_it_is_billed():
    found = next_july(TWO_BLOCKS + '\nfixed = { collect = "billed", basic = 775.53 }')
    charge = found["Fixed charge a month at 60 A, with VAT"]
    assert (charge.old, charge.new, charge.stands_out) == (0, Decimal("891.86"), True)


def test_a_slip_in_one_season_is_shown_for_that_season():
    winter = '\n[[version.season]]\nname = "winter"\nmonths = [7]\nblocks = [{ rate = 0.25 }]'
    found = next_july(TWO_BLOCKS + winter)
    assert not found["R50 buys in January (kWh)"].stands_out
    assert found["R50 buys in July (kWh)"].stands_out


def test_two_new_versions_are_each_held_against_the_one_before():
    later = [version_text(f"blocks = [{{ rate = {n} }}]", f"202{n}-07-01") for n in (7, 8)]
    found = differences(made_up(), parse_tariff(tariff_text() + "".join(later)))
    assert [each[2:4] for each in found if each.description == "blocks[1].rate"] == [(2, 7), (7, 8)]


def test_a_removed_version_and_changes_at_the_top_are_shown():
    loaded = parse_tariff(tariff_text() + version_text(starts="2027-07-01"))
    found = differences(loaded, made_up(top='rounding = "down"'))
    assert [each[1:4] for each in found] == [
        ("rounding", None, "down"),
        ("This version", "loaded", None),
    ]


def test_a_changed_period_is_shown_as_it_is_written():
    text = find_tariff_text("small-tou")
    head, _, tail = text.rpartition('"17:00-19:00"')
    (found,) = [
        each
        for each in differences(parse_tariff(text), parse_tariff(f'{head}"17:30-19:00"{tail}'))
        if each.old != each.new
    ]
    assert found[1:4] == (
        "season[1].periods.weekday.peak",
        "06:00-09:00, 17:00-19:00",
        "06:00-09:00, 17:30-19:00",
    )


@pytest.mark.parametrize("name", shipped_ids())
def test_a_new_tariff_has_figures_to_check_and_an_unchanged_one_has_none(name):
    tariff = find_tariff(name)
    assert list(differences(None, tariff))
    assert not list(differences(tariff, tariff))
