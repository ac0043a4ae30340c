"""The overload benchmark's caller: just enough HTTP/2 to send purchases on one connection.

grpcio's client costs about as much as the node does, so on one machine it could never offer five
times what the node sells.
"""

import asyncio
import ssl
import struct
from collections.abc import Sequence
from time import perf_counter

from sales_site import NodeProcess

_DATA, _HEADERS, _RESET, _SETTINGS, _PING, _WINDOW = 0, 1, 3, 4, 6, 8
_END_STREAM = _ACKNOWLEDGE = 1
_END_HEADERS = 4
_FIRST_TABLE_INDEX = 62


def _frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


class Flood(asyncio.Protocol):
    def __init__(self, node: NodeProcess) -> None:
        self.sold_seconds: list[float] = []
        self.refused_seconds: list[float] = []
        self.in_flight: dict[int, float] = {}
        self.answered = asyncio.Event()
        self._node = node
        self._stream = -1
        self._window_bytes = 65_535
        self._received = b""
        self._sold: set[int] = set()

    async def connect(self) -> None:
        context = ssl.create_default_context(cafile=self._node.folder.ca_file)
        context.set_alpn_protocols(["h2"])
        host, _, port = self._node.address.rpartition(":")
        loop = asyncio.get_running_loop()
        self.transport, _ = await loop.create_connection(lambda: self, host, int(port), ssl=context)
        self.transport.write(
            b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
            + _frame(_SETTINGS, 0, 0)
            + _frame(_WINDOW, 0, 0, struct.pack(">I", 2**31 - 2**16))
        )
        key = self._node.folder.counter_key_file.read_text().strip()
        headers = {
            ":method": "POST",
            ":scheme": "https",
            ":path": "/vending.v1.SalesService/Purchase",
            ":authority": self._node.address,
            "content-type": "application/grpc",
            "te": "trailers",
            "authorization": f"Bearer {key}",
        }
        # The first call puts them in the server's table, and the rest name them by number.
        self._headers = b"".join(
            b"\x40" + b"".join(bytes([len(text)]) + text.encode() for text in header)
            for header in headers.items()
        )
        self._numbered = bytes(0x80 | _FIRST_TABLE_INDEX + n for n in range(len(headers)))[::-1]

    def send(self, requests: Sequence[bytes]) -> int:
        """Gives how many the server's flow control let out."""
        frames, now = [], perf_counter()
        for request in requests:
            body = struct.pack(">BI", 0, len(request)) + request
            if len(body) > self._window_bytes:
                break
            self._window_bytes -= len(body)
            self._stream += 2
            self.in_flight[self._stream] = now
            frames.append(
                _frame(_HEADERS, _END_HEADERS, self._stream, self._headers)
                + _frame(_DATA, _END_STREAM, self._stream, body)
            )
            self._headers = self._numbered
        self.transport.write(b"".join(frames))
        return len(frames)

    def data_received(self, data: bytes) -> None:
        data, at, now = self._received + data, 0, perf_counter()
        while len(data) - at >= 9:
            head, flags, stream = struct.unpack_from(">IBI", data, at)
            kind, end = head & 0xFF, at + 9 + (head >> 8)
            if end > len(data):
                break
            if kind == _DATA:
                self._sold.add(stream)
            elif kind == _RESET or (kind == _HEADERS and flags & _END_STREAM):
                if (sent := self.in_flight.pop(stream, None)) is not None:
                    times = self.sold_seconds if stream in self._sold else self.refused_seconds
                    times.append(now - sent)
                    self._sold.discard(stream)
            elif kind == _WINDOW and stream == 0:
                self._window_bytes += int.from_bytes(data[at + 9 : end])
            elif kind in (_SETTINGS, _PING) and not flags & _ACKNOWLEDGE:
                echo = data[at + 9 : end] if kind == _PING else b""
                self.transport.write(_frame(kind, _ACKNOWLEDGE, 0, echo))
            at = end
        self._received = data[at:]
        self.answered.set()
