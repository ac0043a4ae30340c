"""Prepaid water and drought stages, from the commands to the meter."""

import pytest

from tariff_core import find_tariff_text
from tests.support.tariffs import version_text
from vending import refusals
from vending.v1 import receipt_pb2
from vending.v1 import tariffs_pb2 as pb


def set_stage(site, stage, from_date="", *tariff_ids):
    request = pb.SetDroughtStageRequest(stage=stage, from_date=from_date, tariff_ids=tariff_ids)
    return site.admin.tariffs.SetDroughtStage(request)


def rate_above_25_kl(site):
    return site.buy(site.add_meter("knysna-water"), 70_000).lines[-1].rate


def test_water_is_sold_with_its_free_kilolitres_and_loads_on_the_meter(site, cli):
    assert cli("tariff", "load", "knysna-water-indigent").status == 0
    number = site.add_meter("knysna-water-indigent")
    meter = site.meter(number)

    # 6 kl free, 6 x 14.66 and 13 x 24.18 are R462.65 with VAT.
    first = site.buy(number, 46_265)
    assert cli("drought", "set", 3, "--from", "2026-07-16").status == 0
    site.clock.set("2026-07-16 00:00")
    # 2 x 36.28 x 1.25 are R104.31 with VAT.
    second = site.buy(number, 10_431)

    tokens = [*first.tokens, *second.tokens]
    assert (first.unit, second.lines[0].rate) == ("kl", "45.35")
    assert [(token.kind, token.units) for token in tokens] == [
        (receipt_pb2.TOKEN_KIND_FREE, "6.0"),
        (receipt_pb2.TOKEN_KIND_PAID, "19.0"),
        (receipt_pb2.TOKEN_KIND_PAID, "2.0"),
    ]
    assert {meter.enter(token.digits, site.clock.now).status for token in tokens} == {"accepted"}
    assert (meter.credit_tenths("water"), meter.credit_tenths("electricity")) == (270, 0)


def test_a_stage_holds_from_its_day_until_the_next_and_can_be_replaced(sqlite_site, cli):
    site = sqlite_site
    site.load_tariffs("knysna-water")
    set_stage(site, 0, "2026-09-01")
    set_stage(site, 1, "2026-08-01")
    (warning,) = set_stage(site, 2, "2026-08-01").warnings
    assert "still changes to stage 0 on 2026-09-01" in warning
    rates = []
    for time in ("2026-07-31 23:59", "2026-08-01 00:00", "2026-09-01 00:00"):
        site.clock.set(time)
        rates.append(rate_above_25_kl(site))
    assert rates == ["36.28", "41.722", "36.28"]
    assert [line.split() for line in cli("drought", "list").out.splitlines()[1:]] == [
        ["knysna-water", "2026-08-01", "2"],
        ["knysna-water", "2026-09-01", "none"],
    ]


def test_a_stage_set_after_sales_says_that_they_keep_their_price(sqlite_site):
    sqlite_site.load_tariffs("knysna-water")
    rate_above_25_kl(sqlite_site)
    assert "keep their price" in set_stage(sqlite_site, 1).warnings[0]


def test_a_stage_is_set_on_all_the_tariffs_or_on_none(sqlite_site):
    site = sqlite_site
    with pytest.raises(refusals.UnknownTariff, match="No loaded tariff has drought stages"):
        set_stage(site, 1)
    site.load_tariffs("knysna-water", "knysna-water-indigent", "beyers-naude-water-example")
    with pytest.raises(refusals.CannotPrice, match="no drought stage 2: choose from 1"):
        set_stage(site, 2, "", "knysna-water", "beyers-naude-water-example")
    with pytest.raises(refusals.NotPermitted):
        site.supervisor.tariffs.SetDroughtStage(pb.SetDroughtStageRequest(stage=1))
    assert rate_above_25_kl(site) == "36.28"
    assert len(set_stage(site, 1).stages) == 3


def test_a_new_version_that_forgets_the_stage_in_force_is_warned_of(sqlite_site):
    sqlite_site.load_tariffs("knysna-water")
    set_stage(sqlite_site, 2)
    file = pb.TariffSource(
        text=find_tariff_text("knysna-water") + version_text(starts="2027-07-01")
    )
    (change,) = sqlite_site.admin.tariffs.LoadTariffs(pb.LoadTariffsRequest(files=[file])).changes
    assert "Drought stage 2 is in force on 2027-07-01" in change.warnings[-1]
