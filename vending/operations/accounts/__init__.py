"""The back office's work on accounts."""
