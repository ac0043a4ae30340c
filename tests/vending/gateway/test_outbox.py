import pytest
from starlette.responses import PlainTextResponse

from tests.support.gateway import PHONE, tokens_in
from tests.support.processes import free_port, wait_until
from tests.support.site import run
from vending.gateway.africas_talking import sms_url
from vending.gateway.store.database import now_ms
from vending.gateway.store.queues import Order
from vending.v1.engineering_pb2 import ChangeMeterKeyRequest
from vending.v1.sales_pb2 import GetSaleRequest


def sale(site):
    return site.till.sales.GetSale(GetSaleRequest(sale_request_id="PAY-1")).sale


def test_each_message_is_tried_until_accepted_in_order_and_once(site, gateway, providers, meter):
    site.technician.engineering.ChangeMeterKey(ChangeMeterKeyRequest(meter_number=meter, ti=2))
    down, garbled = PlainTextResponse("Bad Gateway", 502), PlainTextResponse("<html>", 201)
    providers.sms_answers = [405, 100, down, garbled, 102, 501]
    gateway.notify(meter, 20000)
    gateway.settle()
    assert not providers.sms_answers
    assert tokens_in(providers.texts(PHONE)) == [t.digits for t in sale(site).receipt.tokens]
    assert gateway.sql("SELECT unsent, outcome FROM letters") == [("[]", "sent")]


@pytest.mark.parametrize("code", [403, 406])
def test_a_number_that_takes_no_sms_still_has_last_tokens(site, gateway, providers, meter, code):
    providers.sms_answers = [code]
    gateway.notify(meter, 20000)
    gateway.settle()
    assert gateway.sql("SELECT unsent, outcome FROM letters") == [("[]", "undeliverable")]
    assert not sale(site).HasField("delivery_time")
    assert tokens_in([gateway.dial(3, 1).screen]) == [sale(site).receipt.tokens[0].digits]


@pytest.mark.parametrize(
    ("name", "value", "logged"),
    [
        ("API_KEY", "stale", "check the username and API key"),
        ("SENDER", "UNREGISTERED", "check the sender id"),
        ("URL", "http://127.0.0.1:{port}/", "did not answer"),
    ],
)
def test_a_wrong_setting_is_logged_and_tried_for_a_week(
    start, providers, meter, caplog, name, value, logged
):
    wrong = {f"VENDING_SMS_{name}": value.format(port=free_port())}
    gateway = start(providers.environment() | wrong)
    gateway.notify(meter, 20000)
    wait_until(lambda: logged in caplog.text)
    assert gateway.sql("SELECT outcome FROM letters") == [(None,)]
    gateway.sql("UPDATE letters SET at_ms = at_ms - 7 * 86400000")
    gateway.settle()
    assert gateway.sql("SELECT outcome FROM letters") == [("undeliverable",)]


def test_the_sandbox_user_is_sent_to_the_sandbox():
    assert sms_url("sandbox") == "https://api.sandbox.africastalking.com/version1/messaging"
    assert sms_url("utility") == "https://api.africastalking.com/version1/messaging"


def test_a_payment_settled_by_a_gateway_with_no_sms_is_sent_by_one_with(start, providers, meter):
    bare = start({})
    run(bare.inside.shop.orders.queue.add(Order("PAY-1", PHONE, meter, meter, 20000, "", now_ms())))
    wait_until(lambda: bare.sql("SELECT outcome FROM orders") == [("sold",)])
    start().settle()
    assert tokens_in(providers.texts(PHONE))
