"""Refusals about keys, tokens and work on meters."""

from vending.refusals.base import Refusal


class KeyUnavailable(Refusal):
    """The vending key can't be used on this node: a wrong master key, or a missing module."""


class KeyExpired(Refusal):
    """The meter's key is past its expiry number, and needs a key change."""


class TidsExhausted(Refusal):
    """The meter's base year has no token identifiers for today, and needs a rollover."""


class TooManyTokens(Refusal):
    """The meter's token identifiers have run too far ahead of the clock."""


class InvalidKeyChange(Refusal):
    """The meter could not take that key change, or would be unsafe after it."""
