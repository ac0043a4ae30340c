import subprocess
import sys

import pytest

from vending.money import rand, typed_cents

LOADED = """
import sys
from vending.cli.main import main
main(sys.argv[1:])
print(*sorted({name.partition(".")[0] for name in sys.modules}), file=sys.stderr)
"""


@pytest.mark.parametrize(
    "arguments", [["--help"], ["quote", "--tariff", "tshwane-domestic", "--amount", "200"]]
)
def test_help_and_offline_commands_import_neither_grpc_nor_sqlalchemy(arguments):
    done = subprocess.run(
        [sys.executable, "-c", LOADED, *arguments], capture_output=True, text=True
    )

    loaded = set(done.stderr.split())
    assert "typer" in loaded
    assert not loaded & {"grpc", "sqlalchemy"}


def test_a_wrong_call_exits_2(cli):
    assert [cli(*words).status for words in (["nonsense"], ["buy"], ["buy", "1", "x"])] == [2] * 3


@pytest.mark.parametrize(
    ("text", "cents"),
    [("200", 20000), ("R 1 250,5", 125050), ("1,250.50", 125050), ("0.07", 7), (" r20 ", 2000)],
)
def test_amounts_are_typed_in_rand(text, cents):
    assert typed_cents(text) == cents
    assert typed_cents(rand(cents)) == cents


@pytest.mark.parametrize("text", ["", "1,250", "1.005", "1e3", "-5", "NaN", "9" * 15, "٢٠٠"])
def test_an_unclear_amount_is_never_guessed_at(text):
    with pytest.raises(ValueError, match="amount"):
        typed_cents(text)
