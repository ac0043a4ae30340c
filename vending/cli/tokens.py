"""Tokens, for the person who will type them."""

from collections.abc import Sequence

from sts_sim import group_digits
from vending.v1.receipt_pb2 import Token, TokenKind


def token_lines(tokens: Sequence[Token]) -> str:
    lines = []
    for number, token in enumerate(tokens, 1):
        kind = TokenKind.Name(token.kind).removeprefix("TOKEN_KIND_").replace("_", " ").lower()
        size = f", {token.units} units" if token.units else f", {token.watts} W" * bool(token.watts)
        lines.append(f"{number}. {group_digits(token.digits)}  {kind}{size}")
    return "\n".join(lines)
