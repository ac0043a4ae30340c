"""Everything secret: vending keys, the master key, certificates and API keys.

Only this package sees a vending key, and it knows no SQL: callers store what it hands them.
"""

__all__ = ["api_keys", "certificates", "custody", "errors", "files"]
