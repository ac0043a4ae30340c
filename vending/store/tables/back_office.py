"""Tables for imports and the month-end run."""
