"""A file's rows in a scratch database, which sorts any number of them in little memory."""

import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any


class Staging:
    def __init__(self) -> None:
        # With no name, SQLite makes a private file that goes when the connection or process does.
        self._scratch = sqlite3.connect("", check_same_thread=False)
        self._scratch.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA cache_size = -4000; PRAGMA temp_store = FILE;"
            "CREATE TABLE staged (row INTEGER PRIMARY KEY, account TEXT, identity TEXT, data BLOB)"
        )

    def add(self, rows: Iterable[tuple[int, str, str, tuple[Any, ...]]]) -> None:
        """Each is a row's number, its account, what no other row may repeat, and its values."""
        self._scratch.executemany(
            "INSERT INTO staged VALUES (?, ?, ?, ?)",
            ((row, account, identity, pickle.dumps(data)) for row, account, identity, data in rows),
        )

    def repeats(self) -> Iterator[tuple[int, int]]:
        """Each row that repeats an earlier one, with that one."""
        return self._scratch.execute(
            "WITH repeated AS (SELECT identity, min(row) AS first FROM staged "
            "GROUP BY identity HAVING count(*) > 1) "
            "SELECT row, first FROM staged JOIN repeated USING (identity) WHERE row > first"
        )

    def by_account(self) -> Iterator[tuple[Any, ...]]:
        found = self._scratch.execute("SELECT data FROM staged ORDER BY account, row")
        return (pickle.loads(data) for (data,) in found)

    def close(self) -> None:
        self._scratch.close()
