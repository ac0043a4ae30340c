"""What can go wrong with a vending key. No message here ever holds key material."""

from vending.errors import Problem

__all__ = ["InvalidKey", "KeyUnavailable"]


class InvalidKey(Problem):
    """What was offered cannot be kept as a vending key."""


class KeyUnavailable(Problem):
    """A vending key cannot be reached until an operator mends the cause."""
