"""What the rows of the back office's files mean for an account.

A file speaks only where it differs from the file before it. That is what lets the same file be
imported again after sales, edits and work on meters without undoing any of them.
"""

__all__: list[str] = []
