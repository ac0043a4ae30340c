import json

import pytest

from tariff_core import find_tariff_text
from tests.support.tariffs import TWO_BLOCKS, tariff_text, version_text
from vending import refusals
from vending.domain.catalogue import TariffFile
from vending.domain.journal import Event
from vending.v1 import approvals_pb2
from vending.v1 import tariffs_pb2 as pb

# The site's clock starts on 15 July 2026.
HOME = tariff_text()
DEARER = "blocks = [{ rate = 4 }]"


def sources(*texts):
    return [pb.TariffSource(name="home.toml", text=text) for text in texts]


def load(site, *texts):
    return site.admin.tariffs.LoadTariffs(pb.LoadTariffsRequest(files=sources(*texts)))


def approve(client, response, reference="Resolution 12"):
    request = approvals_pb2.ApproveRequest(
        approval_id=response.approval.approval_id, reference=reference
    )
    return client.approvals.Approve(request).approval


def sell(site):
    """The units that R23 buys on a new meter."""
    return site.buy(site.add_meter("made-up"), 2_300).paid_units


def test_a_version_that_has_priced_a_sale_can_be_neither_edited_nor_removed(site):
    load(site, HOME)
    assert sell(site) == "10.0"
    for text in (tariff_text(DEARER), tariff_text(vat=16), tariff_text(starts="2026-07-02")):
        with pytest.raises(refusals.TariffInUse, match="from 2026-07-01 has priced sales"):
            load(site, text)
    assert sell(site) == "10.0"


def test_a_version_that_has_priced_nothing_can_be_mended_or_withdrawn(sqlite_site):
    site = sqlite_site
    load(site, tariff_text(DEARER))
    load(site, HOME + version_text(DEARER, "2026-08-01"))
    assert sell(site) == "10.0"
    load(site, "# Withdrawn.\n" + HOME.replace("rate = 2 ", "rate = 2.00 "))
    site.clock.set("2026-08-01 00:00")
    assert sell(site) == "10.0"


def test_a_new_version_takes_over_at_midnight_site_time(sqlite_site):
    site = sqlite_site
    (change,) = load(site, HOME + version_text(DEARER, "2027-07-01")).changes
    assert not change.warnings
    site.clock.set("2027-06-30 23:59")
    assert sell(site) == "10.0"
    site.clock.advance(minutes=1)
    assert sell(site) == "5.0"


def test_a_version_that_is_loaded_late_points_to_the_sales_that_it_missed(site):
    last_year = tariff_text(starts="2025-07-01")
    load(site, last_year)
    sell(site)
    (change,) = load(site, last_year + version_text(DEARER)).changes
    (warning,) = change.warnings
    assert "since 2026-07-01" in warning
    assert "vending correct" in warning
    assert sell(site) == "5.0"


def test_a_rise_on_another_day_than_1_july_is_warned_of_once(sqlite_site):
    risen = HOME + version_text(DEARER, "2027-01-01")
    (warning,) = load(sqlite_site, risen).changes[0].warnings
    assert "Prices rise on 2027-01-01" in warning
    (event,) = [each for each in sqlite_site.every(Event) if each.action == "tariff_loaded"]
    assert json.loads(event.details) == {"text": risen, "warnings": [warning]}
    fallen = risen + version_text(TWO_BLOCKS, "2027-03-01")
    assert not load(sqlite_site, fallen).changes[0].warnings


def test_loose_ends_are_warned_of(sqlite_site):
    text = tariff_text(top='capacity = { amps = [20], above = "big" }', starts="2026-08-01")
    too_early, missing = load(sqlite_site, text).changes[0].warnings
    assert "no prices before 2026-08-01" in too_early
    assert "big, which is not loaded" in missing


def test_what_accounts_and_old_sales_depend_on_cannot_change(sqlite_site):
    site = sqlite_site
    load(site, HOME)
    site.add_meter("made-up")
    billed = HOME + version_text(TWO_BLOCKS + "\ndemand = { rate = 100 }", "2027-07-01")
    for text in (billed, tariff_text(top='unit = "kl"'), tariff_text(top='currency = "NAD"')):
        with pytest.raises(refusals.TariffInUse, match="under a new id"):
            load(site, text)
    load(site, tariff_text(top='rounding = "down"'))
    sell(site)
    with pytest.raises(refusals.TariffInUse, match="change its rounding"):
        load(site, HOME)


