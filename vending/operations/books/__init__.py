"""Reports, corrections and the audit."""

__all__: list[str] = []
