"""One table, saved in each of the ways that back offices save it."""

import csv
import io
import zipfile

import openpyxl


def text(rows, separator=",", newline="\r\n", quoting=csv.QUOTE_MINIMAL):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=newline, quoting=quoting).writerows(rows)
    return out.getvalue()


def workbook(rows, formats=None, **other_sheets):
    """An xlsx file from another library than our own writer. `formats` go by cell, as in B2."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, number_format in (formats or {}).items():
        book.active[place].number_format = number_format
    for name, other_rows in other_sheets.items():
        sheet = book.create_sheet(name)
        for row in other_rows:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def repacked(book, part, change):
    """A workbook with the bytes of one part changed."""
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(book)) as old,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()


def _as_a_report(rows):
    header, first, *rest = rows
    totals = ["Total", *[""] * (len(header) - 2), "1 234,56"]
    return [["Example Municipality"], ["Printed on", "1 July 2026"], [], header, first, [], *rest,
            [""] * len(header), totals]  # fmt: skip


def _headed(rows, spell):
    return [[spell(header) for header in rows[0]], *rows[1:]]


SAVED_AS = {
    "utf-8": lambda rows: text(rows, newline="\n").encode(),
    "utf-8 with a mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16 with tabs": lambda rows: text(rows, "\t").encode("utf-16"),
    "utf-16 with no mark": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: text(rows).encode("cp1252"),
    "semicolons": lambda rows: text(rows, ";").encode(),
    "tabs": lambda rows: text(rows, "\t").encode(),
    "sep line": lambda rows: ("sep=;\r\n" + text(rows, ";")).encode("utf-8-sig"),
    "old Mac lines": lambda rows: text(rows, newline="\r").encode(),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL).encode(),
    "padded cells": lambda rows: text([[f" {c}\xa0" for c in row] for row in rows]).encode(),
    "titles, gaps and totals": lambda rows: text(_as_a_report(rows)).encode(),
    "loud headers": lambda rows: text(
        _headed(rows, lambda header: f" {header.upper().replace('_', '  ')} ")
    ).encode(),
    "columns reversed": lambda rows: text([row[::-1] for row in rows]).encode(),
    "xlsx": workbook,
    "xlsx with titles and totals": lambda rows: workbook(_as_a_report(rows)),
}
"""Each turns rows of text, the first of them the header, into a file's bytes."""
