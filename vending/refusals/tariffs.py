"""Refusals about tariffs and bills."""
