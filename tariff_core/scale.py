"""Blocks as whole numbers, so that a sale is exact without decimals or fractions."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from math import lcm
from typing import NamedTuple


class Step(NamedTuple):
    """A stretch of the month's units at one price."""

    end_tenths: int | None
    price: int  # of a tenth, with VAT, in the scale's parts of a cent
    block: int
    rate: Decimal


class Scale(NamedTuple):
    steps: tuple[Step, ...]
    parts_per_cent: int

    def stretches(self, start_tenths: int, tenths: int) -> Iterator[tuple[Step, int]]:
        """The steps that `tenths` more units fall in, with how many fall in each."""
        for step in self.steps:
            room = tenths if step.end_tenths is None else step.end_tenths - start_tenths
            taken = min(tenths, room)
            if taken > 0:
                yield step, taken
                start_tenths += taken
                tenths -= taken

    def cost_cents(self, start_tenths: int, tenths: int) -> Fraction:
        """The exact cost with VAT."""
        parts = sum(step.price * taken for step, taken in self.stretches(start_tenths, tenths))
        return Fraction(parts, self.parts_per_cent)


def build_scale(
    blocks: Sequence[tuple[int | None, Decimal]],
    vat_percent: Decimal,
    markup_percent: Decimal = Decimal(0),
    markup_above_tenths: int = 0,
) -> Scale:
    """A scale from (end, rate) pairs. A markup that starts inside a block splits it in two."""
    stretches: list[tuple[int | None, int, Decimal]] = []
    start = 0
    for block, (end, rate) in enumerate(blocks, 1):
        if markup_percent and (end is None or end > markup_above_tenths):
            if start < markup_above_tenths:
                stretches.append((markup_above_tenths, block, rate))
            rate = rate * (100 + markup_percent) / 100
        stretches.append((end, block, rate))
        start = end or 0
    # Rand a unit to cents a tenth is times ten.
    prices = [Fraction(rate) * (100 + Fraction(vat_percent)) / 10 for _, _, rate in stretches]
    parts = lcm(*(price.denominator for price in prices))
    steps = (
        Step(end, int(price * parts), block, rate)
        for (end, block, rate), price in zip(stretches, prices, strict=True)
    )
    return Scale(tuple(steps), parts)
