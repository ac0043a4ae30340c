"""SMS messages, kept until the provider has accepted them."""

import json
import logging
from collections.abc import Sequence
from typing import Protocol

from vending.client import AsyncClient
from vending.errors import Problem
from vending.gateway.store.database import Database, Statement, now_ms
from vending.gateway.store.queues import Letter, Queue
from vending.gateway.store.schema import DAY_MS
from vending.slips.gsm import MAX_CHARACTERS, pack
from vending.v1.sales_pb2 import ConfirmDeliveryRequest

log = logging.getLogger(__name__)
GIVE_UP_MS = 7 * DAY_MS


class Undeliverable(Problem):
    """This phone can't be sent messages, however often it is tried."""


class SmsProvider(Protocol):
    async def send(self, phone: str, text: str) -> None:
        """Raises `Undeliverable`, or another `Problem` if it may work later."""


class Outbox:
    def __init__(self, database: Database, client: AsyncClient, sms: SmsProvider | None) -> None:
        self.queue = Queue(database, Letter)
        self._database = database
        self._client = client
        self.sms = sms

    def posting(
        self, letter_id: str, phone: str, messages: Sequence[str], sale_request_id: str = ""
    ) -> list[Statement]:
        """To be run with the change that it tells of. An id that was posted before is ignored."""
        if not phone:
            return []
        unsent = json.dumps(messages)
        return [self.queue.adding(Letter(letter_id, phone, unsent, sale_request_id, now_ms()))]

    async def post(self, letter_id: str, phone: str, text: str) -> None:
        if statements := self.posting(letter_id, phone, pack([text], MAX_CHARACTERS)):
            await self._database.run(*statements)
            self.queue.wake()

    async def work(self) -> None:
        if sms := self.sms:
            await self.queue.work(lambda letter: self._deliver(sms, letter))

    async def _deliver(self, sms: SmsProvider, letter: Letter) -> None:
        # A crash between sending and recording sends one message twice, which is harmless.
        while unsent := json.loads(letter.unsent):
            try:
                await sms.send(letter.phone, unsent[0])
            except Problem as problem:
                if not isinstance(problem, Undeliverable) and now_ms() < letter.at_ms + GIVE_UP_MS:
                    raise
                log.error("An SMS was given up: %s", problem, extra={"fields": {"id": letter.id}})
                erase = self.queue.changing(letter, "unsent", "[]")
                return await self.queue.finish(letter, "undeliverable", erase)
            letter = await self.queue.change(letter, "unsent", json.dumps(unsent[1:]))
        if letter.sale_request_id:
            request = ConfirmDeliveryRequest(sale_request_id=letter.sale_request_id)
            await self._client.sales.ConfirmDelivery(request)
        return await self.queue.finish(letter, "sent")
