"""Long numbers as people type and read them."""

# Besides white space: the hyphen, and what word processors and web pages put in its place.
_SEPARATORS = dict.fromkeys(map(ord, "-\u2010\u2011\u2012\u2013\u2014\u2212\u200b\ufeff"))


def ungroup(text: str) -> str:
    """Drop the spaces and dashes between groups of digits."""
    return "".join(text.translate(_SEPARATORS).split())


def is_digits(text: str) -> bool:
    """Whether `text` is one or more of 0 to 9. `str.isdigit` alone takes other scripts too."""
    return text.isascii() and text.isdigit()


def group_digits(digits: str) -> str:
    """Write a token in groups of four, as on a till slip."""
    return " ".join(digits[start : start + 4] for start in range(0, len(digits), 4))
