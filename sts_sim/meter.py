"""A keypad meter that knows only its own decoder key."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Self

from sts_sim import keypad, supply
from sts_sim.errors import StsError
from sts_sim.keys import DecoderKey
from sts_sim.messages import Resource
from sts_sim.meter_number import parse_meter_number
from sts_sim.meter_state import MAX_CLOCK, MeterSettings, MeterState, check_demand
from sts_sim.readout import CLOCK_ZERO, Display, Outcome, display_of, register_display

_SECOND = timedelta(seconds=1)


class Meter:
    """Each call that takes `now` first lets the load run until then. The clock never goes back.

    `base_year`, `sgc`, `ti` and `krn` are only displayed: the key alone decides what is taken.
    """

    def __init__(
        self,
        meter_number: str,
        key: DecoderKey,
        base_year: int = 2014,
        *,
        sgc: str | None = None,
        ti: int = 1,
        krn: int = 1,
        ken: int = 255,
        power_limit_watts: int | None = None,
        settings: MeterSettings | None = None,
    ) -> None:
        self._state = MeterState(
            meter_number=parse_meter_number(meter_number),
            ea=key.ea,
            decoder_key=key.secret,
            tables=key.tables,
            base_year=base_year,
            sgc=sgc,
            ti=ti,
            krn=krn,
            ken=ken,
            power_limit_watts=power_limit_watts,
            settings=settings or MeterSettings(),
        )

    @property
    def meter_number(self) -> str:
        return self._state.meter_number

    @property
    def display(self) -> Display:
        """The meter as of the last time that it was given."""
        return display_of(self._state)

    def credit_tenths(self, resource: Resource = "electricity") -> int:
        """The credit left, rounded down."""
        return register_display(self._state, resource).credit_tenths

    def accepted_tenths(self, resource: Resource = "electricity") -> int:
        """All the credit that the meter has ever taken."""
        return self._state.registers[resource].accepted_tenths

    def enter(self, text: str, now: datetime) -> Outcome:
        """Type a token. Any text gets an answer."""
        self.advance(now)
        outcome = keypad.enter(self._state, text)
        supply.watch_load(self._state)
        return outcome

    def set_load(self, watts: int | Sequence[int], now: datetime) -> None:
        """Switch appliances on or off: a balanced total, or the watts on each of three phases."""
        self._set_demand(
            "electricity", tuple(watts) if isinstance(watts, Sequence) else (watts,), now
        )

    def set_flow(self, litres_per_hour: int, now: datetime, resource: Resource = "water") -> None:
        """Open or close a tap."""
        self._set_demand(resource, (litres_per_hour,), now)

    def _set_demand(self, resource: Resource, demand: tuple[int, ...], now: datetime) -> None:
        check_demand(demand)
        self.advance(now)
        self._state.registers[resource].demand = demand
        supply.watch_load(self._state)

    def tamper(self, now: datetime) -> None:
        """Open the cover, which cuts every supply until a clear tamper token is typed."""
        self.advance(now)
        self._state.tampered = True

    def advance(self, now: datetime) -> None:
        """Let time pass until `now`."""
        if now.tzinfo is None:
            raise StsError("The meter's time needs a time zone.")
        clock = (now - CLOCK_ZERO) // _SECOND + self._state.skipped_seconds
        self._run_until(max(clock, self._state.clock))

    def skip(self, duration: timedelta, now: datetime) -> None:
        """Fast-forward. From here on the meter's clock stays that far ahead of `now`."""
        if duration < timedelta(0):
            raise StsError("A meter's clock only goes forward.")
        self.advance(now)
        self._run_until(self._state.clock + duration // _SECOND)
        self._state.skipped_seconds += duration // _SECOND

    def _run_until(self, clock: int) -> None:
        if clock > MAX_CLOCK:
            raise StsError("A meter's clock stops in the year 8307: give an earlier time.")
        supply.run_until(self._state, clock)
        if clock > self._state.key_change_until:
            self._state.key_change.clear()

    # The file module is imported on use, so that making tokens does not wait for pydantic.

    def save(self, path: str | PathLike[str]) -> None:
        """Write the state atomically, for its owner's eyes only."""
        from sts_sim.meter_file import write_state

        write_state(Path(path), self._state)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """The meter as it was saved."""
        from sts_sim.meter_file import read_state

        meter = cls.__new__(cls)
        meter._state = read_state(Path(path))
        return meter

    @classmethod
    @contextmanager
    def editing(cls, path: str | PathLike[str]) -> Iterator[Self]:
        """Load, and save unless the block raises, while other processes wait their turn."""
        from sts_sim.meter_file import exclusive

        with exclusive(Path(path)):
            meter = cls.load(path)
            yield meter
            meter.save(path)

    def __repr__(self) -> str:
        return f"<Meter {self.meter_number}>"
