"""What is remembered about a phone: its sessions' steps, its language and its meters."""

from typing import NamedTuple

from vending.gateway.store.database import Database, Statement, now_ms
from vending.gateway.store.schema import HOUR_MS

METERS_REMEMBERED = 3


class Step(NamedTuple):
    path: str
    """The session's inputs, each with a `*` after it."""
    answer: str
    state: str


class Profile(NamedTuple):
    language: str
    """Empty if none was chosen."""
    meters: list[str]
    """The latest first."""
    key_changes: dict[str, str]
    """For each meter, the last key change token that a sale brought this phone."""
    misses: int
    """Unknown meter numbers in the past hour."""


class Phones:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    async def latest_step(self, session: str, path: str) -> Step | None:
        """The step at `path`, or else the last one on the way to it."""
        sql = """SELECT path, answer, state FROM steps
            WHERE session = $1 AND substr($2, 1, length(path)) = path
            ORDER BY length(path) DESC LIMIT 1"""
        rows = await self._run((sql, session, path), durable=False)
        return Step(*rows[0]) if rows else None

    async def keep_step(self, session: str, step: Step) -> str:
        """Gives the answer that stands, which is another process's if it was first."""
        sql = """INSERT INTO steps VALUES ($1, $2, $3, $4, $5)
            ON CONFLICT (session, path) DO UPDATE SET at_ms = steps.at_ms RETURNING answer"""
        values = session, step.path, now_ms(), step.answer, step.state
        return str((await self._run((sql, *values), durable=False))[0][0])

    async def profile(self, phone: str) -> Profile:
        sql = """SELECT (SELECT language FROM phones WHERE phone = $1),
                (SELECT count(*) FROM misses WHERE phone = $1 AND at_ms > $2),
                meter_number, key_change
            FROM (SELECT 1) AS one LEFT JOIN phone_meters ON phone = $1 ORDER BY at_ms DESC"""
        rows = await self._run((sql, phone, now_ms() - HOUR_MS), durable=False)
        meters = [number for _, _, number, _ in rows if number]
        key_changes = {number: token for _, _, number, token in rows if token}
        return Profile(rows[0][0] or "", meters[:METERS_REMEMBERED], key_changes, rows[0][1])

    async def set_language(self, phone: str, language: str) -> None:
        sql = """INSERT INTO phones VALUES ($1, $2, $3)
            ON CONFLICT (phone) DO UPDATE SET at_ms = $2, language = $3"""
        await self._run((sql, phone, now_ms(), language), durable=False)

    async def remember(self, phone: str, meter_number: str) -> None:
        sql = """INSERT INTO phone_meters VALUES ($1, $2, $3, '')
            ON CONFLICT (phone, meter_number) DO UPDATE SET at_ms = $3"""
        in_use = ("UPDATE phones SET at_ms = $2 WHERE phone = $1", phone, now_ms())
        await self._run((sql, phone, meter_number, now_ms()), in_use, durable=False)

    async def forget_meters(self, phone: str) -> None:
        await self._run(("DELETE FROM phone_meters WHERE phone = $1", phone))

    async def forget_key_change(self, phone: str, meter_number: str) -> None:
        sql = "UPDATE phone_meters SET key_change = '' WHERE phone = $1 AND meter_number = $2"
        await self._run((sql, phone, meter_number), durable=False)

    async def count_miss(self, phone: str) -> None:
        await self._run(("INSERT INTO misses VALUES ($1, $2)", phone, now_ms()), durable=False)


def remembering_sale(phone: str, meter_number: str, key_change: str) -> Statement:
    sql = """INSERT INTO phone_meters VALUES ($1, $2, $3, $4)
        ON CONFLICT (phone, meter_number) DO UPDATE SET at_ms = $3, key_change = $4"""
    return sql, phone, meter_number, now_ms(), key_change
