"""From an API key to its holder."""

import asyncio
from contextlib import nullcontext
from time import monotonic

from vending.domain.access import Credential
from vending.keys.api_keys import hash_api_key
from vending.refusals import InvalidApiKey, Overloaded
from vending.store.database import Database

TRUSTED_SECONDS = 2
"""How long a key may still work on one node after it was revoked through another."""
MAX_NEW_KEYS_WAITING = 256
_NEW_KEYS_AT_ONCE = 4


class Credentials:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._holders: dict[bytes, Credential] = {}
        self._reading: dict[bytes, asyncio.Task[Credential | None]] = {}
        self._expires = 0.0
        self._seen: set[bytes] = set()
        """Real keys that have called before. A flood of wrong ones does not hold them up."""
        self._new_keys = asyncio.Semaphore(_NEW_KEYS_AT_ONCE)
        self._reconfigurations = database.reconfigurations

    async def holder(self, api_key: str) -> Credential:
        now, reconfigurations = monotonic(), self._database.reconfigurations
        if now >= self._expires or reconfigurations != self._reconfigurations:
            # New dictionaries, so that a read begun before now can't land in them.
            self._holders, self._reading = {}, {}
            self._expires, self._reconfigurations = now + TRUSTED_SECONDS, reconfigurations
        key_hash = hash_api_key(api_key)
        holder = self._holders.get(key_hash) or await self._read_once(key_hash)
        if holder is None or holder.revoked_ms is not None:
            raise InvalidApiKey(
                "The API key is not known here, or was revoked: check it, or ask for a new one."
            )
        return holder

    async def _read_once(self, key_hash: bytes) -> Credential | None:
        """Calls that arrive together with one key share a read."""
        holders, reading = self._holders, self._reading
        turn = nullcontext() if key_hash in self._seen else self._new_keys

        async def read() -> Credential | None:
            try:
                async with turn, self._database.engine.connect() as db:
                    for holder in await db.find(Credential, [key_hash], by="key_hash"):
                        holders[key_hash] = holder
                        self._seen.add(key_hash)
                return holders.get(key_hash)
            finally:
                del reading[key_hash]

        if key_hash not in reading:
            if len(reading) >= MAX_NEW_KEYS_WAITING and key_hash not in self._seen:
                raise Overloaded(
                    "Too many API keys are being checked: try again shortly.", retry_after_ms=250
                )
            reading[key_hash] = asyncio.create_task(read())
        return await asyncio.shield(reading[key_hash])
