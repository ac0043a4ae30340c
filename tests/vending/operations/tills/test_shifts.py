from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.books import findings
from tests.support.site import api_key
from tests.support.tills import another_terminal, another_vendor, call, cancel, sell
from vending import refusals
from vending.v1.sales_pb2 import ShiftTotals


def test_a_shift_totals_its_own_terminals_takings_and_never_changes_once_closed(site):
    number = site.add_meter("centlec-indigent")
    site.add_debt(number, 50000)
    call(site.admin, "UpdateVendor", vendor="shop", terms={"commission_percent": "2"})
    earlier = site.buy(site.add_meter(), 2300)
    call(site.till, "OpenShift", cashier="Sipho Example")
    call(site.till, "ClaimFreeUnits", meter_number=number)
    kept, _ = site.buy(number, 11500), site.buy(number, 23000)
    call(site.till, "PayAccount", meter_number=number, amount_cents=5000)
    sell(another_terminal(site), number)
    cancel(site, earlier)
    so_far = call(site.till, "GetShift").shift

    closed = call(site.till, "CloseShift", request_id="end", counted_cents=37000).shift

    assert so_far.totals == closed.totals
    assert closed.totals == ShiftTotals(
        purchases=2,
        purchase_cents=34500,
        payments=1,
        payment_cents=5000,
        claims=1,
        cancellations=1,
        cancelled_cents=2300,
        takings_cents=37200,
        vat_cents=1500 + 3000 - 300,
        commission_cents=744,
    )
    site.buy(number, 10000)
    next_shift = call(site.till, "OpenShift").shift
    cancel(site, kept)
    assert call(site.till, "CloseShift", request_id="end", counted_cents=37000).shift == closed
    newer, older = call(site.auditor, "ListShifts", vendor="shop").shifts
    assert (newer.shift_id, newer.totals.takings_cents) == (next_shift.shift_id, -11500)
    assert older == closed
    assert findings(site) == []


def test_sales_on_another_node_while_a_shift_closes_fall_on_one_side_of_it(postgres_site):
    site = postgres_site
    number, far = site.add_meter(), site.client(api_key("shop/main"), site.add_node().address)
    shift_id = call(site.till, "OpenShift").shift.shift_id

    with ThreadPoolExecutor(3) as threads:
        sales = [threads.submit(sell, far, number, 1000) for _ in range(30)]
        sales[3].result()
        closed = call(site.till, "CloseShift").shift

    inside = [s for s in call(far, "ListSales").sales if s.shift_id == shift_id]
    assert closed.totals.purchases == len(inside) >= 1


def test_a_terminal_has_one_shift_at_a_time_which_other_vendors_cannot_see(sqlite_site):
    site, other = sqlite_site, another_vendor(sqlite_site)
    for method in ("GetShift", "CloseShift"):
        with pytest.raises(refusals.NoShiftOpen):
            call(site.till, method)
    shift = call(site.till, "OpenShift").shift

    with pytest.raises(refusals.ShiftAlreadyOpen) as refused:
        call(site.till, "OpenShift")
    with pytest.raises(refusals.NotFound):
        call(other, "GetShift", shift_id=shift.shift_id)

    assert refused.value.figures["shift_id"] == shift.shift_id
    assert not call(other, "ListShifts").shifts
    call(site.supervisor, "RevokeTerminal", vendor="shop", terminal="main")
    assert call(site.admin, "GetShift", shift_id=shift.shift_id).shift.HasField("close_time")
