"""Finding the PostgreSQL primary, and giving up on one that has gone silent."""

import asyncio
from collections.abc import Awaitable
from typing import Any, TypeVar
from urllib.parse import parse_qs, urlsplit
from weakref import WeakSet

import asyncpg

from vending.store.driver import bad_url

T = TypeVar("T")

CONNECT_SECONDS = 5.0
SILENCE_SECONDS = 15.0
"""Longer than a writer waits for a lock, so only a server or a network that has hung meets it."""

# A server that is tuned to answer before the disk has the commit would lose sales.
_DURABLE = (
    "SELECT set_config('synchronous_commit', 'on', false) "
    "WHERE current_setting('synchronous_commit') = 'off'"
)


class Session(asyncpg.Connection):
    server: "Server"

    async def watched(self, statement: Awaitable[T]) -> T:
        timer = asyncio.get_running_loop().call_later(SILENCE_SECONDS, self.server.cut_off)
        try:
            return await statement
        finally:
            timer.cancel()


class Server:
    """The hosts of a URL such as postgresql://user@first:5432,second:5432/name."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
        except ValueError:
            raise bad_url() from None
        if "@" in parts.path + parts.fragment:  # What was taken for a host is part of a password.
            raise bad_url()
        user, at, hosts = parts.netloc.rpartition("@")
        start = f"postgresql://{user.replace('@', '%40')}{at}"
        # One at a time, or a host that is silent would use up the time of those after it.
        self._urls = [f"{start}{host}{parts.path}?{parts.query}" for host in hosts.split(",")]
        chosen = "target_session_attrs" in parse_qs(parts.query)
        self._wanted: Any = None if chosen else "primary"
        self._sessions: WeakSet[Session] = WeakSet()

    async def connect(self) -> Session:
        failures = []
        for url in self._urls:
            try:
                session = await self._connect_to(url)
            except (ValueError, OverflowError):  # Its text may quote the password.
                raise bad_url() from None
            except (OSError, asyncpg.PostgresError, asyncpg.InternalClientError) as error:
                failures.append(error)
                continue
            self._urls = [url, *[other for other in self._urls if other != url]]
            return session
        raise ConnectionError(str(failures[0]) or "it timed out")

    def cut_off(self) -> None:
        """Drop every connection, so that whatever waits on one fails now.

        Never cancel instead: a commit that waits for its standby would then show before it is safe.
        """
        for session in list(self._sessions):
            session.terminate()

    async def _connect_to(self, url: str) -> Session:
        # asyncpg reads the URL itself, and so takes libpq's options, such as sslmode.
        session: Session = await asyncpg.connect(
            url,
            timeout=CONNECT_SECONDS,
            connection_class=Session,
            server_settings={"application_name": "vending"},
            target_session_attrs=self._wanted,
        )
        session.server = self
        self._sessions.add(session)
        await session.watched(session.execute(_DURABLE))
        return session
