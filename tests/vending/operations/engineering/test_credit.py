import pytest

import sts_sim
from tests.support.books import findings
from tests.support.engineering import (
    DES_KEY,
    NEXT_KEY,
    OTHER_SPARE,
    SPARE,
    approve,
    call,
    from_the_store,
    typed,
    work,
)
from tests.support.site import SGC, VENDING_KEY
from vending import refusals
from vending.domain.accounts import Account
from vending.domain.tokens import Token
from vending.v1.approvals_pb2 import ApproveRequest, GetApprovalRequest
from vending.v1.sales_pb2 import CancelSaleRequest


def replace(site, number, token):
    return work(site, "ReplaceToken", number, digits=token.digits)


def lose_older_tokens(site, number, meter, ti=2):
    typed(site, meter, work(site, "ChangeMeterKey", number, ti=ti).tokens)
    work(site, "ConfirmKeyChange", number)


def decode(site, number, digits):
    return work(site, "DecodeToken", number, digits=digits)


def test_a_free_issue_exists_only_once_a_second_person_approves(site):
    number = site.add_meter()
    meter = site.meter(number)
    asked = work(site, "IssueFreeCredit", number, units="25", reason="Outage")
    own = call(site.admin, "IssueFreeCredit", meter_number=number, units="25").approval

    with pytest.raises(refusals.NotPermitted):
        site.technician.approvals.Approve(ApproveRequest(approval_id=asked.approval.approval_id))
    with pytest.raises(refusals.SecondPersonNeeded):
        site.admin.approvals.Approve(ApproveRequest(approval_id=own.approval_id))
    assert site.every(Token) == []

    approve(site, asked)
    request = GetApprovalRequest(approval_id=asked.approval.approval_id)
    typed(site, meter, site.technician.approvals.GetApproval(request).approval.tokens)
    assert meter.credit_tenths() == 250
    assert site.get(Account, f"A{number}").month_tenths == 0
    assert findings(site) == []


def test_a_free_issue_on_water_is_water_and_follows_a_key_change(sqlite_site):
    site = sqlite_site
    site.load_tariffs("knysna-water")
    number = site.add_meter("knysna-water", 0)
    meter, asked = site.meter(number), work(site, "IssueFreeCredit", number, units="3")
    work(site, "ChangeMeterKey", number, ti=2)

    approval = approve(site, asked)

    assert typed(site, meter, approval.tokens) == ["accepted"] * 5
    assert meter.credit_tenths("water") == 30
    assert "older tokens" in approval.outcome


def test_a_token_lost_to_a_key_change_is_replaced_once(site):
    number = site.add_meter()
    meter, (lost,) = site.meter(number), site.buy(number, 10000).tokens
    lose_older_tokens(site, number, meter)
    first, second = replace(site, number, lost), replace(site, number, lost)

    assert typed(site, meter, [lost, *approve(site, first).tokens]) == ["invalid", "accepted"]

    assert meter.credit_tenths() == 302
    assert lost.digits not in first.approval.summary + first.approval.details
    assert decode(site, number, lost.digits).replaced
    with pytest.raises(refusals.TokenAlreadyReplaced):
        approve(site, second)
    with pytest.raises(refusals.InvalidKeyChange, match="would load again"):
        work(site, "ChangeMeterKey", number, ti=1)
    assert findings(site) == []


def test_a_token_for_a_swapped_out_meter_is_replaced_on_the_new_one(sqlite_site):
    site = sqlite_site
    old, meter = site.add_meter(), from_the_store(SPARE)
    (lost,) = site.buy(old, 10000).tokens
    work(site, "SwapMeter", old, new_meter_number=SPARE)

    typed(site, meter, approve(site, replace(site, old, lost)).tokens)

    assert meter.credit_tenths() == 302
    with pytest.raises(refusals.InvalidKeyChange, match="would load again"):
        work(site, "SwapMeter", SPARE, new_meter_number=old)


def test_a_token_that_is_not_lost_is_not_replaced(sqlite_site):
    site = sqlite_site
    number, other = site.add_meter(), site.add_meter()
    (token,), cancelled = site.buy(number, 10000).tokens, site.buy(number, 10000)
    request = CancelSaleRequest(receipt_number=cancelled.receipt_number, reason="Wrong meter")
    approve(site, site.admin.sales.CancelSale(request))

    with pytest.raises(refusals.TokenNotLost, match="type it in"):
        replace(site, number, token)
    key_change = work(site, "ChangeMeterKey", number, ti=2).tokens
    with pytest.raises(refusals.TokenNotLost, match="unconfirmed"):
        replace(site, number, token)
    work(site, "ConfirmKeyChange", number)
    with pytest.raises(refusals.TokenNotLost, match="no credit"):
        replace(site, number, key_change[0])
    with pytest.raises(refusals.TokenNotLost, match="cancelled"):
        replace(site, number, cancelled.tokens[0])
    assert decode(site, number, cancelled.tokens[0].digits).cancelled
    with pytest.raises(refusals.NotFound):
        replace(site, other, token)


