"""A real gateway is killed between two steps, and another finishes from the same store."""

import signal
from contextlib import suppress

import httpx
import pytest

from tests.support.gateway import PHONE, gateway_process, owed, tokens_in
from tests.support.processes import WAIT_SECONDS
from vending.domain.sales import Sale
from vending.domain.tokens import Token
from vending.gateway.store.queues import LEASE_MS


@pytest.fixture
def crash(site, providers, start):
    def crash(point, action):
        environment = providers.environment() | {"DIE_AT": point}
        module = "tests.support.dying_gateway"
        with gateway_process(site, environment=environment, module=module) as dying:
            with suppress(httpx.TransportError):  # It may die before its answer has left.
                action(dying)
            assert dying.process.wait(WAIT_SECONDS) == -signal.SIGKILL
        before = len(site.every(Sale)), len(providers.messages)
        survivor = start()
        survivor.skip_pauses(2 * LEASE_MS)
        survivor.settle()
        return before

    return crash


@pytest.mark.parametrize(
    ("point", "sales_and_messages"),
    [
        ("before Orders._purchase", (0, 0)),
        ("after Orders._purchase", (1, 0)),
        ("before AfricasTalking.send", (1, 0)),
        ("after AfricasTalking.send", (1, 1)),
    ],
)
def test_a_payment_ends_in_one_sale_and_its_sms(
    site, providers, meter, crash, point, sales_and_messages
):
    assert crash(point, lambda gateway: gateway.notify(meter, 20000)) == sales_and_messages
    [token] = site.every(Token)
    assert set(tokens_in(providers.texts(PHONE))) == {token.digits}
    assert owed(site) == []


def test_a_refusal_is_owed_back_once_and_the_customer_told(site, providers, meter, crash):
    assert crash("after Orders._reverse", lambda gateway: gateway.notify(meter, 100)) == (0, 0)
    assert owed(site) == [("PAY-1", 100)]
    [text] = providers.texts(PHONE)
    assert "R1.00 is owed back" in text


def test_a_claim_whose_screen_was_lost_comes_by_sms(site, providers, crash):
    meter = site.add_meter("centlec-indigent")
    assert crash("before Orders._deliver", lambda gateway: gateway.dial(2, meter, 1)) == (1, 0)
    [token] = site.every(Token)
    assert tokens_in(providers.texts(PHONE)) == [token.digits]
