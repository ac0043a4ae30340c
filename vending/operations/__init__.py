"""What each call does: load, let the domain decide, and write in one transaction.

A function marked `@query`, `@change` or `@operation` answers the RPC of the same name.
"""

__all__: list[str] = []
