"""The back office's work on accounts."""

__all__: list[str] = []