def test_decoding_names_the_sale_under_the_present_key_or_an_earlier_one(site):
    number = site.add_meter()
    receipt = site.buy(number, 10000)
    digits = sts_sim.group_digits(receipt.tokens[0].digits)
    before = decode(site, number, digits)
    key_change = work(site, "ChangeMeterKey", number, ti=2, work_order="W7").tokens

    after = decode(site, number, digits)

    assert [fact.value for fact in after.facts[:2]] == ["electricity credit", "30.2 kWh"]
    assert after.record.receipt_number == receipt.receipt_number
    assert (after.record.issued_by, after.record.local_time) == ("shop/main", "2026-07-15 10:00")
    assert (before.earlier_key, after.earlier_key) == (False, True)
    part = decode(site, number, key_change[1].digits)
    assert (part.facts[0].value, part.record.work_order) == ("key change, part 2", "W7")


def test_another_systems_token_is_read_under_an_earlier_key_and_not_claimed(sqlite_site):
    site = sqlite_site
    number = site.add_meter()
    key = sts_sim.derive_key(VENDING_KEY, sts_sim.KeyContext(number, SGC, 1, 1, 2014))
    work(site, "ChangeMeterKey", number, ti=2)

    found = decode(site, number, sts_sim.encode(sts_sim.Credit("gas", 5, 77, 0), key))

    assert (found.facts[1].value, found.earlier_key) == ("7.7 m3", True)
    assert not found.HasField("record")


def test_the_decoder_answers_any_text_but_cannot_be_searched_for_credit(sqlite_site):
    site = sqlite_site
    number = site.add_meter()
    (token,) = site.buy(number, 10000).tokens
    for text in ["", "12", "9" * 20, "\u0661" * 20, "token", "1" * 200, f"{3 << 27:020}"]:
        with pytest.raises(refusals.InvalidToken):
            decode(site, number, text)

    def guess():
        for attempt in range(1000):
            with pytest.raises(refusals.InvalidToken):
                decode(site, number, f"{attempt:020}")

    with pytest.raises(refusals.RateLimited):
        guess()
    assert decode(site, number, token.digits).record.token == token


def test_a_lost_token_follows_its_own_account_whatever_the_clocks_said(site):
    used, neighbour = site.add_meter(), site.add_meter()
    (lost,) = site.buy(used, 10000).tokens
    site.clock.advance(seconds=-5)
    work(site, "SwapMeter", used, new_meter_number=SPARE)
    site.clock.advance(days=1)
    work(site, "SwapMeter", neighbour, new_meter_number=used)
    work(site, "SwapMeter", used, new_meter_number=OTHER_SPARE)

    tokens = approve(site, replace(site, used, lost)).tokens

    assert typed(site, from_the_store(SPARE), tokens) == ["accepted"]


def test_no_campaign_brings_a_replaced_token_back_to_life(site):
    site.add_key(NEXT_KEY, krn=2)
    back = {"from_key": f"{SGC}/2/2014", "to_key": f"{SGC}/1/2014"}
    number = site.add_meter()
    (lost,) = site.buy(number, 10000).tokens
    work(site, "ChangeMeterKey", number, krn=2)
    work(site, "ConfirmKeyChange", number)

    (campaign,) = call(site.admin, "StartCampaign", **back).campaigns
    with pytest.raises(refusals.TokenNotLost, match="back to this token's key"):
        replace(site, number, lost)
    call(site.admin, "StopCampaign", campaign_id=campaign.campaign_id)
    approve(site, replace(site, number, lost))
    with pytest.raises(refusals.InvalidKeyChange, match="would load again"):
        call(site.admin, "StartCampaign", **back)


def test_no_campaign_leads_back_to_the_key_from_before_a_rollover(sqlite_site):
    for krn, base_year in [(3, 1993), (4, 2014), (3, 2014)]:
        sqlite_site.add_key(DES_KEY, krn=krn, base_year=base_year, dkga=2, ea=7)

    with pytest.raises(refusals.InvalidKeyChange, match="would load again"):
        call(sqlite_site.admin, "StartCampaign", from_key=f"{SGC}/4/2014", to_key=f"{SGC}/3/2014")
