"""Refusals about vendors and terminals."""
