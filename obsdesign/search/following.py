"""Takes a system along a schedule. The searches differ only in what they carry: an error, a covariance or pulses."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..kernel.arithmetic.base import Arithmetic
from ..kernel.system import KalmanUpdate, Linear, Reset, Update
from ..kernel.time_bases import Discrete
from ..numerics.floats import FLOAT
from ..numerics.steps import flow_of
from .schedules import Event, Schedule, jump_number
from .timings import Clocked

T = TypeVar("T")
_REMEMBERED = 2_000_000  # entries of all the flows that are kept


def joined(pieces: Sequence[T], then: Callable[[T, T], T]) -> T:
    """The pieces one after another. Joining them in pairs keeps an enclosure's chain of products short."""
    half = len(pieces) // 2
    return then(joined(pieces[:half], then), joined(pieces[half:], then)) if half else pieces[0]


def product(factors: Sequence[Any]) -> Any:
    """The matrices, applied first to last."""
    return joined(factors, lambda first, second: second @ first)


def duration(start: float, end: float) -> float:
    """Without the last digits, which hold only the rounding of the two times. Equal gaps then share their matrices."""
    return float(f"{end - start:.13g}")


def motion(A: Any, dt: float | None, arithmetic: Arithmetic) -> Callable[[float], Any]:
    """The transition matrix, as a function of the time."""
    if arithmetic is FLOAT:
        return flow_of(A, dt)
    if dt is None:
        return functools.partial(arithmetic.flow, A)
    return lambda time: Discrete(dt).motion(A, A * 0.0, time, arithmetic)[0]


class Follower:
    """A system in one arithmetic. Its matrices are plain arrays in a search, and enclosures in a confirmation."""

    def __init__(self, timings: Clocked, arithmetic: Arithmetic = FLOAT) -> None:
        self.timings = timings
        self.arithmetic = arithmetic
        self.system = timings.system if arithmetic is FLOAT else timings.build(arithmetic)
        assert self.system.mode.entry is None, "a state that is rebuilt at each event is searched as `Paths`"
        self.size = len(timings.A)
        tables = [self.system.table(clock) for clock in self.system.clocks]
        self.updates: list[list[Update]] = [[jump.update for _, jump in table] for table in tables]
        self._edges = [[above for (above, _), _ in table] for table in tables]

    @functools.cached_property
    def flow(self) -> Callable[[float], Any]:
        remembered = functools.lru_cache(16 + _REMEMBERED // (100 + self.size**2))
        return remembered(motion(self.system.mode.A, self.timings.dt, self.arithmetic))

    def jump(self, clock: int, number: int = 0) -> Any:
        """The matrix by which one of a clock's jumps multiplies the state."""
        update = self.updates[clock][number]
        assert not isinstance(update, KalmanUpdate), "the Kalman filter's jump depends on its covariance"
        if isinstance(update, Linear):
            return update.J
        kept = np.ones(self.size)
        if isinstance(update, Reset):
            kept[update.states] = 0.0
        return self.arithmetic.lift(np.diag(kept))

    def along(
        self,
        schedule: Schedule,
        events: Sequence[Event],
        end: float,
        flow: Callable[[float], T],
        jump: Callable[[int, int], T],
    ) -> list[T]:
        """From the start of a period to `end`: a flow, and then a jump and a flow for each event."""
        last = [own[-1] - schedule.period if own else 0.0 for own in schedule.times]
        now = 0.0
        pieces = []
        for time, i in events:
            number = jump_number(self.system.clocks[i], self._edges[i], time - last[i])
            pieces += [flow(duration(now, time)), jump(i, number)]
            now = last[i] = time
        return [*pieces, flow(duration(now, end))]

    def factors(self, schedule: Schedule) -> list[Any]:
        """What one period does to the state: a matrix up to and with each event, and one for the rest."""
        pieces = self.along(schedule, schedule.events(), schedule.period, self.flow, self.jump)
        return [*(jump @ flow for flow, jump in zip(pieces[::2], pieces[1::2], strict=False)), pieces[-1]]
