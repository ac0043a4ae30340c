"""Tills that keep buying while something goes wrong, and the checks on what they were told."""

import asyncio
import itertools
import random
from collections import Counter
from contextlib import closing

from tests.support.processes import wait_until
from tests.support.site import SHOP_DEPOSIT_CENTS, RunningSite, api_key, loop, run
from vending.client import AsyncClient
from vending.domain.journal import serial
from vending.domain.sales import Sale
from vending.domain.tokens import Token
from vending.domain.vendors import Float
from vending.refusals import TryAgain
from vending.store.audit import verify
from vending.v1.sales_pb2 import PurchaseRequest

MOST_SALES = 50_000


class Load:
    """Each till sends its request until it has an answer, then makes another from the seed."""

    def __init__(self, folder, nodes, meters, seed, tills=16):
        self.answers = []
        self.setbacks = Counter()
        self.impatient = False
        """While set, tills hang up on their first try within a few milliseconds."""
        self.random = random.Random(seed)
        self._folder, self._nodes, self._meters, self._tills = folder, nodes, meters, tills
        self._seed = seed
        self._numbers = itertools.count()
        self._stopping = False

    def __enter__(self):
        self._running = asyncio.run_coroutine_threadsafe(self._run(), loop())
        return self

    def __exit__(self, failure, *_):
        self._stopping = True
        if failure:
            self._running.cancel()
        else:
            self._running.result(120)

    def wait_for_sales(self):
        """Until some more, a number that the seed decides, have been answered."""
        wanted = len(self.answers) + self.random.randint(30, 90)
        wait_until(lambda: len(self.answers) >= wanted or self._running.done())
        assert not self._running.done(), self._running.result()

    def wait_for_setback(self, reason):
        before = self.setbacks[reason]
        wait_until(lambda: self.setbacks[reason] > before)

    async def _run(self):
        options = {"ca": self._folder.ca_file, "patience_seconds": 0}
        async with (
            AsyncClient(self._nodes, api_key("shop/main"), **options) as client,
            asyncio.TaskGroup() as tills,
        ):
            for _ in range(self._tills):
                tills.create_task(self._buy(client))

    async def _buy(self, client):
        while not self._stopping and (number := next(self._numbers)) < MOST_SALES:
            dice = random.Random(f"{self._seed} {number}")
            request = PurchaseRequest(
                request_id=f"{self._seed}-{number}",
                meter_number=dice.choice(self._meters),
                amount_cents=dice.randint(500, 1500),
            )
            if self.impatient:
                first = asyncio.create_task(client.sales.Purchase(request))
                await asyncio.sleep(dice.uniform(0, 0.01))
                self.setbacks["HUNG_UP"] += first.cancel()
                await asyncio.gather(first, return_exceptions=True)
            self.answers.append((request, await self._insist(client, request)))

    async def _insist(self, client, request):
        while True:
            try:
                return await client.sales.Purchase(request)
            except TryAgain as refusal:
                self.setbacks[refusal.reason] += 1
                await asyncio.sleep(0.1)


def assert_audit_is_clean(site):
    audit = run(verify(site.node.service.database))
    assert (audit.findings, audit.rows > 0) == ([], True)


def assert_nothing_was_lost_or_doubled(path, load):
    with closing(RunningSite(path)) as site:
        stored = [(sale.request_id, serial(sale.id)) for sale in site.every(Sale)]
        told = [(sent.request_id, got.receipt.receipt_number) for sent, got in load.answers]
        assert not set(told) - set(stored), "answered sales are missing"
        assert sorted(stored) == sorted(told)

        paid_cents = sum(sent.amount_cents for sent, _ in load.answers)
        assert site.get(Float, "shop").balance_cents == SHOP_DEPOSIT_CENTS - paid_cents
        tids = [(token.meter_number, token.tid) for token in site.every(Token)]
        assert len(set(tids)) == len(tids)
        assert run(_send_again(site, load)) == [got for _, got in load.answers]
        assert_audit_is_clean(site)
        assert "INTERNAL_FAULT" not in load.setbacks


async def _send_again(site, load):
    answers = []
    async with AsyncClient(site.node.address, api_key("shop/main"), ca=site.folder.ca_file) as till:
        for start in range(0, len(load.answers), 200):
            some = load.answers[start : start + 200]
            answers += await asyncio.gather(*[till.sales.Purchase(sent) for sent, _ in some])
    return answers
