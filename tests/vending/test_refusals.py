from importlib import import_module
from pkgutil import iter_modules

from vending import refusals


def test_every_refusal_is_exported_and_nothing_else_is():
    # One that is left out would reach a program as a plain Refusal.
    modules = [import_module(f"vending.refusals.{m.name}") for m in iter_modules(refusals.__path__)]
    defined = {
        name
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, refusals.Refusal)
    }
    assert set(refusals.__all__) == defined
