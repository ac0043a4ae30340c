"""The database. Only this package knows SQL."""

__all__: list[str] = []
