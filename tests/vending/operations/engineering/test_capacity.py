from datetime import date

import pytest

from tests.support.books import findings, flat_tariff
from tests.support.engineering import call, typed, work
from vending import refusals
from vending.domain.accounts import Account, SupplyChange


def change(site, number, amps):
    return work(site, "ChangeCapacity", number, amps=amps)


def supply(site, number):
    meter = work(site, "GetMeter", number).meter
    return meter.tariff_id, meter.amps, meter.pending_amps


def waiting(site):
    decreases = call(site.auditor, "ListUnconfirmedDecreases").decreases
    return [(d.meter_number, d.amps, d.pending_amps, d.issued_by) for d in decreases]


def test_an_increase_counts_at_once_and_moves_the_account_up_a_tariff(site):
    number = site.add_meter("lifeline-20a")
    meter = site.meter(number)

    response = change(site, number, 60)

    assert typed(site, meter, response.tokens) == ["accepted"]
    assert meter.display.power_limit_watts == response.tokens[0].watts == 13800
    assert supply(site, number) == ("domestic-1ph", 60, 0)
    assert site.buy(number, 10000).tariff_id == "domestic-1ph"
    assert [(c.old_amps, c.amps) for c in site.every(SupplyChange)] == [(20, 60)]
    assert waiting(site) == []


def test_a_decrease_counts_only_when_it_is_confirmed(site):
    number = site.add_meter("domestic-1ph", 60)

    change(site, number, 20)
    assert supply(site, number) == ("domestic-1ph", 60, 20)
    assert waiting(site) == [(number, 60, 20, "technician")]

    work(site, "ConfirmCapacity", number, amps=20)
    assert supply(site, number) == ("lifeline-20a", 20, 0)
    assert waiting(site) == []
    assert findings(site) == []
    with pytest.raises(refusals.NothingToConfirm):
        work(site, "ConfirmCapacity", number)


def test_a_hoarded_high_limit_is_used_up_before_the_decrease(sqlite_site):
    site = sqlite_site
    number = site.add_meter("domestic-1ph", 30)
    meter, hoarded = site.meter(number), change(site, number, 60).tokens

    tokens = change(site, number, 30).tokens

    assert [token.watts for token in tokens] == [13800, 6900]
    assert work(site, "GetMeter", number).unconfirmed_tokens == tokens
    assert typed(site, meter, [*tokens, *hoarded]) == ["accepted", "accepted", "used"]
    assert meter.display.power_limit_watts == 6900
    work(site, "ConfirmCapacity", number)
    assert [token.watts for token in change(site, number, 40).tokens] == [9200]


def test_a_limit_under_an_earlier_key_is_given_again_only_if_that_key_comes_back(sqlite_site):
    site = sqlite_site
    number = site.add_meter("domestic-1ph", 30)
    change(site, number, 60)
    work(site, "ChangeMeterKey", number, ti=2)
    assert [token.watts for token in change(site, number, 40).tokens] == [0, 0, 0, 0, 9200]
    work(site, "ConfirmCapacity", number)

    work(site, "ChangeMeterKey", number, ti=1)
    work(site, "ConfirmKeyChange", number)

    assert [token.watts for token in change(site, number, 30).tokens] == [13800, 6900]


def test_only_the_latest_decrease_can_be_confirmed(sqlite_site):
    site = sqlite_site
    number = site.add_meter("domestic-1ph", 60)
    change(site, number, 30)
    change(site, number, 40)

    with pytest.raises(refusals.NothingToConfirm, match="is 40 A, not 30 A"):
        work(site, "ConfirmCapacity", number, amps=30)
    assert waiting(site) == [(number, 60, 40, "technician")]
    assert work(site, "ConfirmCapacity", number).meter.amps == 40


def test_the_present_size_withdraws_a_decrease_even_if_the_tariff_does_not_list_it(sqlite_site):
    site = sqlite_site
    number = site.add_meter("domestic-1ph", 80)
    change(site, number, 30)

    assert [token.watts for token in change(site, number, 80).tokens] == [6900, 18404]
    assert work(site, "ConfirmCapacity", number).meter.amps == 80


def test_this_months_fixed_charge_is_at_the_size_of_its_first_day(sqlite_site):
    site = sqlite_site
    site.load_tariffs(
        'id = "by-size"\nname = "By size"\n[[version]]\nfrom = 2026-01-01\nvat_percent = 0\n'
        'blocks = [{ rate = 1 }]\nfixed = { collect = "at_sale", per_amp = 1 }\n'
    )
    number = site.add_meter("by-size", 30)

    change(site, number, 45)
    site.clock.set("2026-08-02 09:00")

    assert site.buy(number, 20000).fixed_cents == 3000 + 4500


def test_a_planned_move_does_not_put_a_large_supply_on_a_small_tariff(sqlite_site):
    site = sqlite_site
    number = site.add_meter(
        "indigent-20a", next_tariff_id="lifeline-20a", next_tariff_on=date(2026, 8, 1)
    )

    change(site, number, 60)
    site.clock.set("2026-08-02 09:00")

    assert supply(site, number) == ("domestic-1ph", 60, 0)


@pytest.mark.parametrize(
    ("tariff", "amps", "phases", "wanted", "refusal", "cause"),
    [
        ("lifeline-20a", 20, 1, 45, refusals.CapacityNotOffered, "20, 30, 40, 50 or 60 A"),
        ("domestic-3ph", 30, 3, 60, refusals.CapacityNotOffered, "choose 30 A"),
        ("lifeline-20a", 20, 1, -30, refusals.InvalidRequest, "amps must be"),
        ("tshwane-domestic", 20, 1, 10_001, refusals.InvalidRequest, "amps must be"),
        ("knysna-water", 0, 1, 20, refusals.WrongKindOfSupply, "water"),
    ],
)
def test_a_size_that_cannot_be_set_changes_nothing(
    sqlite_site, tariff, amps, phases, wanted, refusal, cause
):
    site = sqlite_site
    site.load_tariffs("knysna-water")
    number = site.add_meter(tariff, amps, phases)
    before = site.every(Account)

    with pytest.raises(refusal, match=cause):
        change(site, number, wanted)

    assert site.every(Account) == before
    assert not work(site, "ListMeterTokens", number).records


def test_an_account_is_not_moved_to_a_tariff_that_cannot_sell_yet(sqlite_site):
    site = sqlite_site
    site.clock.set("2026-06-15 10:00")
    number = site.add_meter("commercial-20a")

    assert work(site, "GetMeter", number).offered_amps == [20]
    with pytest.raises(refusals.CapacityNotOffered, match="no version"):
        change(site, number, 30)
    site.clock.set("2026-07-01 00:00")
    assert work(site, "GetMeter", number).offered_amps == [20, 30, 40, 50, 60]


@pytest.mark.parametrize("above", ["small-tou", "knysna-water"])
def test_a_new_size_never_leads_to_a_tariff_that_the_meter_cannot_buy_on(sqlite_site, above):
    site = sqlite_site
    capacity = f'capacity = {{ amps = [20], above = "{above}" }}\n'
    site.load_tariffs(above, capacity + flat_tariff())
    number = site.add_meter("flat")

    with pytest.raises(refusals.CapacityNotOffered, match="does not sell kWh by token"):
        change(site, number, 60)
