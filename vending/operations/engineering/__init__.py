"""A technician's work on meters."""

__all__: list[str] = []
