"""What work on meters leaves behind. Who did it and why is in each record's event."""

from typing import NamedTuple


class UnconfirmedLimit(NamedTuple):
    """A power limit token that somebody may still hold. It goes when it is confirmed."""

    event_id: int
    account: str
    meter_number: str
    amps: int
    awaited: bool
    """Whether it is the decrease that the account is waiting for. An account has at most one."""


class Fault(NamedTuple):
    event_id: int
    at_ms: int
    meter_number: str
    description: str
    reported_by: str
    work_order: str
    closed_ms: int | None = None
    closed_by: str = ""


class Swap(NamedTuple):
    id: int
    at_ms: int
    event_id: int
    account: str
    old_meter: str
    new_meter: str


class CreditTransfer(NamedTuple):
    """The one move of credit that a swap allows."""

    id: int
    swap_id: int
    event_id: int


class Replacement(NamedTuple):
    """The one replacement that a lost token allows."""

    id: int
    token_id: int
    event_id: int
