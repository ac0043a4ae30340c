"""Immutable records and pure decisions. No I/O: the time and randomness are passed in."""

__all__: list[str] = []
