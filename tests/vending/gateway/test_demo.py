from contextlib import AsyncExitStack

import pytest

from tests.support.gateway import KEY, PHONE, STRANGER, Session, tokens_in
from tests.support.processes import wait_until
from tests.support.site import run
from vending.client import AsyncClient
from vending.domain.catalogue import Site
from vending.errors import Problem
from vending.gateway.demo import demo_gateway


@pytest.fixture
def start_demo(site):
    stack = AsyncExitStack()

    async def start():
        client = AsyncClient(site.node.address, KEY, ca=site.folder.ca_file)
        await stack.enter_async_context(client)
        return await stack.enter_async_context(demo_gateway(client, site.folder.path))

    yield lambda: run(start())
    run(stack.aclose())


def test_the_stand_in_refuses_a_real_site(start_demo):
    with pytest.raises(Problem, match="only in the demo"):
        start_demo()


def test_the_stand_in_says_what_it_is_and_pays_when_approved(site, start_demo, meter):
    site.put(site.every(Site)[0]._replace(demo=True))
    demo = start_demo()

    def ask():
        Session(demo.ussd_url).reply(1, meter, 200, 1)
        [prompt] = wait_until(lambda: demo.prompts(PHONE))
        assert prompt.text.startswith("Stand-in payment provider: no money moves. Pay R200.00")
        assert demo.prompts(STRANGER) == []
        return prompt.id

    run(demo.decline(ask()))
    assert "did not go through" in wait_until(lambda: demo.inbox(PHONE))[0].text
    prompt_id = ask()
    run(demo.approve(prompt_id))
    run(demo.approve(prompt_id))
    [token] = wait_until(lambda: tokens_in(sms.text for sms in demo.inbox(PHONE)))
    assert site.meter(meter).enter(token, site.clock()).accepted
