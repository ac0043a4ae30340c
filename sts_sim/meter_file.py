"""A simulated meter's state on disk. It holds the decoder key, so only its owner may read it."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from sts_sim.errors import InvalidMeterState, StsError
from sts_sim.json_file import read_object
from sts_sim.keypad import held_parts
from sts_sim.meter_state import MeterState

FORMAT = 1


@with_config(ConfigDict(strict=True, extra="forbid", ser_json_bytes="hex", val_json_bytes="hex"))
@dataclass
class _File:
    meter_state_format: int
    meter: MeterState


_FILE = TypeAdapter(_File)


def read_state(path: Path) -> MeterState:
    document = read_object(path, "meter file", InvalidMeterState)
    version = document.get("meter_state_format")
    if type(version) is not int or version < 1:
        raise InvalidMeterState(f"{path} is not a simulated meter's file: check the path.")
    if version > FORMAT:
        raise InvalidMeterState(
            f"{path} is in format {version} and this release reads format {FORMAT}: "
            "use the newer release that wrote it."
        )
    try:
        return _validated(document)
    except ValidationError as error:
        # The error's own text would quote the file, key and all.
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))[:80]}: {first['msg']}"
    except StsError as error:
        cause = str(error)
    raise InvalidMeterState(
        f"The meter file {path} is damaged ({cause.removesuffix('.')}): "
        "restore a copy or create the meter again."
    )


def _validated(document: dict[str, Any]) -> MeterState:
    state = _FILE.validate_json(json.dumps(document)).meter
    _check_complete(state, document["meter"])
    held_parts(state)
    return state


def _check_complete(loaded: Any, written: dict[str, Any]) -> None:
    """A default in place of a lost member would forget credit or spent tokens."""
    if is_dataclass(loaded):
        loaded = {member.name: getattr(loaded, member.name) for member in fields(loaded)}
    for name, value in loaded.items():
        if str(name) not in written:
            raise StsError(f"{name} is missing")
        if isinstance(written[str(name)], dict):
            _check_complete(value, written[str(name)])


def write_state(path: Path, state: MeterState) -> None:
    """Replace the file in one step, so that a crash leaves the old state or the new."""
    content = _FILE.dump_json(_File(FORMAT, state), indent=2) + b"\n"
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InvalidMeterState(f"{path} is not an ordinary file: choose another name.")
        descriptor, draft = tempfile.mkstemp(dir=target.parent, prefix=".meter-")  # mode 0600
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)
            Path(draft).replace(target)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise InvalidMeterState(
            f"Cannot write the meter file {path} ({error.strerror}): "
            "choose a folder that you can write to."
        ) from None


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Keep other processes out. The lock is on the folder, because saving replaces the file."""
    folder = Path(os.path.realpath(path)).parent
    if sys.platform == "win32" or not folder.is_dir():
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
