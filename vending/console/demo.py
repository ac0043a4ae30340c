"""What the demo adds to a console: people to sign in as, meters to type on, and a phone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, Protocol

from sts_sim import Meter, Outcome


@dataclass(frozen=True)
class DemoPerson:
    label: str
    description: str
    api_key: str = field(repr=False)


class DemoMeter(NamedTuple):
    label: str
    meter: Meter
    """Changed in place, on the console's event loop."""
    resource: Literal["electricity", "water"] = "electricity"


class PhoneNetwork(Protocol):
    """The gateway, with the demo's stand-ins for the payment and SMS providers."""

    @property
    def ussd_url(self) -> str: ...

    @property
    def service_code(self) -> str: ...

    def prompts(self, phone: str, /) -> Sequence[Any]:
        """Payments that wait for the customer, each with an `id` and a `text`."""

    async def approve(self, prompt_id: str, /) -> object: ...

    async def decline(self, prompt_id: str, /) -> object: ...

    def inbox(self, phone: str, /) -> Sequence[Any]:
        """Oldest first, each with a `text`."""


@dataclass(frozen=True)
class Demo:
    people: Sequence[DemoPerson]
    meters: Sequence[DemoMeter] = ()
    phone: PhoneNetwork | None = None
    clock: Callable[[], datetime] = lambda: datetime.now(UTC)


class Call(NamedTuple):
    """A USSD session, as the phone's network keeps it."""

    session_id: str
    inputs: tuple[str, ...]
    screen: str
    ended: bool


@dataclass
class Bench:
    """What the demo's devices are showing. Every visitor sees the same ones."""

    demo: Demo
    answers: dict[str, Outcome] = field(default_factory=dict)
    """Each meter's answer to the last token."""
    call: Call | None = None
