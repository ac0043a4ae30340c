"""A licensee's EA07 tables, from a JSON file."""

from dataclasses import fields
from os import PathLike
from pathlib import Path

from sts_sim.ea07 import Ea07Tables
from sts_sim.errors import InvalidTables
from sts_sim.json_file import read_object


def load_ea07_tables(path: str | PathLike[str]) -> Ea07Tables:
    """Read `substitution_1`, `substitution_2` and `permutation`. Other members are ignored."""
    document = read_object(Path(path), "tables file", InvalidTables)
    tables = []
    for name in (field.name for field in fields(Ea07Tables)):
        # A prefix is allowed, since tables are often named after their source.
        found = [table for label, table in document.items() if label.lower().endswith(name)]
        if len(found) != 1:
            raise InvalidTables(
                f"The tables file {path} must have one list named {name}, and has {len(found)}."
            )
        tables += found
    try:
        return Ea07Tables(*tables)
    except InvalidTables as error:
        raise InvalidTables(f"{path}: {error}") from None
