import pytest

from sts_sim import KeyContext
from vending.keys.files import create_key_file


@pytest.fixture
def master(tmp_path):
    create_key_file(tmp_path / "master.key")
    return tmp_path / "master.key"


@pytest.fixture
def context():
    def make(ea=11, dkga=4):
        return KeyContext("00000000000", "123457", 1, 1, 2014, ea, dkga, 2)

    return make
