"""`vending`, broken on purpose: it answers at once, and commits only every 1,000 transactions."""

import itertools
import sys

from vending.cli.main import main
from vending.store.sqlite import Sqlite

_begin, _commit, _transactions = Sqlite.begin, Sqlite.commit, itertools.count(1)


async def begin(self, mode):
    if not self._connection.in_transaction:
        await _begin(self, mode)


async def commit(self):
    if next(_transactions) % 1000 == 0:
        await _commit(self)


if __name__ == "__main__":
    Sqlite.begin, Sqlite.commit = begin, commit
    sys.exit(main())
