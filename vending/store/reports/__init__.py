"""The queries behind reports. Each gives either a few sums, or its rows a page at a time."""

__all__: list[str] = []
