"""The columns that a caller wants, and finding them among a file's headers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import takewhile

from vending.errors import WrongCall
from vending.tabular.cells import CellType
from vending.tabular.options import HEADER_WITHIN_ROWS
from vending.tabular.report import quoted
from vending.tabular.spelling import folded, trim

Record = tuple[int, list[str]]
"""A row's number and its cells."""

_USUAL_SYNONYMS = {
    "meter_number": "meter, meter serial, meter serial number, serial number, msno, drn",
    "account": "account number, acc, acc number, acct, acct number, rekening, rekening number",
    "name": "customer, customer name, account name, account holder, consumer, consumer name, "
    "full name, naam",
    "tariff": "tariff code, tariff id, tariff name, tarief",
    "amps": "amp, ampere, amperes, amperage, breaker, breaker size, capacity, supply size",
    "phases": "phase, number of phases, no of phases, fases",
    "sgc": "supply group, supply group code",
    "ti": "tariff index",
    "krn": "key revision, key revision number",
    "ken": "key expiry, key expiry number",
    "balance": "outstanding, outstanding balance, balance owing, amount owing, amount due, saldo",
    "percent": "percentage, %, recovery percent, recovery percentage, persentasie",
    "due_on": "due, due date, vervaldatum",
    "reference": "ref, ref number, reference number, verwysing",
    "amount": "bedrag",
}
_NUMBER_WORD = re.compile(r"(?:no|nr|num|nommer)$")
_LONGEST_HEADER = 200
_HEADERS_SHOWN = 20
# A header that the user mapped beats a column's own name, which beats a synonym.
_MAPPED, _NAMED, _SYNONYM = range(3)


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    type: CellType[object]
    synonyms: Sequence[str] = ()
    """Other headers, beside the usual ones for names such as meter_number and account."""
    _: KW_ONLY
    required: bool = True
    """An optional column may be missing or have empty cells. Both give None."""


@dataclass(frozen=True, slots=True)
class Header:
    row: int
    cells: list[str]
    positions: dict[str, int]
    """Where each column that the file has is, by our name for it."""
    faults: list[str]
    complete: bool
    """No required column is missing."""

    @property
    def fit(self) -> tuple[bool, int]:
        return self.complete, len(self.positions)

    @property
    def ignored(self) -> list[str]:
        used = set(self.positions.values())
        return [cell for at, cell in enumerate(self.cells) if trim(cell) and at not in used]


def _key(header: str) -> str:
    words = folded(header[:_LONGEST_HEADER].replace("%", "percent").replace("#", "number"))
    return _NUMBER_WORD.sub("number", words)


def listed(headers: Sequence[str]) -> str:
    more = ", ..." if len(headers) > _HEADERS_SHOWN else ""
    return ", ".join(map(quoted, headers[:_HEADERS_SHOWN])) + more


class HeaderFinder:
    def __init__(self, columns: Sequence[Column], mapping: Mapping[str, str]) -> None:
        self._columns = columns
        self._mapping = mapping
        self._meanings: dict[str, tuple[int, str]] = {}
        for column in columns:
            usual = _USUAL_SYNONYMS.get(column.name, column.name).split(", ")
            for spelling in (column.name, *column.synonyms, *usual):
                for unit in ("", *column.type.units):
                    self._meanings[_key(f"{spelling} {unit}")] = (_SYNONYM, column.name)
        self._meanings |= {_key(column.name): (_NAMED, column.name) for column in columns}
        names = {_key(column.name): column.name for column in columns} | {"": ""}
        for theirs, ours in mapping.items():
            if _key(ours) not in names:
                known = ", ".join(column.name for column in columns)
                raise WrongCall(f"--map can't use {quoted(ours)}; the columns are {known}.")
            self._meanings[_key(theirs) or theirs] = (_MAPPED, names[_key(ours)])

    def find(self, records: Iterable[Record]) -> Header | None:
        """The row near the top that fits best, or None if those rows are all empty."""
        best = None
        for row, cells in takewhile(lambda record: record[0] <= HEADER_WITHIN_ROWS, records):
            if any(map(trim, cells)):
                header = self._match(row, cells)
                if header.complete:
                    return header
                if best is None or header.fit > best.fit:
                    best = header
        return best

    def _match(self, row: int, cells: list[str]) -> Header:
        keys = [_key(cell) or trim(cell) for cell in cells]
        claims: dict[str, list[tuple[int, int]]] = {}
        for at, key in enumerate(keys):
            if key and key in self._meanings:
                rank, name = self._meanings[key]
                claims.setdefault(name, []).append((rank, at))
        positions, missing, faults = {}, [], []
        for column in self._columns:
            ranked = sorted(claims.get(column.name, []))
            rivals = [cells[at] for rank, at in ranked if rank == ranked[0][0]]
            if ranked:
                positions[column.name] = ranked[0][1]
            elif column.required:
                missing.append(column.name)
            if len(rivals) > 1:
                faults.append(
                    f"The headers {listed(rivals)} each mean {column.name}; "
                    "rename or delete all but one, or choose with --map."
                )
        faults += [
            f"--map names {quoted(theirs)}, which is not one of the headers; check its spelling."
            for theirs in self._mapping
            if (_key(theirs) or theirs) not in keys
        ]
        if missing:
            faults.append(
                f"There is no column for {', '.join(missing)} among the headers "
                f"{listed([cell for cell in cells if trim(cell)])}; add what is missing, "
                f'or name its header with --map "Their Header={missing[0]}".'
            )
        return Header(row, cells, positions, faults, complete=bool(positions) and not missing)
