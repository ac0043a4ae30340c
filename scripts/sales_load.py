"""The sales benchmark's caller. Requests are made ahead of time, so that it is the same, and as
cheap as Python allows, for a sale and for the empty call."""

import asyncio
import statistics
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from time import perf_counter

import grpc
from sales_site import NodeProcess, purchase

Call = Callable[[], Awaitable[bytes]]
_TRIES = 20


class Caller:
    def __init__(self, node: NodeProcess, meter_count: int) -> None:
        credentials = grpc.ssl_channel_credentials(node.folder.ca_file.read_bytes())
        self.channel = grpc.aio.secure_channel(node.address, credentials)
        key = node.folder.counter_key_file.read_text().strip()
        self._metadata = (("authorization", f"Bearer {key}"),)
        self._meter_count = meter_count
        self.peak_megabytes = node.peak_megabytes

    def empty_calls(self, count: int) -> list[Call]:
        """gRPC's health check, which takes no key and reads no database."""
        return self._calls("/grpc.health.v1.Health/Check", [b""] * count)

    def sales(self, count: int) -> list[Call]:
        requests = [purchase(self._meter_count).SerializeToString() for _ in range(count)]
        return self._calls("/vending.v1.SalesService/Purchase", requests)

    def _calls(self, method: str, requests: list[bytes]) -> list[Call]:
        send = self.channel.unary_unary(method)

        async def call(request: bytes) -> bytes:
            """If a stall has the call turned away, it is sent again and the wait counts."""
            for _ in range(_TRIES - 1):
                try:
                    return await send(request, metadata=self._metadata)
                except grpc.aio.AioRpcError as error:
                    if error.code() is not grpc.StatusCode.RESOURCE_EXHAUSTED:
                        raise
                await asyncio.sleep(0.25)
            return await send(request, metadata=self._metadata)

        return [partial(call, request) for request in requests]


async def per_second(calls: list[Call], in_flight: int) -> float:
    async def work(remaining: Iterator[Call]) -> None:
        for call in remaining:
            await call()

    remaining, start = iter(calls), perf_counter()
    await asyncio.gather(*(work(remaining) for _ in range(in_flight)))
    return len(calls) / (perf_counter() - start)


async def median_seconds(calls: list[Call]) -> float:
    """One call at a time."""
    times = []
    for call in calls:
        start = perf_counter()
        await call()
        times.append(perf_counter() - start)
    return statistics.median(times)


async def seconds_at_rate(calls: list[Call], rate: float) -> list[float]:
    """Each call's time from when it was due, so that a stall counts against all that it delays."""

    async def timed(call: Call, due: float) -> float:
        await call()
        return perf_counter() - due

    tasks, start = [], perf_counter()
    for number, call in enumerate(calls):
        due = start + number / rate
        if (early := due - perf_counter()) > 0:
            await asyncio.sleep(early)
        tasks.append(asyncio.create_task(timed(call, min(due, perf_counter()))))
    return sorted(await asyncio.gather(*tasks))
