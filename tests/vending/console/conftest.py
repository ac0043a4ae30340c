from contextlib import closing

import pytest

from tests.support.console import RunningConsole


@pytest.fixture
def site(sqlite_site):
    """The console stores nothing, so one database is enough."""
    return sqlite_site


@pytest.fixture
def unstarted(site):
    with closing(RunningConsole(site)) as console:
        yield console


@pytest.fixture
def console(unstarted):
    return unstarted.start()
