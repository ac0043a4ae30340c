"""Putting a database's file, or its URL, in place so that a crash leaves the old or the new."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path

import tomlkit

from vending.errors import Problem
from vending.keys.files import read_secret_text, write_private
from vending.site import SiteFolder

_SQLITE_SUFFIXES = ("", "-wal", "-shm")


@contextmanager
def draft_beside(file: Path) -> Iterator[Path]:
    """An empty file that only its owner can read. It is gone afterwards, unless put in place."""
    try:
        descriptor, name = tempfile.mkstemp(prefix=f".{file.name}.", dir=file.absolute().parent)
    except OSError as error:
        raise Problem(
            f"Cannot write {file} ({error.strerror}): choose a folder that this user can write."
        ) from None
    os.close(descriptor)
    try:
        yield Path(name)
    finally:
        for suffix in _SQLITE_SUFFIXES:
            Path(name + suffix).unlink(missing_ok=True)


def put_in_place(draft: Path, file: Path) -> None:
    if os.geteuid() == 0:  # A restore under sudo must not lock the service's own user out.
        folder = draft.parent.stat()
        os.chown(draft, folder.st_uid, folder.st_gid)
    _sync(draft)
    draft.rename(file)
    _sync(draft.parent)


def set_aside(file: Path, why: str, now: datetime) -> Path | None:
    """Rename a SQLite file and its log, which must never be found beside another database."""
    names = (f"{file}.{why}-{now:%Y%m%d}-{number}" for number in count(1))
    aside = next(name for name in names if not _parts(name))
    found = file.exists()
    for suffix in _parts(str(file)):
        Path(f"{file}{suffix}").rename(aside + suffix)
    return Path(aside) if found else None


def name_database(folder: SiteFolder, url: str) -> None:
    document = tomlkit.parse(read_secret_text(folder.settings_file, "settings file"))
    document["database"] = url
    write_private(folder.settings_file, document.as_string().encode())


def _parts(name: str) -> list[str]:
    return [suffix for suffix in _SQLITE_SUFFIXES if Path(name + suffix).exists()]


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
