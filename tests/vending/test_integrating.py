"""The integration guide says what the service does."""

import re
from pathlib import Path

import pytest

from tests.support.site import api_key
from vending import refusals
from vending.domain.sales import Sale
from vending.refusals import sales as till_refusals
from vending.v1 import sales_pb2

PAGE = (Path(__file__).parents[2] / "docs/integrating.md").read_text(encoding="utf-8")


@pytest.fixture
def till_py(sqlite_site, monkeypatch, capsys):
    """Runs the page's example as a script, and gives what it printed."""
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    monkeypatch.setenv("VENDING_SERVER", sqlite_site.node.address)
    monkeypatch.setenv("VENDING_CA", str(sqlite_site.folder.ca_file))
    monkeypatch.setenv("VENDING_API_KEY", api_key("shop/main"))

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["till.py", *arguments])
        exec(compile(example, "till.py", "exec"), {"__name__": "__main__"})
        return capsys.readouterr().out

    return run


def loads(site, number, slip):
    (token,) = re.findall(r"(?:\d{4} ){4}\d{4}", slip)
    return site.meter(number).enter(token, site.clock.now).status == "accepted"


def test_the_example_sells_a_token_or_says_why_not(sqlite_site, till_py):
    number = sqlite_site.add_meter()

    assert loads(sqlite_site, number, till_py(number, "20000"))
    assert till_py(number, "1").endswith("Give the money back. (AMOUNT_TOO_LOW)\n")


@pytest.mark.parametrize("sold", [True, False])
def test_the_example_settles_a_purchase_whose_answer_is_lost(
    sqlite_site, till_py, monkeypatch, sold
):
    number, queue = sqlite_site.add_meter(), sqlite_site.node.service.sales
    submit = queue.submit

    async def lose_the_answer(*order):
        if sold:
            await submit(*order)
        raise RuntimeError("The answer is lost.")

    monkeypatch.setattr(queue, "submit", lose_the_answer)

    printed = till_py(number, "20000")

    assert len(sqlite_site.every(Sale)) == sold
    assert loads(sqlite_site, number, printed) if sold else printed.startswith("No sale was made")


def test_the_page_lists_every_till_call_and_refusal_with_its_status():
    listed = dict(re.findall(r"^\| `([A-Z_]+)` \| `([A-Z_]+)` \|", PAGE, re.MULTILINE))
    classes = [c for c in vars(refusals).values() if isinstance(c, type)]
    known = {c.reason: c for c in classes if issubclass(c, refusals.Refusal)}
    for_staff = {"ALREADY_CANCELLED", "NOTHING_TO_CANCEL"}
    at_the_till = {
        reason
        for reason, c in known.items()
        if c.__module__ == till_refusals.__name__ or refusals.TryAgain in c.__bases__
    }
    methods = sales_pb2.DESCRIPTOR.services_by_name["SalesService"].methods

    assert listed == {reason: known[reason].code for reason in listed}
    assert at_the_till - set(listed) == for_staff
    assert [method.name for method in methods if f"`{method.name}`" not in PAGE] == []
