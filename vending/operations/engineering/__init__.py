"""A technician's work on meters."""
