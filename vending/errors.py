"""Errors whose text is written for the person who can mend the cause."""

__all__ = ["Problem", "WrongCall"]


class Problem(Exception):
    """Something was refused or could not be done. The text names the cause and the mend."""


class WrongCall(Problem):
    """The command itself was malformed, whatever the state of the site."""
