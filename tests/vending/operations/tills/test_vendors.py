import pytest

from tests.support.books import findings
from tests.support.tills import call, sell
from vending import refusals
from vending.domain.journal import Request
from vending.money import MAX_CENTS


def add(site, name="Corner Shop", **fields):
    added = call(site.admin, "AddVendor", name=name, **fields)
    return site.admin.with_key(added.api_key)


def balance_cents(site, name="Corner Shop"):
    return call(site.auditor, "GetVendor", vendor=name).vendor.balance_cents


def test_a_vendor_sells_from_its_float_and_credit_and_is_warned_when_low(site):
    number = site.add_meter()
    terms = {"credit_limit_cents": 5000, "commission_percent": "2.5", "low_float_cents": 6000}
    till = add(site, deposit_cents=20000, terms=terms)

    answers = [call(till, "Purchase", meter_number=number, amount_cents=10000) for _ in range(2)]

    assert [(a.available_cents, a.float_low) for a in answers] == [(15250, False), (5500, True)]
    assert [v.name for v in call(site.admin, "ListVendors", only_low=True).vendors] == [
        "Corner Shop"
    ]
    with pytest.raises(refusals.InsufficientFloat):
        sell(till, number, 5501)
    sell(till, number, 5500)
    own = call(till, "GetFloat")
    assert (own.vendor.balance_cents, own.terminal.today_cents) == (500 - 5500 + 137, 25500)
    assert findings(site) == []


def test_a_key_is_shown_once_and_stored_nowhere(sqlite_site):
    site = sqlite_site
    first, again = (
        call(site.admin, "AddVendor", request_id="a", name="Kiosk", deposit_cents=500)
        for _ in range(2)
    )

    assert first.api_key.startswith("vk_")
    assert (again.api_key, again.vendor, balance_cents(site, "Kiosk")) == ("", first.vendor, 500)
    assert not any(first.api_key.encode() in request.answer for request in site.every(Request))


def test_a_wrong_deposit_is_voided_once_even_after_it_was_spent(site):
    till, name = add(site), {"vendor": "Corner Shop"}
    paid = {**name, "amount_cents": 500_000}
    wrong = call(site.admin, "RecordDeposit", **paid, reference="EFT 17").deposit
    with pytest.raises(refusals.DuplicateDeposit):
        call(site.admin, "RecordDeposit", **paid, reference=" eft 17")
    sell(till, site.add_meter(), 70000)

    voided = call(site.admin, "VoidDeposit", deposit_id=wrong.deposit_id, reason="not theirs")

    assert voided.vendor.balance_cents == -70000
    for entry in (wrong, voided.deposit):
        with pytest.raises(refusals.AlreadyVoided):
            call(site.admin, "VoidDeposit", deposit_id=entry.deposit_id, reason="again")
    call(site.admin, "RecordDeposit", **paid, reference="EFT 17")
    with pytest.raises(refusals.InsufficientFloat):
        call(site.admin, "RecordWithdrawal", **name, amount_cents=430_001, reason="closing")
    call(site.admin, "RecordWithdrawal", **name, amount_cents=430_000, reason="closing")
    assert [(d.amount_cents, d.balance_cents) for d in call(till, "ListDeposits").deposits] == [
        (-430_000, 0),
        (500_000, 430_000),
        (-500_000, -70000),
        (500_000, 500_000),
    ]
    assert not call(site.till, "ListDeposits").deposits
    assert findings(site) == []


def test_a_suspended_vendor_cannot_sell_but_keeps_its_receipts_and_terms(sqlite_site):
    site = sqlite_site
    number, till = site.add_meter(), add(site, terms={"credit_limit_cents": 50000})
    receipt = sell(till, number, request_id="before")

    call(site.admin, "UpdateVendor", vendor="Corner Shop", suspended=True)

    with pytest.raises(refusals.VendorSuspended):
        sell(till, number)
    assert sell(till, number, request_id="before") == receipt
    assert call(till, "Reprint").receipt.tokens == receipt.tokens
    call(site.admin, "UpdateVendor", vendor="Corner Shop", suspended=False)
    assert sell(till, number).tokens


def test_vendors_and_terminals_are_paged_by_name(site):
    add(site, "Zed")

    first = call(site.admin, "ListVendors", page_size=2)
    rest = call(site.admin, "ListVendors", page_token=first.next_page_token)
    one = call(site.admin, "ListTerminals", page_size=1)
    others = call(site.admin, "ListTerminals", page_token=one.next_page_token)

    assert [v.name for v in (*first.vendors, *rest.vendors)] == ["Zed", "counter", "shop"]
    assert [t.vendor for t in (*one.terminals, *others.terminals)] == ["Zed", "counter", "shop"]


def test_bad_input_is_refused_and_changes_nothing(sqlite_site):
    site, invalid, shop = sqlite_site, refusals.InvalidRequest, {"vendor": "shop"}
    main = {**shop, "terminal": "main"}
    before = call(site.admin, "ListVendors"), call(site.admin, "ListTerminals")

    for method, fields, refusal in [
        ("AddVendor", {"name": " SHOP "}, refusals.AlreadyExists),
        ("AddVendor", {"name": "a/b"}, invalid),
        ("AddVendor", {"name": "new", "deposit_cents": -1}, invalid),
        ("AddVendor", {"name": "new", "terms": {"commission_percent": "101"}}, invalid),
        ("UpdateVendor", shop, invalid),
        ("UpdateVendor", {**shop, "terms": {"credit_limit_cents": -1}}, invalid),
        ("RecordDeposit", {**shop, "amount_cents": 0}, invalid),
        ("RecordDeposit", {**shop, "amount_cents": MAX_CENTS}, invalid),
        ("RecordDeposit", {"vendor": "nobody", "amount_cents": 1}, refusals.NotFound),
        ("RecordWithdrawal", {**shop, "amount_cents": 1}, invalid),
        ("VoidDeposit", {"deposit_id": "1-1", "reason": "slip"}, refusals.NotFound),
        ("AddTerminal", main, refusals.AlreadyExists),
        ("UpdateTerminal", main, invalid),
        ("UpdateTerminal", {**main, "limits": {"calls_per_second": -1}}, invalid),
        ("UpdateTerminal", {**main, "limits": {"certificate_fingerprint": " "}}, invalid),
        ("RotateTerminalKey", {**shop, "terminal": "other"}, refusals.NotFound),
    ]:
        with pytest.raises(refusal):
            call(site.admin, method, **fields)

    assert (call(site.admin, "ListVendors"), call(site.admin, "ListTerminals")) == before
