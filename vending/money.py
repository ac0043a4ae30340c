"""Cents as people read them."""

import re

MAX_CENTS = 10**13
"""The most that any one amount may be, far enough inside 64 bits for sums to fit too."""
FULL_INVOICE_ABOVE_CENTS = 500_000
"""Above this, the VAT Act wants the customer's details on the invoice."""
_AMOUNT = re.compile(
    r"[Rr]? ?(?P<whole>[0-9]{1,40}|[0-9]{1,3}(?:[ \xa0][0-9]{3}){1,9}"
    r"|[0-9]{1,3}(?:,[0-9]{3}){1,9}(?=\.))(?:[.,](?P<part>[0-9]{1,2}))?"
)


def plain_rand(cents: int) -> str:
    """`-1234.50`: for files, where a symbol or a separator would stop it being a number."""
    whole, part = divmod(abs(cents), 100)
    return f"{'-' if cents < 0 else ''}{whole}.{part:02d}"


def rand(cents: int, currency: str = "ZAR") -> str:
    """`R1,234.50`: for sentences, slips and screens."""
    whole, part = divmod(abs(cents), 100)
    symbol = "R" if currency == "ZAR" else f"{currency} "
    return f"{'-' if cents < 0 else ''}{symbol}{whole:,}.{part:02d}"


def typed_cents(text: str) -> int:
    """Read an amount typed in rand, such as `200`, `R 1 250,50` or `1,250.50`.

    Raises ValueError with a sentence, also for `1,250`, which could be read two ways.
    """
    match = _AMOUNT.fullmatch(text.strip())
    if match is None:
        if text.strip().lstrip("Rr ").startswith("-"):
            raise ValueError(f"The amount {text[:30]!r} is negative: give an amount above zero.")
        raise ValueError(
            f"{text[:30]!r} is not a clear amount in rand: type it like 200 or 1250.50."
        )
    cents = int(re.sub(r"\D", "", match["whole"]) + (match["part"] or "").ljust(2, "0"))
    if cents > MAX_CENTS:
        raise ValueError(f"The amount {text[:30]!r} is too large: check it for a slip.")
    return cents
