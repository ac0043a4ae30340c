"""The web console: a client of the gRPC service, with no rules and no database of its own."""

from vending.console.app import serving_console
from vending.console.demo import Demo, DemoMeter, DemoPerson

__all__ = ["Demo", "DemoMeter", "DemoPerson", "serving_console"]
