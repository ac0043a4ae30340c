"""Helpers for tests of the books."""

from tests.support.site import run
from vending.store.audit import verify
from vending.v1 import books_pb2 as pb
from vending.v1.approvals_pb2 import ApproveRequest
from vending.v1.sales_pb2 import CancelSaleRequest


def findings(site):
    """What an audit of the site finds: nothing, if all is well."""
    return run(verify(site.node.service.database)).findings


def report(site, kind, **fields):
    """A report's rows by column name, with counts and cents as ints."""
    request = pb.RunReportRequest(kind=f"REPORT_KIND_{kind.upper()}", **fields)
    parts = list(site.auditor.books.RunReport(request))
    whole = pb.CELL_TYPE_COUNT, pb.CELL_TYPE_CENTS
    return [
        {
            column.name: int(text) if text and column.type in whole else text
            for column, text in zip(parts[0].columns, row.cells, strict=True)
        }
        for part in parts
        for row in part.rows
    ]


def picked(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def balances(site):
    """The books that are not at zero, debits positive."""
    rows = report(site, "trial_balance", to_date="2199-01-01")
    return {row["book"]: row["closing_cents"] for row in rows if row["closing_cents"]}


def approve(site, approval):
    """As whichever of the supervisor and the administrator did not ask."""
    second = site.admin if approval.proposer == "supervisor" else site.supervisor
    return second.approvals.Approve(ApproveRequest(approval_id=approval.approval_id)).approval


def cancel(site, receipt):
    request = CancelSaleRequest(receipt_number=receipt.receipt_number, reason="Wrong meter")
    return approve(site, site.supervisor.sales.CancelSale(request).approval)


def flat_tariff(*later, rate=2, tariff_id="flat", more=""):
    """One rate since 2020, and then `later` (day, rate, more) versions. R2 is R2.30 with VAT."""
    text = f'id = "{tariff_id}"\nname = "Flat"\n'
    for day, price, *extra in [("2020-01-01", rate, more), *later]:
        text += f"[[version]]\nfrom = {day}\nvat_percent = 15\nblocks = [{{ rate = {price} }}]\n"
        text += f"{''.join(extra)}\n"
    return text


def apply_correction(site, request_id="", number=None, **fields):
    """The last part of the answer."""
    correction = None if number else pb.Correction(**{"from_date": "2020-01-01", **fields})
    request = pb.ApplyCorrectionRequest(
        request_id=request_id, correction=correction, correction_number=number
    )
    return list(site.admin.books.ApplyCorrection(request))[-1]


def correct(site, **fields):
    """Carry out a correction, with whatever approval it needs."""
    answer = apply_correction(site, **fields)
    if answer.HasField("approval"):
        outcome = approve(site, answer.approval).outcome
        apply_correction(site, number=int(outcome.split()[1]))
