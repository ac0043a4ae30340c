"""Programs that tests need: optional on a developer's machine, never in CI."""

import os

import pytest


def require(found, what, package):
    """Give back `found`. Without it, skip the test, or fail it when CI=true."""
    if found:
        return found
    give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return give_up(f"{what} is not installed: install the package {package}")
