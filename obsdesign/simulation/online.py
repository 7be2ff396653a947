"""Stepping an observer in time, with late samples replayed in their true order."""

from __future__ import annotations

import bisect
import itertools
import operator
from collections.abc import Iterable, Sequence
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


def stepped(observer: Any, state: Any, durations: Iterable[float], rows: Iterable[Vector | None]) -> list[Any]:
    """The state after each row, where a flow comes before each. A row of None only lets time pass."""
    states = []
    for duration, row in zip(durations, rows, strict=True):
        state = observer.flow(state, duration) if duration > 0 else state
        states.append(state := state if row is None else observer.update(state, row))
    return states


class Replay:
    """Keeps the states of the last `window` of time, and at least `keep` of them, to put late rows where they belong.

    Running forward again avoids exp(−A·delay), which overflows on stiff plants.
    """

    def __init__(self, observer: Observer, state: Any, time: float, window: float, keep: int = 0) -> None:
        self.observer, self.window, self.keep = observer, window, keep
        self._times: list[float] = [time]
        self._rows: list[Any] = [None]
        self._states: list[tuple[Any, int]] = [([state], 0)]  # each as a position in the states of one sweep
        self._state = state

    @property
    def time(self) -> float:
        return self._times[-1]

    @property
    def state(self) -> Any:
        return self._state

    def _at(self, position: int) -> Any:
        states, k = self._states[position]
        return self._state if position == len(self._times) - 1 else states[k]

    def state_at(self, time: float) -> Any:
        """The state that a row stamped `time` would meet."""
        position = bisect.bisect_right(self._times, time) - 1
        return self.observer.flow(self._at(position), time - self._times[position])

    @property
    def earliest(self) -> float:
        return self._times[0]

    def reaches(self, time: float) -> bool:
        return time >= self._times[0]

    def add(self, time: float, row: Vector | None) -> None:
        """Takes in a row stamped `time`, or with None only lets time pass."""
        self.extend([time], [row])

    def _sweep(self, state: Any, durations: list[float], rows: Any) -> Any:
        return stepped(self.observer, state, durations, rows)

    def extend(self, times: list[float], rows: Any) -> Any:
        """Takes in rows of which only the first may be late. If the observer fails, nothing has changed.

        Returns the state after the first row, after each that is replayed behind it, and after each of the others.
        """
        if (position := bisect.bisect_right(self._times, times[0])) < len(self._times):
            times, rows = [times[0], *self._times[position:], *times[1:]], [rows[0], *self._rows[position:], *rows[1:]]
        durations = list(map(operator.sub, times, [self._times[position - 1], *times]))
        states = self._sweep(self._at(position - 1), durations, rows)
        self._state, self._states[position:] = states[-1], zip(itertools.repeat(states), range(len(times)))
        self._times[position:], self._rows[position:] = times, rows
        old = min(bisect.bisect_left(self._times, self.time - self.window), len(self._times) - self.keep) - 1
        if old > self.keep // 8:
            del self._times[:old], self._rows[:old], self._states[:old]
        return states

    def let_pass(self, time: float) -> None:
        if time > self.time:
            self.add(time, None)

    def overwrite(self, state: Any) -> None:
        """Sets the present state and forgets the past, which no longer leads to it."""
        self._times, self._rows, self._states, self._state = [self.time], [None], [([state], 0)], state
