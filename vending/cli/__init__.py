"""The `vending` command. Its commands and flags are public; these modules are not."""

__all__: list[str] = []
