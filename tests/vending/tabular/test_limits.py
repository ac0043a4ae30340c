import io

import pytest

from tests.support.spellings import repacked, text, workbook
from tests.support.tables import DEBTS, errors, read
from vending.tabular import BadFile, Limits, ReadOptions, open_table
from vending.tabular.report import ERRORS_KEPT

HEADER, ROW = ["meter", "name", "balance"], ["01234567897", "A", "1"]
SHEET = "xl/worksheets/sheet1.xml"
both_formats = pytest.mark.parametrize("save", [text, workbook])


@both_formats
def test_the_limit_on_rows_is_exact(save):
    limits = Limits(rows=3)
    assert len(read(save([["Title"], HEADER, *[ROW] * 3]), limits=limits)[0]) == 3
    assert errors(save([["Title"], HEADER, *[ROW] * 4]), limits=limits) == [
        "The file is past the limit of 3 rows; split it."
    ]


@both_formats
def test_the_limit_on_a_cell_is_exact(save):
    assert read(save([HEADER, [ROW[0], "x" * 4096, "1"]]))[0][0][1] == "x" * 4096
    assert errors(save([HEADER, [ROW[0], "x" * 4097, "1"]])) == [
        "row 2: A cell is past the limit of 4,096 characters; shorten it."
    ]


@both_formats
def test_too_many_columns_are_refused(save):
    assert "limit of 256 columns" in errors(save([HEADER, ROW + ["x"] * 254]))[0]


@pytest.mark.parametrize(
    ("content", "limits", "cause"),
    [
        (text([HEADER]).encode() + b"1\n" * 5_000_100, Limits(), "limit of 5,000,000 rows"),
        (text([HEADER, ROW]).encode() + b"x" * 10**6, Limits(), "limit of 65,536 characters"),
        (b"x" * 1_000_001, Limits(file_bytes=10**6), "limit of 1 MB"),
        (
            repacked(workbook([HEADER, ROW]), SHEET, lambda xml: xml + b" " * 2 * 10**6),
            Limits(unpacked_bytes=10**6),
            "unpacks to 2 MB, past the limit of 1 MB",
        ),
        (
            repacked(workbook([HEADER, ROW]), SHEET, lambda xml: xml + b" " * 11 * 10**6),
            Limits(),
            "200 times its size",
        ),
    ],
    ids=["rows", "line", "bytes", "unpacked", "packing"],
)
def test_a_file_that_is_too_big_is_refused_before_any_row_is_read(content, limits, cause):
    with pytest.raises(BadFile, match=cause):
        open_table(io.BytesIO(content), DEBTS, ReadOptions(limits=limits)).__enter__()


def test_a_flood_of_errors_is_counted_in_full_and_kept_in_part():
    with pytest.raises(BadFile) as raised:
        read(text([HEADER, *[["x", "A", "1"]] * (ERRORS_KEPT + 5)]))
    assert raised.value.report.error_count == ERRORS_KEPT + 5
    assert len(raised.value.report.errors) == ERRORS_KEPT


def test_a_flood_of_notes_hides_no_other_kind():
    _, notes = read(text([HEADER, *[["1234567897", "A", "1"]] * 150, ["Total", "", "150"]]))
    assert notes[-2:] == [
        "50 more like the last one (zero restored).",
        "row 152: This totals row is skipped.",
    ]
