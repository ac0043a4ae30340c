"""What a check yields."""

from typing import NamedTuple

from vending.domain.journal import serial

MAX_FINDINGS = 100
"""For each table in each check."""


class Finding(NamedTuple):
    table: str
    row: str
    fault: str


class Progress(NamedTuple):
    rows: int
    links: int = 0


def key_text(key: object) -> str:
    """A row's key as people know it, such as a receipt number."""
    return serial(key) if isinstance(key, int) and key >= 0 else str(key)[:100]
