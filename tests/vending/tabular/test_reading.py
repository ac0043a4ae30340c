import gzip
import os
from datetime import date, datetime
from decimal import Decimal

import pytest

from tests.support.spellings import SAVED_AS, repacked, text, workbook
from tests.support.tables import DEBTS, errors, read
from vending.errors import WrongCall
from vending.tabular import BadFile, Column, ReadOptions, cells, open_table

HEADER = ["meter_number", "name", "balance", "due_on"]
ROWS = [
    HEADER,
    ["01234567897", "Zo\xeb O\u2019Example", "1234.56", "2026-07-31"],
    ["42100000001", 'Sample, "Sam"; Jr', "-12.50", ""],
]
VALUES = [
    ("01234567897", "Zo\xeb O\u2019Example", 123456, date(2026, 7, 31)),
    ("42100000001", 'Sample, "Sam"; Jr', -1250, None),
]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize("way", SAVED_AS)
def test_each_way_of_saving_gives_the_same_values(way):
    assert read(SAVED_AS[way](ROWS))[0] == VALUES


def test_what_was_assumed_or_skipped_is_reported():
    assert "read as Windows-1252" in read(SAVED_AS["windows-1252"](ROWS))[1][0]
    assert read(SAVED_AS["titles, gaps and totals"](ROWS))[1] == [
        "row 9: This totals row is skipped."
    ]
    assert read(text([[*row, "Ward"] for row in ROWS]))[1] == ['Columns not used: "Ward".']
    assert read(text(ROWS))[1] == []


def test_the_usual_synonyms_and_units_are_known():
    header = ["Meter No.", "Customer Name", "Outstanding (R)", "Due Date"]
    assert read(text([header, *ROWS[1:]]))[0] == VALUES


def test_a_missing_column_says_how_to_map_one_and_mapping_works():
    content = text([["Toestel", *HEADER[1:]], *ROWS[1:]])
    (error,) = errors(content)
    assert error.startswith('row 1: There is no column for meter_number among the headers "Toes')
    assert "--map" in error
    assert read(content, mapping={"toestel": "meter_number"})[0] == VALUES


def test_two_headers_for_one_column_are_not_chosen_between():
    content = "meter,name,outstanding,amount due\n01234567897,A,1,2\n"
    assert "each mean balance" in errors(content)[0]
    assert read(content, mapping={"outstanding": ""})[0][0][2] == 200


def test_a_mapping_that_fits_nothing_is_refused():
    assert '--map names "Saldo"' in errors(text(ROWS), mapping={"Saldo": "balance"})[0]
    with pytest.raises(WrongCall, match="the columns are meter_number, name"):
        read(text(ROWS), mapping={"name": "surname"})


@pytest.mark.parametrize(
    "arguments",
    [{"maps": ["balance"]}, {"maps": ["a=b", "a=c"]}, {"encoding": "zip"}, {"decimal_mark": "x"}],
)
def test_malformed_options_are_a_wrong_call(arguments):
    with pytest.raises(WrongCall):
        ReadOptions.from_arguments(**arguments)


def test_all_errors_come_at_once_under_the_rows_that_a_spreadsheet_shows():
    content = 'Debts\n\nmeter,name,balance\n4.21E+10,"Two\nlines",x\n\n01234567897,,1\n'
    places = [error.partition(":")[0] for error in errors(content)]
    assert places == ["row 4, column meter_number", "row 4, column balance", "row 6, column name"]


def test_an_unquoted_decimal_comma_is_not_read_as_a_smaller_amount():
    (error,) = errors("meter,name,balance\n01234567897,A,12,50\n")
    assert error.startswith("row 2: The row has 4 cells under 3 headers")


@pytest.mark.parametrize("rest", ["42100000001,B,2\n", '42100000001,B",2\n'])
def test_a_stray_quote_never_swallows_a_row(rest):
    (error,) = errors(f'meter,name,balance\n01234567897,"A,1\n{rest}')
    assert error.startswith('row 2: A quote (") opens here')


def test_a_customer_called_total_is_not_a_totals_row():
    columns = [Column("name", cells.text), Column("account", cells.identifier)]
    assert read("name,account\nTotal,1001\nTotal,\n", columns)[0] == [("Total", "1001")]


def test_a_header_repeated_on_each_page_is_skipped():
    assert read(text([HEADER, ROWS[1], HEADER, ROWS[2]]))[0] == VALUES


def test_a_file_of_two_encodings_is_refused_at_the_line():
    content = text(ROWS[:2]).encode() + "42100000001,Andr\xe9,1,\n".encode("cp1252")
    assert errors(content)[0].startswith("row 3: There are bytes that are not utf-8")


def test_another_encoding_can_be_named():
    content = "meter,name,balance\n01234567897,Zo\xeb,1\n".encode("cp850")
    assert read(content, encoding="cp850")[0][0][1] == "Zo\xeb"


def test_a_workbook_keeps_its_own_numbers_dates_and_percentages():
    columns = [*DEBTS, Column("percent", cells.percent)]
    day = datetime.fromisoformat("2026-07-31")
    book = workbook([[*HEADER, "%"], [1234567897, "A", 100.1 - 100, day, 0.3]], {"E2": "0%"})
    values, notes = read(book, columns)
    assert values == [("01234567897", "A", 10, day.date(), Decimal(30))]
    assert "lost its leading zero" in notes[0]


def test_a_workbook_from_an_old_mac_counts_days_from_1904():
    book = workbook([HEADER, ["01234567897", "A", 1, 44772]], {"D2": "yyyy-mm-dd"})
    book = repacked(
        book,
        "xl/workbook.xml",
        lambda xml: xml.replace(b"<workbookPr", b'<workbookPr date1904="1"', 1),
    )
    assert read(book)[0][0][3] == date(2026, 7, 31)


def test_a_formula_with_no_saved_result_is_not_an_empty_cell():
    (error,) = errors(workbook([HEADER, ["01234567897", "A", 1, "=TODAY()"]]))
    assert error.startswith("row 2, column due_on: The cell is a formula with no saved result")


def test_the_sheet_is_the_one_with_the_columns_or_else_must_be_named():
    assert read(workbook([["Read me"]], July=ROWS))[0] == VALUES
    both = workbook(ROWS[:2], July=ROWS)
    assert "choose one with --sheet" in errors(both)[0]
    assert read(both, sheet="july")[0] == VALUES
    assert 'There is no sheet "May"' in errors(both, sheet="May")[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "The file is empty"),
        (b"%PDF-1.7", "This is a PDF"),
        (b"\xd0\xcf\x11\xe0", "an old .xls workbook"),
        (gzip.compress(b"meter"), "packed with gzip"),
        (b"<html><table>", "a web page"),
        (b"meter,name,balance\n\0\0", "NUL byte"),
        (workbook(ROWS)[:-100], "damaged or cut short"),
        (repacked(workbook(ROWS), SHEET, lambda xml: xml[:-40]), "damaged or cut short"),
        (repacked(workbook(ROWS), SHEET, lambda xml: b"<!DOCTYPE a []>" + xml), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_named(content, cause):
    assert cause in errors(content)[-1]


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "no such file"), ("", "a folder")])
def test_a_wrong_path_is_named(tmp_path, name, cause):
    with pytest.raises(BadFile, match=cause), open_table(tmp_path / name, DEBTS):
        pass


def test_a_pipe_is_read_like_a_file():
    reading, writing = os.pipe()
    os.write(writing, text(ROWS).encode())
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe, open_table(pipe, DEBTS) as table:
        assert [values for _, values in table] == VALUES
        assert table.fraction_read == 1
