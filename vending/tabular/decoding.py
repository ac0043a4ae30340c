"""From a text file's bytes to its lines."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from vending.tabular.options import HEADER_WITHIN_ROWS, Limits
from vending.tabular.report import Report, Unreadable, quoted
from vending.tabular.source import SAVE_AS, blocks

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS = "windows-1252"
_ACCENTED_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}")
_UNDECODED = "\udcff"
# Bad bytes become a character that no text has, so that the line they are on can be named.
_MARK_UNDECODED = "vending.tabular.undecoded"
codecs.register_error(_MARK_UNDECODED, lambda error: (_UNDECODED, getattr(error, "end", 0)))


def choose_encoding(file: IO[bytes], given: str | None, report: Report) -> str:
    start = next(blocks(file), b"")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given:
        return given
    # Headers are mostly ASCII, of which UTF-16 makes every other byte zero.
    even, odd, pairs = start[:200:2].count(0), start[1:200:2].count(0), len(start[:200]) // 2
    if max(even, odd) > pairs // 2 and min(even, odd) <= pairs // 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    # One good UTF-8 letter is enough: bad bytes beside it are then errors, not another code page.
    decoder, word = codecs.getincrementaldecoder("utf-8")("ignore"), None
    for block in blocks(file):
        if not decoder.decode(block).isascii():
            return "utf-8"
        if not word and not block.isascii():
            word = _ACCENTED_WORD.search(block)
    if not word:
        return "utf-8"
    report.note(
        "encoding assumed",
        None,
        None,
        "The file is not UTF-8, so it is read as Windows-1252, which gives "
        f"{quoted(word[0].decode(_WINDOWS, 'replace'))}; if that is wrong, give --encoding.",
    )
    return _WINDOWS


def line_batches(file: IO[bytes], encoding: str, limits: Limits) -> Iterator[list[str]]:
    """Lines that end in a plain newline, whatever the file ends them with, a block at a time."""
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding)(_MARK_UNDECODED), translate=True
    )
    rest, lines_before, source, more = "", 0, blocks(file), True
    while more:
        block = next(source, b"")
        more = bool(block)
        try:
            text = rest + decoder.decode(block, final=not more)
        except UnicodeError:
            raise Unreadable(f"The file is not in {encoding}; check --encoding.") from None
        if not lines_before:
            text = text.lstrip("\ufeff")
        _check_characters(text, encoding, lines_before)
        lines = io.StringIO(text).readlines()
        if max(map(len, lines), default=0) > limits.line_characters:
            at = next(at for at, line in enumerate(lines, 1) if len(line) > limits.line_characters)
            raise Unreadable(
                f"The line is past the limit of {limits.line_characters:,} characters, and a cell "
                f"may have {limits.cell_characters:,}; shorten it.",
                lines_before + at,
            )
        rest = lines.pop() if more and lines and not text.endswith("\n") else ""
        lines_before += len(lines)
        if lines_before > limits.rows + HEADER_WITHIN_ROWS:
            raise limits.too_many_rows()
        yield lines


def _check_characters(text: str, encoding: str, lines_before: int) -> None:
    for character, message in (
        ("\0", f"There is a NUL byte, so this is not text or it is damaged; {SAVE_AS}"),
        (
            _UNDECODED,
            f"There are bytes that are not {encoding}; save the whole file as UTF-8, "
            "or name its encoding with --encoding.",
        ),
    ):
        if (at := text.find(character)) >= 0:
            raise Unreadable(message, lines_before + text.count("\n", 0, at) + 1)
