"""The gateway's own data, shared by its processes. It is never the service's database."""

__all__: list[str] = []
