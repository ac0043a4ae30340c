"""A simulated meter beside a prediction of what the STS rules make it do.

The prediction reads no token and holds no key. It knows only the order in which they were issued.
"""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta

from tariff_core import parse_units
from vending.v1.receipt_pb2 import TOKEN_KIND_KEY_CHANGE

TID_MEMORY = 50


@dataclass
class Paper:
    """A token that somebody holds."""

    digits: str
    order: int
    key: int
    """How many key changes were issued before it."""
    tenths: int
    is_key_change: bool
    settled: bool = False
    """The meter has taken it, or never will."""


class Premises:
    def __init__(self, meter, clock, tally):
        self.meter = meter
        self.number = meter.meter_number
        self.papers = {}
        self.key_changes = []
        self.key = 0
        """How many key changes the meter has finished."""
        self.rollover = None
        """Which key change, if any, moves it to the next base year."""
        self.lost_tenths = Counter()
        self.unreplaced = []
        self._clock = clock
        self._tally = tally
        self._set_size = 4 if meter.display.ea == 11 else 2
        self._held = set()
        self._memory = []

    def receive(self, tokens):
        """The papers for a slip, whose tokens may have been seen before."""
        for token in tokens:
            if token.digits not in self.papers:
                self._note(token)
        return [self.papers[token.digits] for token in tokens]

    @property
    def unsettled(self):
        return [p for p in self.papers.values() if not p.settled and not p.is_key_change]

    def type_in(self, paper):
        while (outcome := self.meter.enter(paper.digits, self._clock.now)).status == "locked":
            self._tally["lock-outs waited for"] += 1
            self._wait(self.meter.display.locked_for_seconds)
        assert outcome.status == self._predict(paper), (self.number, paper, outcome)

    def walk_away(self):
        """For long enough that half a key change is forgotten."""
        self._wait(11 * 60)
        self._held.clear()

    def take_out(self):
        for paper in self.unsettled:
            self._lose(paper, "swap")

    def _wait(self, seconds):
        self.meter.skip(timedelta(seconds=seconds), self._clock.now)

    def _note(self, token):
        is_key_change = token.kind == TOKEN_KIND_KEY_CHANGE
        tenths = parse_units(token.units) if token.units else 0
        key = len(self.key_changes) // self._set_size
        paper = Paper(token.digits, len(self.papers), key, tenths, is_key_change)
        self.papers[token.digits] = paper
        if is_key_change:
            self.key_changes.append(paper)

    def _predict(self, paper):
        if paper.key != self.key:
            if paper.key < self.key and not paper.is_key_change:
                self._lose(paper, "key change")
            return "invalid"
        if paper.is_key_change:
            self._hold(paper)
            return "accepted"
        if paper.order in self._memory:
            return "used"
        if len(self._memory) == TID_MEMORY and paper.order < self._memory[0]:
            self._lose(paper, "too old")
            return "old"
        assert not paper.settled, "a token loaded twice"
        self._tally["typed out of order"] += paper.order < max(self._memory, default=0)
        self._memory = sorted([*self._memory, paper.order])[-TID_MEMORY:]
        paper.settled = True
        return "accepted"

    def _hold(self, part):
        self._held.add(part.digits)
        if len(self._held) == self._set_size:
            if self.key == self.rollover:
                self._memory.clear()
            self.key += 1
            self._held.clear()

    def _lose(self, paper, cause):
        if paper.tenths and not paper.settled:
            self.lost_tenths[cause] += paper.tenths
            self._tally[f"lost: {cause}"] += 1
            if cause != "too old":
                self.unreplaced.append(paper)
        paper.settled = True
