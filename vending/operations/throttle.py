"""Slowing a credential that calls too fast, or that guesses at meter numbers. Per node."""

from collections import defaultdict
from collections.abc import Callable
from math import ceil, inf
from time import monotonic

from vending.domain.access import Credential
from vending.refusals import RateLimited, TooManyUnknownMeters

UNKNOWN_METERS_AT_ONCE = 20
UNKNOWN_METERS_PER_SECOND = 1


class Throttle:
    """Two leaky buckets for each credential, each kept as the time at which it will be empty."""

    def __init__(self, seconds: Callable[[], float] = monotonic) -> None:
        self._seconds = seconds
        self._calls: defaultdict[str, float] = defaultdict(lambda: -inf)
        self._misses: defaultdict[str, float] = defaultdict(lambda: -inf)

    def count_call(self, caller: Credential) -> None:
        if not (rate := caller.calls_per_second):
            return
        now = self._seconds()
        empty_at = max(self._calls[caller.id], now)
        if (wait := empty_at - now - (rate - 1) / rate) > 1e-6:
            raise RateLimited(
                f"This key may make {rate} calls a second: wait, and try again.",
                retry_after_ms=ceil(wait * 1000),
            )
        self._calls[caller.id] = empty_at + 1 / rate

    def check_not_guessing(self, caller: Credential) -> None:
        room = (UNKNOWN_METERS_AT_ONCE - 1) / UNKNOWN_METERS_PER_SECOND
        if (wait := self._misses[caller.id] - self._seconds() - room) > 0:
            raise TooManyUnknownMeters(
                "Too many unknown meter numbers were tried: wait, and try again.",
                retry_after_ms=ceil(wait * 1000),
            )

    def count_unknown_meter(self, caller: Credential) -> None:
        empty_at = max(self._misses[caller.id], self._seconds())
        self._misses[caller.id] = empty_at + 1 / UNKNOWN_METERS_PER_SECOND

    def count_purchase(self, caller: Credential) -> None:
        """Each one pays for a miss, so a busy gateway's typing slips don't add up to a run."""
        self._misses[caller.id] -= 1 / UNKNOWN_METERS_PER_SECOND
