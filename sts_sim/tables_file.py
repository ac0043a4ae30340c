"""A licensee's EA07 tables, from a JSON file."""

import re
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from sts_sim.ea07 import Ea07Tables
from sts_sim.errors import InvalidTables
from sts_sim.json_file import read_object


def _whole(entry: object) -> object:
    """12 for "12" or 12.0, as a spreadsheet exports it. `Ea07Tables` refuses anything else."""
    written = re.fullmatch(r"([0-9]{1,2})(\.0+)?", str(entry).strip())
    return int(written[1]) if written else entry


def load_ea07_tables(path: str | PathLike[str]) -> Ea07Tables:
    """Read `substitution_1`, `substitution_2` and `permutation`. Other members are ignored."""
    document = read_object(Path(path), "tables file", InvalidTables)
    tables: list[Any] = []
    for name in (field.name for field in fields(Ea07Tables)):
        # A prefix is allowed, since tables are often named after their source.
        found = [table for label, table in document.items() if label.lower().endswith(name)]
        if len(found) != 1:
            raise InvalidTables(
                f"The tables file {path} must have one list named {name}, and has {len(found)}."
            )
        table = found[0]
        tables.append([_whole(entry) for entry in table] if isinstance(table, list) else table)
    try:
        return Ea07Tables(*tables)
    except InvalidTables as error:
        raise InvalidTables(f"{path}: {error}") from None
