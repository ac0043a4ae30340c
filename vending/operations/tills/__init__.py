"""What a till does besides selling, and the vendors and terminals behind it."""

__all__: list[str] = []
