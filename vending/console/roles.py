"""What to offer each role, read from the protos. It is the service that enforces it."""

from functools import cache

from google.protobuf import descriptor_pool

from vending.v1 import access_pb2


@cache
def roles_for(method: str) -> frozenset[int]:
    """The roles that may call a method, such as "SalesService.Purchase"."""
    options = descriptor_pool.Default().FindMethodByName(f"vending.v1.{method}").GetOptions()
    return frozenset(options.Extensions[access_pb2.roles])
