"""Who is signed in. A cookie holds only a random name: the API key stays in this process."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import ceil
from time import monotonic
from typing import Any, NamedTuple

from vending.client import AsyncClient
from vending.v1.admin_pb2 import WhoAmIResponse
from vending.v1.imports_pb2 import ImportOptions
from vending.v1.receipt_pb2 import Token

IDLE_SECONDS = 60 * 60
LIFETIME_SECONDS = 12 * 60 * 60
SESSIONS_PER_PERSON = 10
WRONG_KEYS = 10
WRONG_KEY_SECONDS = 5 * 60
_OUTCOMES_KEPT = 20
_ADDRESSES_KEPT = 10_000


def new_secret() -> str:
    return secrets.token_urlsafe(32)


class Outcome(NamedTuple):
    """What a form did, kept so that the page after it can be reloaded without doing it again."""

    headline: str
    notices: Sequence[str] = ()
    tokens: Sequence[Token] = ()
    meter_number: str = ""
    detail: Any = None
    """Whatever else that page needs."""


class Upload(NamedTuple):
    """A file that has passed its dry run."""

    options: ImportOptions
    content: bytes


@dataclass
class Session:
    client: AsyncClient
    who: WhoAmIResponse
    started: float
    last_seen: float
    name: str = field(default_factory=new_secret, repr=False)
    form_token: str = field(default_factory=new_secret, repr=False)
    outcomes: dict[str, Outcome] = field(default_factory=dict, repr=False)
    upload: Upload | None = field(default=None, repr=False)

    def remember(self, outcome: Outcome) -> str:
        """Gives the outcome's key."""
        key = secrets.token_hex(8)
        self.outcomes[key] = outcome
        if len(self.outcomes) > _OUTCOMES_KEPT:
            del self.outcomes[next(iter(self.outcomes))]
        return key


class Sessions:
    def __init__(self, seconds: Callable[[], float] = monotonic) -> None:
        self._seconds = seconds
        self._sessions: dict[str, Session] = {}

    def start(self, client: AsyncClient, who: WhoAmIResponse) -> Session:
        person = who.vendor, who.name
        theirs = [s for s in self._sessions.values() if (s.who.vendor, s.who.name) == person]
        if len(theirs) >= SESSIONS_PER_PERSON:
            self.end(min(theirs, key=lambda session: session.last_seen))
        for expired in list(filter(self._has_expired, self._sessions.values())):
            self.end(expired)
        session = Session(client, who, self._seconds(), self._seconds())
        self._sessions[session.name] = session
        return session

    def resume(self, name: str) -> Session | None:
        session = self._sessions.get(name)
        if session is None or self._has_expired(session):
            self.end(session)
            return None
        session.last_seen = self._seconds()
        return session

    def end(self, session: Session | None) -> None:
        if session:
            self._sessions.pop(session.name, None)

    def _has_expired(self, session: Session) -> bool:
        now = self._seconds()
        return now - session.last_seen > IDLE_SECONDS or now - session.started > LIFETIME_SECONDS


class SignInAttempts:
    """Each address's recent tries. One counts from its start, so that many at once count too."""

    def __init__(self, seconds: Callable[[], float] = monotonic) -> None:
        self._seconds = seconds
        self._times: dict[str, list[float]] = {}

    def begin(self, address: str) -> int:
        """Gives 0 and counts the try, or else the seconds until the next is allowed."""
        now = self._seconds()
        times = [time for time in self._times.pop(address, []) if now - time < WRONG_KEY_SECONDS]
        self._times[address] = times
        if len(self._times) > _ADDRESSES_KEPT:
            del self._times[next(iter(self._times))]
        if len(times) >= WRONG_KEYS:
            return ceil(times[0] + WRONG_KEY_SECONDS - now)
        times.append(now)
        return 0

    def forgive(self, address: str) -> None:
        """That try was not a wrong key."""
        del self._times.get(address, [])[-1:]
