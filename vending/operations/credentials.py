"""From an API key to its holder."""

import asyncio
from time import monotonic

from vending.domain.access import Credential
from vending.keys.api_keys import hash_api_key
from vending.refusals import InvalidApiKey
from vending.store.database import Database

TRUSTED_SECONDS = 2
"""How long a key may still work on one node after it was revoked through another."""


class Credentials:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._holders: dict[bytes, Credential] = {}
        self._reading: dict[bytes, asyncio.Task[Credential | None]] = {}
        self._expires = 0.0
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

        async def read() -> Credential | None:
            try:
                async with self._database.engine.connect() as db:
                    for holder in await db.find(Credential, [key_hash], by="key_hash"):
                        holders[key_hash] = holder
                return holders.get(key_hash)
            finally:
                del reading[key_hash]

        if key_hash not in reading:
            reading[key_hash] = asyncio.create_task(read())
        return await asyncio.shield(reading[key_hash])
