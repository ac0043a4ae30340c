"""What a billing system needs to hear, a row for each thing that happened."""

from collections import defaultdict
from collections.abc import AsyncIterator
from typing import Any

from vending.domain.journal import serial
from vending.operations.books.report_parts import (
    ACCOUNT,
    KIND,
    METER,
    PERIOD,
    RECEIPT,
    REFERENCE,
    TARIFF,
    TIME,
    VENDOR,
    Column,
    Report,
    Row,
    Scope,
    cents,
    count,
    units,
)
from vending.store.reader import Reader
from vending.store.reports.sales import FIGURES, capacity_changes, debt_shares, signed_sales
from vending.v1 import books_pb2 as pb

_NAMES = "id", "account", "meter_number"


def _naming(sale: Any) -> dict[str, Any]:
    return {**sale._asdict(), "receipt_number": serial(sale.id), "time": sale.at_ms}


async def _payments(db: Reader, scope: Scope) -> AsyncIterator[Row]:
    names = *_NAMES, "kind", "vendor", "tariff_id", *FIGURES
    async for sign, page in signed_sales(db, scope.span, scope.only, *names):
        for sale in page:
            row = _naming(sale)
            if sign < 0:
                row |= {name: -row[name] for name in FIGURES} | {"kind": "cancellation"}
            yield row | {"paid_units": row["paid_tenths"], "free_units": row["free_tenths"]}


async def _recoveries(db: Reader, scope: Scope) -> AsyncIterator[Row]:
    names = *_NAMES, "arrears_cents", "fixed_cents"
    async for sign, page in signed_sales(db, scope.span, scope.only, *names):
        shares = defaultdict(list)
        for sale_id, *share in await debt_shares(db, [s.id for s in page if s.arrears_cents]):
            shares[sale_id].append(share)
        for sale in page:
            if sale.fixed_cents:
                shares[sale.id].append(["fixed_at_sale", None, sale.fixed_cents])
            for kind, reference, amount_cents in shares[sale.id]:
                taken = {"kind": kind, "reference": reference, "amount_cents": sign * amount_cents}
                yield _naming(sale) | taken


async def _capacity_changes(db: Reader, scope: Scope) -> AsyncIterator[Row]:
    async for page in capacity_changes(db, scope.span):
        for change in page:
            yield change._asdict() | {"time": change.at_ms, "effective_time": change.effective_ms}


REPORTS = {
    pb.REPORT_KIND_PAYMENTS: Report(
        "Payments",
        [
            RECEIPT,
            TIME,
            KIND,
            ACCOUNT,
            METER,
            VENDOR,
            TARIFF,
            cents("amount_cents", "Amount"),
            cents("arrears_cents", "Arrears"),
            cents("fixed_cents", "Fixed"),
            cents("energy_cents", "Energy"),
            cents("vat_cents", "VAT included"),
            units("paid_units", "Paid units", adds_up=False),
            units("free_units", "Free units", adds_up=False),
        ],
        _payments,
        (*PERIOD, "vendor", "tariff_id"),
    ),
    pb.REPORT_KIND_RECOVERIES: Report(
        "Recoveries",
        [RECEIPT, TIME, ACCOUNT, METER, KIND, REFERENCE, cents("amount_cents", "Amount")],
        _recoveries,
    ),
    pb.REPORT_KIND_CAPACITY_CHANGES: Report(
        "Changes of capacity and tariff",
        [
            TIME,
            Column("effective_time", "Counts from", pb.CELL_TYPE_TIME),
            ACCOUNT,
            Column("old_tariff_id", "Old tariff"),
            *[
                count(f"old_{name}", f"Old {name}", adds_up=False)
                for name in ("amps", "phases", "geysers")
            ],
            TARIFF,
            *[count(name, name.title(), adds_up=False) for name in ("amps", "phases", "geysers")],
        ],
        _capacity_changes,
    ),
}
