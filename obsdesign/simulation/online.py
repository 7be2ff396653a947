"""Stepping an observer in time, with late samples replayed in their true order."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any, Protocol

from ..numerics.linear import Vector


class Observer(Protocol):
    """A kind's observer as pure functions of an immutable state. `simulate` and `run` both use it.

    A row holds one number per channel, NaN where nothing was received. In a channel listed in `labels`
    the number is a position in that list. A log may lack the `optional` channels. `timers` gives, for
    each stream of events, the gaps that the guarantee covers.
    """

    channels: tuple[str, ...]
    estimates: tuple[str, ...]
    timers: dict[str, list[tuple[float, float]]]
    labels: dict[str, tuple[str, ...]]
    optional: frozenset[str]

    def start(self, estimate: Vector) -> Any: ...

    def guess(self, row: Vector) -> Vector:
        """A first estimate that fits one row."""

    def flow(self, state: Any, duration: float) -> Any: ...

    def update(self, state: Any, row: Vector) -> Any: ...

    def events(self, row: Vector) -> Sequence[str]:
        """The timers for which this row is an event."""

    def estimate(self, state: Any) -> Vector: ...


class Replay:
    """Keeps the states of the last `window` of time, so that a late row can be put where it belongs.

    Running forward again avoids exp(−A·delay), which overflows on stiff plants.
    """

    def __init__(self, observer: Observer, state: Any, time: float, window: float) -> None:
        self.observer, self.window = observer, window
        self._times: list[float] = [time]
        self._rows: list[Any] = [None]
        self._states = [state]

    @property
    def time(self) -> float:
        return self._times[-1]

    @property
    def state(self) -> Any:
        return self._states[-1]

    def reaches(self, time: float) -> bool:
        return time >= self._times[0]

    def add(self, time: float, row: Vector | None) -> None:
        """Takes in a row stamped `time`, or with None only lets time pass."""
        times, rows, states, observer = self._times, self._rows, self._states, self.observer
        position = bisect.bisect_right(times, time)
        times.insert(position, time)
        rows.insert(position, row)
        del states[position:]
        for k in range(position, len(times)):
            state = observer.flow(states[-1], times[k] - times[k - 1]) if times[k] > times[k - 1] else states[-1]
            states.append(state if rows[k] is None else observer.update(state, rows[k]))
        if (old := bisect.bisect_left(times, times[-1] - self.window) - 1) > 0:
            del times[:old], rows[:old], states[:old]

    def let_pass(self, time: float) -> None:
        if time > self.time:
            self.add(time, None)

    def overwrite(self, state: Any) -> None:
        """Sets the present state and forgets the past, which no longer leads to it."""
        self._times, self._rows, self._states = [self.time], [None], [state]
