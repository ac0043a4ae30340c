"""Reading a report's cells."""

from datetime import date, datetime
from decimal import Decimal

from vending.v1 import books_pb2 as pb


def cell_value(column: pb.ReportColumn, text: str) -> str | int | Decimal | date | None:
    """A cell as a spreadsheet should hold it, with money in rand."""
    if not text:
        return None
    match column.type:
        case pb.CELL_TYPE_COUNT:
            return int(text)
        case pb.CELL_TYPE_CENTS:
            return Decimal(text).scaleb(-2)
        case pb.CELL_TYPE_UNITS:
            return Decimal(text)
        case pb.CELL_TYPE_DATE:
            return date.fromisoformat(text)
        case pb.CELL_TYPE_TIME:
            return datetime.fromisoformat(text)
    return text
