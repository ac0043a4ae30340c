"""A meter file that comes after sales, edits and work on meters."""

import pytest

from tests.support.books import findings
from tests.support.engineering import from_the_store, typed, work
from tests.support.imports import METERS_HEADER, imported, meter_line, meter_number, said
from vending.domain.accounts import Account
from vending.v1.accounts_pb2 import UpdateAccountRequest
from vending.v1.sales_pb2 import ClaimFreeUnitsRequest

METER = meter_number(1)


def test_no_file_undoes_the_key_that_a_swap_gave(site):
    new = meter_number(2)
    imported(site, "meters", METERS_HEADER, meter_line(1))
    work(site, "SwapMeter", METER, new_meter_number=new, ti=5)

    # The billing system has changed the meter's number, and nothing else.
    report = imported(site, "meters", METERS_HEADER, meter_line(1).replace(METER, new))

    assert typed(site, from_the_store(new, ti=5), site.buy(new, 10000).tokens) == ["accepted"]
    assert "keeps its newer key" in said(report.notes)


@pytest.mark.parametrize("claimed", [True, False])
def test_a_file_mended_after_a_claim_or_an_edit_leaves_the_audit_clean(sqlite_site, claimed):
    site, header = sqlite_site, f"{METERS_HEADER},fixed_paid_through"
    imported(site, "meters", header, meter_line(tariff="centlec-indigent", more=",2026-07"))
    if claimed:
        site.till.sales.ClaimFreeUnits(ClaimFreeUnitsRequest(meter_number=METER))
    else:
        site.admin.accounts.UpdateAccount(UpdateAccountRequest(account="A1", geysers=1))

    imported(site, "meters", header, meter_line(tariff="tshwane-domestic", more=",2026-07"))

    assert findings(site) == []


def test_a_clock_that_is_behind_takes_no_units_off_the_next_month(sqlite_site):
    site, header = sqlite_site, f"{METERS_HEADER},month_units"
    imported(site, "meters", header, meter_line(more=",100"))
    site.clock.set("2026-08-01 00:00:01")
    site.buy(METER, 10000)
    site.clock.set("2026-07-31 23:59:59")

    imported(site, "meters", header, meter_line(more=",90"))

    assert site.get(Account, "A1").month_tenths == 302
    assert findings(site) == []
