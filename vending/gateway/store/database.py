"""A SQLite file or a PostgreSQL database, behind one call. The SQL is the same for both."""

import asyncio
import os
import sqlite3
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import time_ns
from typing import Any, Protocol

import asyncpg

from vending.errors import Problem

Statement = tuple[Any, ...]
"""SQL, and then the values of $1, $2 and so on."""
_WAIT_SECONDS = 5
_POSTGRES_FAILURES = (
    asyncpg.PostgresError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
    OSError,
)


class StoreUnavailable(Problem):
    def __init__(self, error: Exception) -> None:
        text = getattr(error, "strerror", None) or str(error) or "it timed out"
        cause = text.splitlines()[0].rstrip(".")
        super().__init__(f"The gateway's store can't be used ({cause}): check --store.")


class Database(Protocol):
    tables_query: str

    async def run(self, *statements: Statement, durable: bool = True) -> Sequence[Any]:
        """Carry out all the statements or none, and give the rows of the last.

        A change that isn't `durable` outlives the process, but perhaps not a power cut.
        """

    async def close(self) -> None: ...


def now_ms() -> int:
    return time_ns() // 1_000_000


def database_at(place: str) -> Database:
    if place.startswith(("postgresql://", "postgres://")):
        return _Postgres(place)
    if "://" in place:
        raise Problem("The store is not understood: give a file's name or a postgresql:// URL.")
    return _Sqlite(Path(place))


class _Sqlite:
    tables_query = "SELECT name FROM sqlite_master WHERE type = 'table'"

    def __init__(self, path: Path) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1, "gateway-store")
        self._connection: sqlite3.Connection | None = None

    async def run(self, *statements: Statement, durable: bool = True) -> Sequence[Any]:
        loop = asyncio.get_running_loop()
        try:
            return await loop.run_in_executor(self._thread, self._run, statements, durable)
        except (sqlite3.Error, OSError) as error:
            raise StoreUnavailable(error) from error

    def _run(self, statements: Sequence[Statement], durable: bool) -> list[Any]:
        connection = self._connection = self._connection or self._connect()
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        with connection:
            if len(statements) > 1:
                connection.execute("BEGIN IMMEDIATE")
            for sql, *values in statements:
                rows = connection.execute(sql.replace("$", "?"), values).fetchall()
        return rows

    def _connect(self) -> sqlite3.Connection:
        if not self._path.exists():  # It holds tokens and phone numbers.
            os.close(os.open(self._path, os.O_CREAT | os.O_WRONLY, 0o600))
        connection = sqlite3.connect(self._path, timeout=_WAIT_SECONDS, isolation_level=None)
        connection.execute("PRAGMA journal_mode = WAL")
        return connection

    async def close(self) -> None:
        if self._connection:
            await asyncio.wrap_future(self._thread.submit(self._connection.close))
        self._thread.shutdown(wait=False)


class _Postgres:
    tables_query = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"

    def __init__(self, url: str) -> None:
        self._url = url
        self._pool: asyncpg.Pool[Any] | None = None

    async def run(self, *statements: Statement, durable: bool = True) -> Sequence[Any]:
        try:
            self._pool = self._pool or await self._connect()
            async with self._pool.acquire(timeout=_WAIT_SECONDS) as connection:
                if len(statements) == 1:
                    return await connection.fetch(*statements[0])
                async with connection.transaction():
                    return [await connection.fetch(*each) for each in statements][-1]
        except _POSTGRES_FAILURES as error:
            raise StoreUnavailable(error) from error

    async def _connect(self) -> "asyncpg.Pool[Any]":
        try:
            return await asyncpg.create_pool(
                self._url,
                min_size=1,
                max_size=10,
                timeout=_WAIT_SECONDS,
                command_timeout=_WAIT_SECONDS,
            )
        except ValueError:  # Its text could quote the password.
            raise Problem("Write the store's URL like postgresql://user@host:5432/name.") from None

    async def close(self) -> None:
        if self._pool:
            self._pool.terminate()
