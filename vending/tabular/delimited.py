"""CSV and its kin: rows of text with a separator between the cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

from vending.tabular.columns import Header, HeaderFinder, Record
from vending.tabular.decoding import choose_encoding, line_batches
from vending.tabular.options import ReadOptions
from vending.tabular.report import Report, Unreadable
from vending.tabular.source import SAVE_AS

_SEPARATORS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=([^\w"\n])"?[\s,;]*', re.IGNORECASE)
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|head|meta)", re.IGNORECASE)
# Fed in after the last line. It comes out as a row of its own unless a quote is still open.
_END = "\0"
_UNCLOSED = 'A quote (") opens here and is not closed in its cell; close it or remove it.'


class DelimitedFile:
    def __init__(self, file: IO[bytes], options: ReadOptions, report: Report) -> None:
        self._file = file
        self._limits = options.limits
        self._encoding = choose_encoding(file, options.encoding, report)
        # A quick first pass refuses what is damaged or too big before any row is handed out.
        self._line_count = sum(map(len, line_batches(file, self._encoding, self._limits)))
        self._lines_read = 0
        self.separator = ","

    @property
    def fraction_read(self) -> float:
        return self._lines_read / (self._line_count or 1)

    def find_header(self, finder: HeaderFinder) -> Header | None:
        """The separator is the declared one, or else the one under which the header fits best."""
        lines = chain.from_iterable(line_batches(self._file, self._encoding, self._limits))
        first_line = next(lines, "")
        if _MARKUP.match(first_line):
            raise Unreadable(f"This is a web page or XML; open it in a spreadsheet and {SAVE_AS}")
        declared = _SEP_LINE.fullmatch(first_line)
        found: list[tuple[Header, str]] = []
        failures: list[Unreadable] = []
        for separator in declared[1] if declared else _SEPARATORS:
            try:
                header = finder.find(islice(self._split(separator), bool(declared), None))
            except Unreadable as failure:
                failures.append(failure)
            else:
                found += [(header, separator)] if header else []
        if failures and not any(header.positions for header, _ in found):
            raise failures[0]
        if not found:
            return None
        header, self.separator = max(found, key=lambda one: (one[0].fit, len(one[0].cells)))
        if self._line_count - header.row > self._limits.rows:
            raise self._limits.too_many_rows()
        return header

    def records(self) -> Iterator[Record]:
        return self._split(self.separator, track_progress=True)

    def _split(self, separator: str, *, track_progress: bool = False) -> Iterator[Record]:
        limits = self._limits
        long_lines = False

        def batches() -> Iterator[list[str]]:
            nonlocal long_lines
            for lines in line_batches(self._file, self._encoding, limits):
                long_lines = max(map(len, lines), default=0) > limits.cell_characters
                if track_progress:
                    self._lines_read = max(self._lines_read, reader.line_num)
                yield lines
            yield [_END]

        # Not strict, since Excel too accepts a space after a closing quote.
        reader = csv.reader(
            chain.from_iterable(batches()), delimiter=separator, skipinitialspace=True
        )
        row = line = 0
        try:
            for row, cells in enumerate(reader, 1):
                line += 1
                if reader.line_num != line or long_lines:
                    line = reader.line_num
                    self._check_cells(row, cells, separator)
                if line > self._line_count:
                    return
                if len(cells) > limits.columns and any(cells[limits.columns :]):
                    raise limits.too_many_columns(row)
                yield row, cells
        except csv.Error:
            raise Unreadable(_UNCLOSED, row + 1) from None

    def _check_cells(self, row: int, cells: list[str], separator: str) -> None:
        for cell in cells:
            # Two stray quotes make one cell of all between them: a row's worth of separators.
            swallowed_a_row = "\n" in cell and cell.count(separator) >= max(len(cells) - 1, 1)
            if swallowed_a_row or (cell.endswith(_END) and cells != [_END]):
                raise Unreadable(_UNCLOSED, row)
            if len(cell) > self._limits.cell_characters:
                raise self._limits.too_long_a_cell(row)
