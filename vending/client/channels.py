"""What the generated stubs take for a channel: several real ones, tried in turn.

A stream is sent again only if none of its answers has arrived, and a stream of requests never is.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import Any

import grpc

from vending.client.attempts import Attempts, Route, overloaded
from vending.refusals import Overloaded
from vending.refusals.base import MAX_CALLS_PER_CONNECTION


class _Channels:
    def __init__(self, route: Route, channels: Sequence[Any]) -> None:
        self._route = route
        self._channels = channels

    def unary_stream(self, method: str, **options: Any) -> Callable[..., Any]:
        return self._stream(self._on_each("unary_stream", method, options), repeatable=True)

    def stream_stream(self, method: str, **options: Any) -> Callable[..., Any]:
        return self._stream(self._on_each("stream_stream", method, options), repeatable=False)

    def _stream(self, senders: list[Any], *, repeatable: bool) -> Callable[..., Any]:
        raise NotImplementedError

    def _on_each(self, kind: str, method: str, options: dict[str, Any]) -> list[Any]:
        return [getattr(channel, kind)(method, **options) for channel in self._channels]


class SyncChannels(_Channels):
    def unary_unary(self, method: str, **options: Any) -> Callable[..., Any]:
        route, senders = self._route, self._on_each("unary_unary", method, options)

        def call(request: Any, timeout: float | None = None) -> Any:
            attempts, seconds = Attempts(route, request), timeout or route.timeout_seconds
            while True:
                try:
                    send = senders[attempts.node]
                    return send(attempts.request, timeout=seconds, metadata=route.metadata)
                except grpc.RpcError as error:
                    time.sleep(attempts.pause_after(error))

        return call

    def _stream(self, senders: list[Any], *, repeatable: bool) -> Callable[..., Any]:
        def call(request: Any, timeout: float | None = None) -> Iterator[Any]:
            attempts, last = Attempts(self._route, request), not repeatable
            while True:
                send = senders[attempts.node]
                responses = send(attempts.request, timeout=timeout, metadata=self._route.metadata)
                try:
                    for response in responses:
                        last = True
                        yield response
                    return
                except grpc.RpcError as error:
                    time.sleep(attempts.pause_after(error, last=last))
                finally:
                    responses.cancel()

        return call


class AsyncChannels(_Channels):
    def unary_unary(self, method: str, **options: Any) -> Callable[..., Any]:
        route, senders = self._route, self._on_each("unary_unary", method, options)

        async def call(request: Any, timeout: float | None = None) -> Any:  # noqa: ASYNC109
            attempts, seconds = Attempts(route, request), timeout or route.timeout_seconds
            while True:
                try:
                    return await send(attempts.node, attempts.request, seconds)
                except (grpc.RpcError, Overloaded) as error:
                    await asyncio.sleep(attempts.pause_after(error))

        async def send(node: int, request: Any, seconds: float) -> Any:
            if route.in_flight[node] >= MAX_CALLS_PER_CONNECTION:
                raise overloaded(route.nodes)
            route.in_flight[node] += 1
            try:
                return await senders[node](request, timeout=seconds, metadata=route.metadata)
            finally:
                route.in_flight[node] -= 1

        return call

    def _stream(self, senders: list[Any], *, repeatable: bool) -> Callable[..., Any]:
        async def call(request: Any, timeout: float | None = None) -> AsyncIterator[Any]:  # noqa: ASYNC109
            attempts, last = Attempts(self._route, request), not repeatable
            while True:
                send = senders[attempts.node]
                responses = send(attempts.request, timeout=timeout, metadata=self._route.metadata)
                try:
                    async for response in responses:
                        last = True
                        yield response
                    return
                except grpc.RpcError as error:
                    await asyncio.sleep(attempts.pause_after(error, last=last))
                finally:
                    responses.cancel()

        return call
