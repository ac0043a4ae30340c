"""Refusals about reports, corrections and the audit."""
