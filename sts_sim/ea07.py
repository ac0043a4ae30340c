"""EA07: sixteen rounds of substitution and permutation, with tables that a licensee supplies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sts_sim import cipher_tables
from sts_sim.errors import InvalidTables

_ALL_BITS = (1 << 64) - 1
_LOW_BIT_OF_EACH_NIBBLE = 0x1111_1111_1111_1111


class _Round:
    """One direction of a round, as tables that work on whole bytes."""

    def __init__(self, first: Sequence[int], second: Sequence[int], moves: Sequence[int]) -> None:
        self._first = bytes(high << 4 | low for high in first for low in first)
        self._second = bytes(high << 4 | low for high in second for low in second)
        self._moved = [_byte_moves(moves[start : start + 8]) for start in range(0, 64, 8)]

    def substitute(self, block: int, use_second: int) -> int:
        raw = block.to_bytes(8)
        first = int.from_bytes(raw.translate(self._first))
        second = int.from_bytes(raw.translate(self._second))
        return first ^ (first ^ second) & use_second

    def permute(self, block: int) -> int:
        m0, m1, m2, m3, m4, m5, m6, m7 = self._moved
        b7, b6, b5, b4, b3, b2, b1, b0 = block.to_bytes(8)
        return m0[b0] | m1[b1] | m2[b2] | m3[b3] | m4[b4] | m5[b5] | m6[b6] | m7[b7]


def _byte_moves(targets: Sequence[int]) -> list[int]:
    """For each value of a byte, its bits in their new places."""
    moved = [0]
    for target in targets:
        moved += [bits | 1 << target for bits in moved]
    return moved


def _inverse(table: Sequence[int]) -> list[int]:
    return [table.index(value) for value in range(len(table))]


def _table_choices(key: bytes) -> list[int]:
    """For each round, a mask of the nibbles that go through the second table."""
    inverted = int.from_bytes(key) ^ _ALL_BITS
    # Shifting two copies rotates one: right by 12 to start with, then left by one each round.
    # Three more places bring each nibble's top bit to its bottom.
    twice = inverted << 64 | inverted
    return [(twice >> shift & _LOW_BIT_OF_EACH_NIBBLE) * 0xF for shift in range(15, -1, -1)]


@dataclass(frozen=True, repr=False)
class Ea07Tables:
    """The tables that make EA07 a cipher. A licensee's are secret, so they are never printed."""

    substitution_1: tuple[int, ...]
    substitution_2: tuple[int, ...]
    permutation: tuple[int, ...]

    def __post_init__(self) -> None:
        for name, size in (("substitution_1", 16), ("substitution_2", 16), ("permutation", 64)):
            table = getattr(self, name)
            if not (
                isinstance(table, list | tuple)
                and all(type(entry) is int for entry in table)
                and sorted(table) == list(range(size))
            ):
                raise InvalidTables(
                    f"The EA07 table {name} must list each number from 0 to {size - 1} once."
                )
            object.__setattr__(self, name, tuple(table))

    @cached_property
    def _forward(self) -> _Round:
        return _Round(self.substitution_1, self.substitution_2, self.permutation)

    @cached_property
    def _backward(self) -> _Round:
        return _Round(*map(_inverse, (self.substitution_1, self.substitution_2, self.permutation)))

    def encrypt(self, key: bytes, block: int) -> int:
        step = self._forward
        for use_second in _table_choices(key):
            block = step.permute(step.substitute(block, use_second))
        return block

    def decrypt(self, key: bytes, block: int) -> int:
        step = self._backward
        for use_second in reversed(_table_choices(key)):
            block = step.substitute(step.permute(block), use_second)
        return block


SAMPLE_TABLES = Ea07Tables(
    cipher_tables.SAMPLE_SUBSTITUTION_1,
    cipher_tables.SAMPLE_SUBSTITUTION_2,
    cipher_tables.SAMPLE_PERMUTATION,
)
