import pytest

from tests.support.books import findings
from tests.support.site import SGC
from tests.support.tills import call
from vending import refusals
from vending.domain.catalogue import Campaign
from vending.v1.engineering_pb2 import ListFaultsRequest


def start_campaign(site, from_krn, to_krn):
    site.add_key(bytes([to_krn] * 20), krn=to_krn)
    site.put(Campaign(to_krn, f"{SGC}/{from_krn}/2014", f"{SGC}/{to_krn}/2014", 255, 0))


def collect(site, number):
    return call(site.till, "CollectKeyChange", meter_number=number)


def acknowledge(site, number, token):
    return call(site.till, "AcknowledgeKeyChange", meter_number=number, last_token=token.digits)


def test_a_key_change_is_collected_with_no_purchase_and_repeated_until_acknowledged(sqlite_site):
    site = sqlite_site
    number = site.add_meter()
    meter = site.meter(number)
    assert not collect(site, number).tokens
    start_campaign(site, 1, 2)

    change = collect(site, number)

    assert (len(change.tokens), len(change.notices)) == (4, 1)
    assert collect(site, number) == change
    assert site.buy(number, 1000).tokens[:4] == change.tokens[:]
    for token in change.tokens:
        meter.enter(token.digits, site.clock.now)
    confirmed = [acknowledge(site, number, change.tokens[-1]).was_pending for _ in range(2)]
    assert confirmed == [True, False]
    (paid,) = site.buy(number, 1000).tokens
    assert meter.enter(paid.digits, site.clock.now).status == "accepted"
    assert findings(site) == []


def test_acknowledging_one_key_change_does_not_confirm_a_later_one(sqlite_site):
    site = sqlite_site
    number = site.add_meter()
    start_campaign(site, 1, 2)
    seen = collect(site, number).tokens
    start_campaign(site, 2, 3)
    collect(site, number)

    with pytest.raises(refusals.NotTheLastKeyChange):
        acknowledge(site, number, seen[-1])

    assert len(site.buy(number, 1000).tokens) == 9


def test_a_token_is_verified_for_its_own_meter_and_its_key(sqlite_site):
    site = sqlite_site
    number, neighbour = site.add_meter(), site.add_meter()
    (token,) = site.buy(number, 10000).tokens

    def verify(meter_number, digits=token.digits):
        return call(site.till, "VerifyToken", meter_number=meter_number, digits=digits)

    found = verify(number, "-".join([token.digits[:10], token.digits[10:]]))
    assert (found.token, found.local_time, found.key_changed) == (token, "2026-07-15 10:00", False)
    assert not verify(neighbour).issued
    with pytest.raises(refusals.InvalidRequest):
        verify(number, token.digits[1:])
    start_campaign(site, 1, 2)
    change = collect(site, number)
    assert verify(number).key_changed
    assert not verify(number, change.tokens[0].digits).key_changed


def test_a_customers_complaint_reaches_the_technicians_list(sqlite_site):
    site = sqlite_site
    fields = {"meter_number": site.add_meter(), "description": "Blank display"}

    answer = call(site.till, "ReportCustomerFault", **fields, contact="next door")

    (fault,) = site.technician.engineering.ListFaults(ListFaultsRequest()).faults
    assert fault.fault_id == answer.fault_id
    assert fault.description == "Blank display (contact: next door)"
    assert findings(site) == []
