"""A prepaid vending service: payments in, STS tokens out. Programs use `vending.client`."""

__all__: list[str] = []
