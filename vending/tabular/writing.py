"""Exports and reports as CSV or xlsx, a row at a time.

A value's type decides how it is written. A string always stays text in a spreadsheet: it never
runs as a formula and never loses its zeros. Pass amounts as Decimal.
"""

import csv
import io
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal

from vending.errors import Problem, WrongCall
from vending.tabular.report import printable
from vending.tabular.spelling import guard_formulas
from vending.tabular.workbook_writing import Value, as_text, workbook_rows

Format = Literal["csv", "xlsx"]
WriteRow = Callable[[Sequence[Value]], None]

MEDIA_TYPES: dict[Format, str] = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

# Text that a spreadsheet would take for a number, a date or a truth value. It has no quote or
# separator in it, so it can't break out of the ="..." that keeps it text.
_TAKEN_FOR_A_VALUE = re.compile(
    r"[(.]?[0-9][-+0-9 ./:e%)]{0,200}|true|false"
    r"|([0-9]{1,2}[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[-/ 0-9]{0,8}[0-9]",
    re.IGNORECASE,
)
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def open_writer(
    target: str | os.PathLike[str] | IO[bytes],
    headers: Sequence[str],
    file_format: Format | None = None,
) -> Iterator[WriteRow]:
    """Give a function that writes one row. A path is replaced only once the block has succeeded.

    The format is that of the path's ending, and CSV for an open file, unless one is given.
    """
    if isinstance(target, str | os.PathLike):
        path = Path(target)
        file_format = file_format or _format_of(path)
        with _replacing(path) as file, open_writer(file, headers, file_format) as write:
            yield write
        return
    rows = workbook_rows(target, len(headers)) if file_format == "xlsx" else _csv_rows(target)
    with rows as write_clean:

        def write_row(row: Sequence[Value]) -> None:
            write_clean([_UNWRITABLE.sub(" ", v) if isinstance(v, str) else v for v in row])

        write_row(headers)
        yield write_row


def _format_of(path: Path) -> Format:
    for file_format in MEDIA_TYPES:
        if path.suffix.lower() == f".{file_format}":
            return file_format
    raise WrongCall(f"{printable(str(path))} needs a name that ends in .csv or .xlsx.")


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    def refusal(error: OSError) -> Problem:
        return Problem(
            f"{printable(str(path))} can't be written ({error.strerror}); choose another place."
        )

    try:
        handle, name = tempfile.mkstemp(".part", f".{path.name}.", path.parent)
    except OSError as error:
        raise refusal(error) from None
    try:
        with os.fdopen(handle, "wb") as file:
            yield file
        Path(name).replace(path)
    except OSError as error:
        raise refusal(error) from error
    finally:
        Path(name).unlink(missing_ok=True)


@contextmanager
def _csv_rows(file: IO[bytes]) -> Iterator[WriteRow]:
    line = io.StringIO()
    writer = csv.writer(line)

    def write(row: Sequence[Value]) -> None:
        writer.writerow(map(_csv_cell, row))
        file.write(line.getvalue().encode())
        line.seek(0)
        line.truncate()

    # Without the mark, Excel reads UTF-8 as the local code page.
    file.write("\ufeff".encode())
    yield write


def _csv_cell(value: Value) -> str:
    if not isinstance(value, str):
        return as_text(value)
    return f'="{value}"' if _TAKEN_FOR_A_VALUE.fullmatch(value) else guard_formulas(value)
