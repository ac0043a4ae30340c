"""Opening a file or an upload, and telling from its first bytes what it is."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Protocol

from vending.tabular.columns import Header, HeaderFinder, Record
from vending.tabular.options import MEGABYTE, Limits
from vending.tabular.report import Unreadable

Source = str | os.PathLike[str] | IO[bytes]

BLOCK_BYTES = 1 << 16
SAVE_AS = "save it as xlsx or CSV."
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": f"an old .xls workbook, or one with a password; without one, {SAVE_AS}",
    b"%PDF-": "a PDF; export the table from its source as xlsx or CSV.",
    b"\x1f\x8b": "packed with gzip; unpack it first.",
    b"SQLite format 3\0": "a database; export the table as xlsx or CSV.",
}


class Sheet(Protocol):
    """Rows of cells, from a text file or a workbook."""

    @property
    def fraction_read(self) -> float: ...

    def find_header(self, finder: HeaderFinder) -> Header | None: ...

    def records(self) -> Iterator[Record]:
        """Every row from the top. Each call reads on its own."""


def name_of(source: Source) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else "The file"


def open_seekable(source: Source, limits: Limits, stack: ExitStack) -> IO[bytes]:
    """A file that can be read more than once. A caller's own file is left open."""
    file: IO[bytes]
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.is_dir():
            raise Unreadable("This is a folder; name a CSV or xlsx file in it.")
        if not path.exists():
            raise Unreadable("There is no such file; check its name and folder.")
        file = stack.enter_context(path.open("rb"))
    else:
        file = source
    if not file.seekable():
        stream, file = file, stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while file.tell() <= limits.file_bytes and (block := stream.read(BLOCK_BYTES)):
            file.write(block)
    if size_of(file) > limits.file_bytes:
        raise Unreadable(
            f"The file is past the limit of {limits.file_bytes // MEGABYTE:,} MB; split it."
        )
    return file


def size_of(file: IO[bytes]) -> int:
    return file.seek(0, os.SEEK_END)


def blocks(file: IO[bytes]) -> Iterator[bytes]:
    """The whole file, undisturbed by others who read it meanwhile."""
    offset = 0
    while True:
        file.seek(offset)
        block = file.read(BLOCK_BYTES)
        if not block:
            return
        offset += len(block)
        yield block


def is_workbook(file: IO[bytes]) -> bool:
    """Goes by content, since a file's name often lies. Refuses the formats we can name."""
    start = next(blocks(file), b"")
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise Unreadable(f"This is {what}")
    return start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
