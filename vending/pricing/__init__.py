"""Bills, readings, tariffs and corrections, alike for the service and for the commands.

Between the API's messages and `tariff_core`. Nothing here reaches the database or the network.
"""

__all__: list[str] = []
