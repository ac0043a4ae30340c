"""Tables for corrections."""
