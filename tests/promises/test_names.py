import pytest

from tests.promises import names


@pytest.fixture(scope="module")
def current():
    return names.current()


def test_no_released_name_has_gone(current):
    assert sorted(names.recorded() - current) == []


def test_every_new_name_is_recorded(current):
    assert sorted(current - names.recorded()) == [], "Run: python -m tests.promises.names"
