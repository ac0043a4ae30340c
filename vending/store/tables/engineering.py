"""Tables for work on meters."""
