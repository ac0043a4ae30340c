"""Imports of the back office's files: read and sorted, then checked in full, then written."""

__all__: list[str] = []
