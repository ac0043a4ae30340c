"""Importing a few lines through gRPC, and seeing all that an import may have changed."""

import io

import sts_sim
from vending.client.imports import import_file
from vending.store.schema import shapes
from vending.v1 import imports_pb2 as pb

METERS_HEADER = "meter_number,account,name,tariff,amps,phases,sgc,ti,krn"


def meter_number(serial):
    return sts_sim.with_check_digit(f"02{serial:08d}")


def meter_line(serial=1, name="Thandi Example", tariff="lifeline-20a", amps=20, more="", krn=1):
    """A row under METERS_HEADER, for account A<serial>."""
    return f"{meter_number(serial)},A{serial},{name},{tariff},{amps},1,123457,1,{krn}{more}"


def send(site, kind, *lines, client=None, on_progress=None, **options):
    """`lines` are of text, or one of bytes."""
    content = lines[0] if isinstance(lines[0], bytes) else "\n".join(lines).encode()
    options = pb.ImportOptions(kind=f"IMPORT_KIND_{kind.upper()}", file_name="a.csv", **options)
    return import_file(client or site.admin, options, io.BytesIO(content), on_progress)


def imported(site, kind, *lines, **options):
    report = send(site, kind, *lines, **options)
    assert report.outcome == pb.IMPORT_OUTCOME_IMPORTED, report
    return report


def counts(report):
    return report.added, report.changed, report.unchanged


def places(remarks):
    return [(remark.row, remark.column) for remark in remarks]


def said(remarks):
    return "\n".join(remark.message for remark in remarks)


def everything(site):
    return {shape.table.name: site.every(record) for record, shape in shapes.items()}
