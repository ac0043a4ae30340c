"""What the demo shows. It checks each answer, and stops if one is not what it says."""

from collections.abc import AsyncIterator, Iterable
from textwrap import fill
from typing import NamedTuple

from sts_sim import Status, group_digits
from vending.client import AsyncClient
from vending.demo.town import BLOCKS, GROWING, INDEBTED, INDIGENT, OVERDUE, Clock, Household, Town
from vending.errors import Problem
from vending.refusals import FixedChargesInArrears
from vending.slips import till_slip
from vending.v1.engineering_pb2 import ChangeCapacityRequest
from vending.v1.receipt_pb2 import Receipt, Token
from vending.v1.sales_pb2 import PurchaseRequest


class Scene(NamedTuple):
    title: str
    text: str


class Story:
    def __init__(self, client: AsyncClient, town: Town, clock: Clock) -> None:
        self._till = client.with_key(town.keys["shop"])
        self._technician = client.with_key(town.keys["technician"])
        self._meters = town.meters
        self._clock = clock

    async def scenes(self) -> AsyncIterator[Scene]:
        receipt = await self._buy(INDIGENT, 10_000)
        yield self._sold("An indigent household's first purchase of the month", INDIGENT, receipt)
        replay = self._type(INDIGENT, receipt.tokens[-1:], Status.USED)
        yield Scene("The same token, typed again", replay)
        yield self._sold("A purchase that crosses a block", BLOCKS, await self._buy(BLOCKS, 50_000))
        receipt = await self._buy(INDEBTED, 60_000)
        yield self._sold("A purchase with a fixed charge and arrears", INDEBTED, receipt)
        yield Scene("A sale blocked by overdue fixed charges", await self._blocked())
        yield Scene("A technician raises a supply from 30 A to 60 A", await self._raised())

    async def _buy(self, household: Household, amount_cents: int) -> Receipt:
        request = PurchaseRequest(meter_number=household.meter_number, amount_cents=amount_cents)
        return (await self._till.sales.Purchase(request)).receipt

    def _sold(self, title: str, household: Household, receipt: Receipt) -> Scene:
        return Scene(
            title, f"{till_slip(receipt).rstrip()}\n\n{self._type(household, receipt.tokens)}"
        )

    async def _blocked(self) -> str:
        try:
            await self._buy(OVERDUE, 10_000)
        except FixedChargesInArrears as refusal:
            return f"Refused, {refusal.reason}:\n{fill(str(refusal), 76)}"
        raise Problem("The demo's blocked account was sold to: this is a fault in the service.")

    async def _raised(self) -> str:
        meter = self._meters[GROWING]
        before_watts = meter.display.power_limit_watts
        request = ChangeCapacityRequest(meter_number=GROWING.meter_number, amps=60)
        response = await self._technician.engineering.ChangeCapacity(request)
        return f"The meter's limit is {before_watts} W.\n{self._type(GROWING, response.tokens)}"

    def _type(
        self, household: Household, tokens: Iterable[Token], expected: Status = Status.ACCEPTED
    ) -> str:
        lines = []
        for token in tokens:
            outcome = self._meters[household].enter(token.digits, self._clock())
            if outcome.status != expected:
                raise Problem(f"The demo's meter should say {expected}, but says: {outcome.text}")
            lines.append(f"Typed {group_digits(token.digits)}\n  meter: {outcome.text}")
        return "\n".join(lines)
