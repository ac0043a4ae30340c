"""Made-up households, each living by its own dice, and the technicians who visit them."""

from itertools import groupby
from random import Random

import sts_sim
from tariff_core import format_units
from tests.support.engineering import NEXT_KEY, from_the_store
from tests.support.premises import Premises
from vending.v1 import engineering_pb2 as pb
from vending.v1.approvals_pb2 import ApproveRequest
from vending.v1.sales_pb2 import AcknowledgeKeyChangeRequest, PurchaseRequest

SIZES_AMPS = (20, 30, 40, 60)


class Household:
    def __init__(self, index, seed, meter, town):
        self.dice = Random(f"{seed}/{index}")
        self.town = town
        self.homes = []
        self._index = index
        self._ti = 1
        self._on_1993 = meter.display.base_year == 1993
        self._appetite = self.dice.choices([0.1, 0.35, 2], [15, 81, 4])[0]
        self._forgotten = set()
        self._fit(meter)

    @property
    def home(self):
        return self.homes[-1]

    async def live_a_fortnight(self):
        chance = self.dice.random
        for _ in range(int(self._appetite + chance())):
            await self._buy()
        if chance() < 0.25:
            self._look_in_the_drawer()
        if chance() < 0.01:
            await self._change_capacity()
        if chance() < 0.008:
            await self._change_key()
        if chance() < 0.003:
            await self._swap()
        if chance() < 0.1:
            await self._ask_for_replacements()

    async def type_all_that_is_left(self):
        """Oldest first, with the technician's help over any key change that was never typed."""
        for paper in self.home.unsettled:
            await self._catch_up(paper.key)
            self.home.type_in(paper)
        await self._catch_up()

    async def _buy(self):
        amount_cents = self.dice.choice([2000, 5000, 20000, 50000, 600000])
        request = PurchaseRequest(meter_number=self.home.number, amount_cents=amount_cents)
        tokens = (await self.town.till.sales.Purchase(request)).receipt.tokens
        self._expect_rollover()
        slip = self.home.receive(tokens)
        self.town.tally["purchases"] += 1
        if self.dice.random() < 0.15:
            if self.dice.random() < 0.2:
                self._forgotten.update(paper.digits for paper in slip)
            return
        if not self._type_slip(slip):
            return
        if slip[-1].key > self.home.key:
            await self._catch_up()
            self.home.type_in(slip[-1])
        elif slip[0].is_key_change and self.dice.random() < 0.4:
            last = [paper for paper in slip if paper.is_key_change][-1]
            await self.town.till.sales.AcknowledgeKeyChange(
                AcknowledgeKeyChangeRequest(meter_number=self.home.number, last_token=last.digits)
            )
            self.town.tally["confirmed at the till"] += 1

    def _type_slip(self, slip):
        """Says whether they got to the end. Nobody skips a key change that is already done."""
        home, parts = self.home, [paper for paper in slip if paper.is_key_change]
        if parts and self.dice.random() < 0.6:
            self._look_in_the_drawer()
        for key, one_change in groupby(parts, lambda part: part.key):
            shuffled = self._shuffled(list(one_change))
            gives_up = key == home.key and self.dice.random() < 0.25
            for part in shuffled[: len(shuffled) // 2] if gives_up else shuffled:
                home.type_in(part)
            if gives_up:
                home.walk_away()
                self.town.tally["half-typed key changes"] += 1
                return False
        for paper in slip[len(parts) :]:
            home.type_in(paper)
        return True

    def _look_in_the_drawer(self):
        found = [paper for paper in self.home.unsettled if paper.digits not in self._forgotten]
        spent = [p for p in self.home.papers.values() if p.settled and not p.is_key_change]
        if spent and self.dice.random() < 0.3:
            found.append(self.dice.choice(spent))
            self.town.tally["replays"] += 1
        for paper in self._shuffled(found):
            self.home.type_in(paper)

    async def _catch_up(self, key=None):
        """A technician types the key changes that the meter has missed."""
        home = self.home
        wanted = [p for p in home.key_changes if home.key <= p.key and (key is None or p.key < key)]
        if wanted:
            records = (await self._work("ListMeterTokens", page_size=1000)).records
            assert {part.digits for part in wanted} <= {r.token.digits for r in records}
            self.town.tally["key changes caught up"] += 1
        for part in wanted:
            home.type_in(part)

    async def _change_capacity(self):
        await self._leave_1993()
        response = await self._work("ChangeCapacity", amps=self.dice.choice(SIZES_AMPS))
        slip = self.home.receive(response.tokens)
        self.town.tally["capacity changes"] += 1
        if self.dice.random() < 0.4:
            self._forgotten.add(slip[-1].digits)
            return
        await self._catch_up()
        for paper in slip:
            self.home.type_in(paper)
        await self._work("ConfirmCapacity")

    async def _change_key(self):
        await self._leave_1993()
        for _ in range(self.dice.choice([1, 1, 1, 2, 3])):
            self._ti += 1
            response = await self._work("ChangeMeterKey", ti=self._ti)
            slip = self.home.receive(response.tokens)
            self.town.tally["changes before a confirmation"] += (
                response.meter.unconfirmed_key_changes > 1
            )
        if self.dice.random() < 0.5 and self._type_slip(slip) and self.dice.random() < 0.5:
            await self._catch_up()
            await self._work("ConfirmKeyChange")

    async def _swap(self):
        number = sts_sim.with_check_digit(f"77{self._index:06}{len(self.homes):02}")
        self.home.meter.advance(self.town.clock.now)
        left_tenths = self.home.meter.credit_tenths()
        response = await self._work(
            "SwapMeter",
            new_meter_number=number,
            remaining_units=format_units(left_tenths) if left_tenths else "",
            sgc="123457",
            ti=1,
            krn=2,
            base_year=2014,
            ea=11,
        )
        self.home.take_out()
        self._fit(from_the_store(number, NEXT_KEY, krn=2))
        self._ti, self._on_1993 = 1, False
        self.town.tally["swaps"] += 1
        for paper in self.home.receive(response.tokens):
            self.home.type_in(paper)
        if left_tenths:
            await self._approve(response)
            self.town.tally["transfers"] += 1

    async def _ask_for_replacements(self):
        for home in self.homes:
            if not home.unreplaced:
                continue
            await self._leave_1993()
            if (await self._work("GetMeter")).meter.unconfirmed_key_changes:
                await self._catch_up()
                await self._work("ConfirmKeyChange")
            digits = home.unreplaced.pop().digits
            await self._approve(await self._work("ReplaceToken", home.number, digits=digits))
            self.town.tally["replacements"] += 1

    async def _approve(self, response):
        request = ApproveRequest(approval_id=response.approval.approval_id)
        approved = await self.town.supervisor.approvals.Approve(request)
        self._type_slip(self.home.receive(approved.approval.tokens))

    async def _leave_1993(self):
        """A technician who finds that the campaign has not reached a meter moves it."""
        if self._expect_rollover():
            self.home.receive((await self._work("ChangeMeterKey")).tokens)

    def _expect_rollover(self):
        due = self._on_1993 and self.town.campaigning
        if due:
            self._on_1993 = False
            self.home.rollover = self.home.key_changes[-1].key + 1 if self.home.key_changes else 0
            self.town.tally["rollovers"] += 1
        return due

    def _fit(self, meter):
        meter.set_load(self.dice.randrange(100, 900), self.town.clock.now)
        self.homes.append(Premises(meter, self.town.clock, self.town.tally))

    def _shuffled(self, papers):
        return self.dice.sample(papers, len(papers))

    async def _work(self, method, number=None, **fields):
        request = getattr(pb, f"{method}Request")(meter_number=number or self.home.number, **fields)
        return await getattr(self.town.technician.engineering, method)(request)
