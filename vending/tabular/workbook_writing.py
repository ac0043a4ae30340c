"""A workbook of one sheet, streamed straight into its zip with no temporary file."""

import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import count
from string import ascii_uppercase
from typing import IO
from xml.sax.saxutils import escape

from vending.errors import Problem
from vending.tabular.spelling import EXCEL_DIGITS, EXCEL_EPOCH

Value = str | int | Decimal | bool | date | datetime | None

SHEET_ROWS = 1_048_576
# Excel counts a 29 February 1900 that never was, so its earlier dates are off by one.
_FIRST_DATE = date(1900, 3, 1)
_LOOKS_ESCAPED = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_PROLOGUE = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
# Styles by index, each with the id of its number format.
_GENERAL, _TEXT, _AMOUNT, _DATE, _DATE_TIME = range(5)
_FORMAT_IDS = (0, 49, 2, 164, 165)


def _links(**targets: str) -> str:
    links = "".join(
        f'<Relationship Id="{kind}" Type="{_LINKS}/{kind}" Target="{target}"/>'
        for kind, target in targets.items()
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


_FIXED_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
    '<Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Default Extension="xml" ContentType="application/xml"/>'
    f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>'
    f'<Override PartName="/xl/styles.xml" ContentType="{_TYPE}.styles+xml"/>'
    f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_TYPE}.worksheet+xml"/></Types>',
    "_rels/.rels": _links(officeDocument="xl/workbook.xml"),
    "xl/_rels/workbook.xml.rels": _links(worksheet="worksheets/sheet1.xml", styles="styles.xml"),
    "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_LINKS}"><sheets>'
    '<sheet name="Sheet1" sheetId="1" r:id="worksheet"/></sheets></workbook>',
    "xl/styles.xml": f'<styleSheet {_MAIN}><numFmts count="2">'
    '<numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd"/>'
    '<numFmt numFmtId="165" formatCode="yyyy\\-mm\\-dd\\ hh:mm:ss"/></numFmts>'
    '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    f'<cellXfs count="{len(_FORMAT_IDS)}">'
    + "".join(
        f'<xf numFmtId="{n}" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>'
        for n in _FORMAT_IDS
    )
    + '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/>'
    "</cellStyles></styleSheet>",
}


def as_text(value: Value) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, str | int | date):
        return str(value)
    raise TypeError(f"a {type(value).__name__} can't be exported; amounts are Decimal")


@contextmanager
def workbook_rows(file: IO[bytes], width: int) -> Iterator[Callable[[Sequence[Value]], None]]:
    letters = [_letters(at) for at in range(width)]
    numbers = count(1)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as package:
        for name, xml in _FIXED_PARTS.items():
            package.writestr(name, _PROLOGUE + xml)
        with package.open("xl/worksheets/sheet1.xml", "w") as sheet:

            def write(row: Sequence[Value]) -> None:
                number = next(numbers)
                if number > SHEET_ROWS:
                    raise Problem(f"A sheet holds {SHEET_ROWS:,} rows; export this as CSV.")
                cells = "".join(
                    _cell(f"{letter}{number}", value)
                    for letter, value in zip(letters, row, strict=True)
                )
                sheet.write(f'<row r="{number}">{cells}</row>'.encode())

            sheet.write(
                f'{_PROLOGUE}<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0">'
                '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
                "</sheetView></sheetViews>"
                f'<cols><col min="1" max="{width}" width="21" customWidth="1"/></cols>'
                "<sheetData>".encode()
            )
            yield write
            sheet.write(b"</sheetData></worksheet>")


def _letters(position: int) -> str:
    before, last = divmod(position, 26)
    return (_letters(before - 1) if before else "") + ascii_uppercase[last]


def _cell(place: str, value: Value) -> str:
    if value is None or value == "":
        return ""
    if number := _as_number(value):
        return f'<c r="{place}" s="{number[0]}"><v>{number[1]:f}</v></c>'
    text = escape(_LOOKS_ESCAPED.sub("_x005F_", as_text(value)), {"\r": "&#13;"})
    return (
        f'<c r="{place}" s="{_TEXT}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
    )


def _as_number(value: Value) -> tuple[int, Decimal] | None:
    """A value's style and number, unless a spreadsheet would lose its zone or some digits."""
    if isinstance(value, datetime):
        if value.tzinfo or value.date() < _FIRST_DATE:
            return None
        seconds = (value - datetime.combine(EXCEL_EPOCH, time.min)) // timedelta(seconds=1)
        return _DATE_TIME, round(Decimal(seconds) / 86_400, 10)
    if isinstance(value, date):
        return (_DATE, Decimal((value - EXCEL_EPOCH).days)) if value >= _FIRST_DATE else None
    if isinstance(value, int | Decimal) and not isinstance(value, bool):
        _, digits, exponent = Decimal(value).as_tuple()
        if len(digits) <= EXCEL_DIGITS:
            return _AMOUNT if exponent == -2 else _GENERAL, Decimal(value)
    return None
