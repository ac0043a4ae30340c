"""gRPC: who may call what, the limits on a request, and refusals as statuses. It holds no rules."""

__all__: list[str] = []
