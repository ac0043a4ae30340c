"""gRPC health: a node is serving while it can use its database."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from time import monotonic

from grpc_health.v1 import health
from grpc_health.v1.health_pb2 import HealthCheckResponse

from vending.store.database import Database

log = logging.getLogger(__name__)

PAUSE_SECONDS = 1.0
PATIENCE_SECONDS = 3.0
FAILED_WRITE_SECONDS = 5.0
"""A full disk still reads. A node that is sent no sales can't prove it mended, so this lapses."""


class Health:
    def __init__(self, database: Database, service_names: Sequence[str]) -> None:
        self.servicer = health.aio.HealthServicer()
        self.serving = True
        self._database = database
        self._names = [health.OVERALL_HEALTH, *service_names]

    @asynccontextmanager
    async def watching(self) -> AsyncIterator[None]:
        await self._publish()
        watcher = asyncio.create_task(self._watch())
        try:
            yield
        finally:
            await self.servicer.enter_graceful_shutdown()
            watcher.cancel()
            await asyncio.wait([watcher])

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(PAUSE_SECONDS)
            probe = asyncio.create_task(self._trouble())
            try:
                # A slow probe is left to run: it is what makes the store drop a silent server.
                done, _ = await asyncio.wait([probe], timeout=PATIENCE_SECONDS)
                if not done:
                    await self._report("The database does not answer.")
                await self._report(await asyncio.shield(probe))
            finally:
                await asyncio.wait([probe])

    async def _trouble(self) -> str | None:
        try:
            async with self._database.read():
                failed_at = self._database.write_failed_at
        except Exception as error:
            return str(error) or type(error).__name__
        if failed_at is not None and monotonic() - failed_at < FAILED_WRITE_SECONDS:
            return "The last write failed."
        return None

    async def _report(self, trouble: str | None) -> None:
        if self.serving == (trouble is None):
            return
        self.serving = trouble is None
        if trouble:
            log.warning("The node is not serving. %s", trouble)
        else:
            log.info("The node is serving again.")
        await self._publish()

    async def _publish(self) -> None:
        status = HealthCheckResponse.SERVING if self.serving else HealthCheckResponse.NOT_SERVING
        for name in self._names:
            await self.servicer.set(name, status)