def test_one_bad_file_loads_none(sqlite_site):
    broken = tariff_text("blocks = [{ rate = -1 }]", tariff_id="other")
    with pytest.raises(refusals.InvalidTariff, match=r"home.toml: version\[1\].blocks\[1\].rate"):
        load(sqlite_site, HOME, broken)
    with pytest.raises(refusals.InvalidTariff, match="Two of the files"):
        load(sqlite_site, HOME, tariff_text(DEARER))
    with pytest.raises(refusals.InvalidRequest, match="1 to 100"):
        load(sqlite_site)
    with pytest.raises(refusals.NotPermitted):
        sqlite_site.supervisor.tariffs.LoadTariffs(pb.LoadTariffsRequest(files=sources(HOME)))
    assert sqlite_site.get(TariffFile, "made-up") is None


def test_a_preview_shows_what_a_load_would_and_stores_nothing(sqlite_site):
    request = pb.PreviewTariffsRequest(files=sources(HOME))
    preview = sqlite_site.auditor.tariffs.PreviewTariffs(request)
    assert sqlite_site.get(TariffFile, "made-up") is None
    assert preview.changes == load(sqlite_site, HOME).changes


def test_with_sign_off_a_version_sells_only_after_a_second_person_approves(site):
    load(site, HOME)
    site.configure(tariff_sign_off=True)
    asked = load(site, HOME + version_text("blocks = [{ rate = 20 }]", "2026-07-10"))
    assert "R200 buys (kWh) 87.0 8.7 -90.0% <- check" in " ".join(asked.approval.details.split())
    assert sell(site) == "10.0"
    with pytest.raises(refusals.SecondPersonNeeded):
        approve(site.admin, asked)
    with pytest.raises(refusals.InvalidRequest, match="reference"):
        approve(site.supervisor, asked, reference="")

    assert "vending correct" in approve(site.supervisor, asked).outcome

    assert sell(site) == "1.0"
    shown = site.auditor.tariffs.GetTariff(pb.GetTariffRequest(tariff_id="made-up")).tariff
    assert (shown.loaded_by, shown.approval_id) == ("admin", asked.approval.approval_id)


def test_an_approval_is_checked_against_what_happened_while_it_waited(sqlite_site):
    site = sqlite_site
    load(site, HOME)
    site.configure(tariff_sign_off=True)
    edit = load(site, tariff_text(DEARER))
    first, second = (
        load(site, HOME + version_text(DEARER, f"{year}-07-01")) for year in (2027, 2028)
    )
    sell(site)
    with pytest.raises(refusals.TariffInUse):
        approve(site.supervisor, edit)
    approve(site.supervisor, first)
    with pytest.raises(refusals.TariffChanged):
        approve(site.supervisor, second)


def test_a_file_that_changes_nothing_needs_no_approval(sqlite_site):
    sqlite_site.configure(tariff_sign_off=True)
    response = load(sqlite_site, find_tariff_text("lifeline-20a"))
    assert response.changes[0].kind == pb.TARIFF_CHANGE_KIND_UNCHANGED
    assert not response.HasField("approval")


def test_the_commands_load_list_and_show(sqlite_site, cli, tmp_path):
    file = tmp_path / "home.toml"
    file.write_text(HOME + version_text(DEARER, "2027-01-01"), encoding="utf-16")
    assert "Nothing was loaded" in cli("tariff", "load", file, "--dry-run").out
    assert "No tariff 'made-up' is loaded" in cli("tariff", "show", "made-up").err
    loaded = cli("tariff", "load", file, "small-tou").out
    assert "Warning: Prices rise on 2027-01-01" in loaded
    assert loaded.endswith("Loaded made-up, small-tou.\n")
    listed = " ".join(cli("tariff", "list").out.split())
    assert "made-up kWh 2026-07-01 2027-01-01 Made up" in listed
    assert cli("tariff", "show", "made-up").out == file.read_text(encoding="utf-16")
    sqlite_site.configure(tariff_sign_off=True)
    assert "vending approval approve" in cli("tariff", "load", "knysna-water").out


def test_free_units_that_no_token_can_carry_are_refused(sqlite_site):
    text = find_tariff_text("centlec-indigent").replace("units = 50", "units = 2000000")

    with pytest.raises(refusals.InvalidTariff, match=r"at most 1820162\.4"):
        sqlite_site.admin.tariffs.LoadTariffs(pb.LoadTariffsRequest(files=[{"text": text}]))
