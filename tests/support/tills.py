"""Till calls with their fields as keywords."""

import vending.v1.sales_pb2
import vending.v1.vendors_pb2
from vending.v1.approvals_pb2 import ApproveRequest


def call(client, method, **fields):
    """`call(site.till, "GetSale", receipt_number=...)`, on the sales or the vendor service."""
    if hasattr(client.sales, method):
        stub, messages = client.sales, vending.v1.sales_pb2
    else:
        stub, messages = client.vendors, vending.v1.vendors_pb2
    return getattr(stub, method)(getattr(messages, f"{method}Request")(**fields))


def sell(client, meter_number, amount_cents=10000, request_id=""):
    fields = {"meter_number": meter_number, "amount_cents": amount_cents, "request_id": request_id}
    return call(client, "Purchase", **fields).receipt


def another_vendor(site, name="other", deposit_cents=1_000_000, **terms):
    return site.admin.with_key(site.add_vendor(name, deposit_cents, **terms))


def another_terminal(site, name="second", **limits):
    added = call(site.admin, "AddTerminal", vendor="shop", terminal=name, limits=limits)
    return site.admin.with_key(added.api_key)


def ask_to_cancel(site, receipt):
    fields = {"receipt_number": receipt.receipt_number, "reason": "wrong meter"}
    return call(site.supervisor, "CancelSale", **fields).approval


def approve(client, approval):
    return client.approvals.Approve(ApproveRequest(approval_id=approval.approval_id)).approval


def cancel(site, receipt):
    return approve(site.admin, ask_to_cancel(site, receipt))
