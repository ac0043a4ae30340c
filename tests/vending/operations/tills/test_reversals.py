from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.books import findings
from tests.support.site import SHOP_DEPOSIT_CENTS, api_key
from tests.support.tills import another_terminal, another_vendor, call, sell
from vending import refusals
from vending.domain.sales import Sale
from vending.domain.tills import Reversal
from vending.domain.vendors import Float
from vending.v1.sales_pb2 import REVERSE_OUTCOME_REVERSED, REVERSE_OUTCOME_TOO_LATE


def reverse(client, sale_request_id, **fields):
    return call(client, "Reverse", sale_request_id=sale_request_id, **fields)


def test_an_id_that_was_reversed_first_can_never_sell_for_that_vendor(site):
    number = site.add_meter()

    answers = [reverse(site.till, "slow") for _ in range(2)]

    assert [answer.outcome for answer in answers] == [REVERSE_OUTCOME_REVERSED] * 2
    for till in (site.till, another_terminal(site)):
        with pytest.raises(refusals.RequestReversed):
            sell(till, number, request_id="slow")
    with pytest.raises(refusals.RequestReversed):
        call(site.till, "GetSale", sale_request_id="slow")
    assert site.get(Float, "shop").balance_cents == SHOP_DEPOSIT_CENTS
    assert sell(another_vendor(site), number, request_id="slow").tokens
    assert len(site.every(Reversal)) == 1
    assert findings(site) == []


def test_a_reversal_after_the_token_changes_no_money_and_carries_the_receipt(sqlite_site):
    site = sqlite_site
    receipt = site.buy(site.add_meter(), 10000, "quick")

    answer = reverse(site.till, "quick", owed_cents=10000)

    assert (answer.outcome, answer.receipt) == (REVERSE_OUTCOME_TOO_LATE, receipt)
    assert "a token can't be recalled" in answer.message
    assert site.get(Float, "shop").balance_cents == SHOP_DEPOSIT_CENTS - 10000
    assert not call(site.admin, "ListRefundsDue").refunds
    assert call(site.till, "GetSale", sale_request_id="quick").sale.HasField("reverse_time")


def test_a_purchase_and_its_reversal_racing_on_two_nodes_agree_on_who_won(site):
    number, far = site.add_meter(), site.client(api_key("shop/main"), site.add_node().address)

    def try_to_buy(request_id):
        try:
            return site.buy(number, 1000, request_id)
        except refusals.RequestReversed:
            return None

    sold = 0
    with ThreadPoolExecutor(2) as threads:
        for request_id in map(str, range(16)):
            buying, reversing = (
                threads.submit(try_to_buy, request_id),
                threads.submit(reverse, far, request_id),
            )
            receipt, answer = buying.result(), reversing.result()
            assert receipt == (answer.receipt if answer.HasField("receipt") else None)
            assert (answer.outcome == REVERSE_OUTCOME_TOO_LATE) == (receipt is not None)
            sold += receipt is not None

    assert len(site.every(Sale)) == sold
    assert site.get(Float, "shop").balance_cents == SHOP_DEPOSIT_CENTS - 1000 * sold


def test_money_owed_back_is_recorded_once_and_paid_back_once(site):
    other = another_vendor(site, suspended=True)
    reverse(other, "pay-1")
    owed = {"owed_cents": 5000, "meter_number": "my house", "note": "unknown meter"}
    refund = reverse(other, "pay-1", **owed).refund

    assert reverse(other, "pay-1", **owed).refund == refund
    with pytest.raises(refusals.AlreadyExists):
        reverse(other, "pay-1", owed_cents=6000)
    assert list(call(site.auditor, "ListRefundsDue").refunds) == [refund]
    assert (refund.vendor, refund.amount_cents, refund.meter_number) == ("other", 5000, "my house")
    assert not call(site.till, "ListRefundsDue").refunds
    with pytest.raises(refusals.NotFound):
        call(site.till, "MarkRefunded", refund_id=refund.refund_id)

    paid = call(site.supervisor, "MarkRefunded", refund_id=refund.refund_id, reference="EFT").refund

    with pytest.raises(refusals.AlreadyRefunded):
        call(other, "MarkRefunded", refund_id=refund.refund_id)
    assert (paid.refunded_by, paid.refund_reference) == ("supervisor", "EFT")
    assert not call(site.admin, "ListRefundsDue").refunds
    assert list(call(other, "ListRefundsDue", include_refunded=True).refunds) == [paid]
    assert findings(site) == []


def test_a_reversal_must_name_another_id_that_could_be_a_sale(sqlite_site):
    site = sqlite_site
    call(site.till, "OpenShift", request_id="shift")
    for sale_request_id, fields in [
        (" ", {}),
        ("own", {"request_id": "own"}),
        ("shift", {}),
        ("fine", {"owed_cents": -1}),
    ]:
        with pytest.raises(refusals.InvalidRequest):
            reverse(site.till, sale_request_id, **fields)

    assert site.buy(site.add_meter(), 1000, "fine").tokens
