"""Whether the timing of recorded data is one that the guarantee covers."""

from __future__ import annotations

import bisect
import copy
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..kernel.rules import GAP_MARGIN, SUM_ROUNDING
from ..model.losses import Recent
from ..model.rules import StepClock
from ..model.sampled import Sensor
from ..numerics.linear import EPS, Vector

LISTED = 20
_Event = tuple[float, int]  # its time and its line
_Times = Vector | float


def slack(times: _Times, lengths: _Times) -> Vector:
    """By how much rounding may have changed a difference of two times."""
    return 4 * EPS * np.abs(times) + SUM_ROUNDING * np.abs(lengths)


def margin(times: _Times, limit: _Times) -> Vector:
    """By how much a measured time may miss a limit of the spec and still be covered. The proofs allow for no more."""
    return np.minimum(slack(times, limit), GAP_MARGIN * np.abs(limit))


def is_too_short(lengths: _Times, shortest: float, times: _Times) -> Vector:
    """`times` are those at which the `lengths` ended."""
    return lengths < shortest - margin(times, shortest)


def is_too_long(lengths: _Times, longest: _Times, times: _Times) -> Vector:
    return lengths > longest + margin(times, longest)


@dataclass
class Tally:
    """How often something happened, and the first few places."""

    count: int = 0
    first: list[dict[str, Any]] = field(default_factory=list)

    def add(self, **place: Any) -> None:
        self.count += 1
        if len(self.first) < LISTED:
            self.first.append(place)

    def as_dict(self) -> dict[str, Any]:
        return {"count": self.count, "first": list(self.first)}


class _Extent(NamedTuple):
    gaps: int = 0
    shortest: float = math.inf
    longest: float = -math.inf
    positive: int = 0
    logarithms: float = 0.0  # their sum, over the positive gaps

    def joined(self, other: _Extent) -> _Extent:
        ends = min(self.shortest, other.shortest), max(self.longest, other.longest)
        return _Extent(
            self.gaps + other.gaps, *ends, self.positive + other.positive, self.logarithms + other.logarithms
        )

    def as_dict(self) -> dict[str, Any]:
        return {"count": self.gaps} | ({"shortest": self.shortest, "longest": self.longest} if self.gaps else {})


class _StepCounter:
    """Moves the samples of a discrete plant to its steps, by the rule that the observer follows."""

    def __init__(self, dt: float) -> None:
        self.between_steps = Tally()
        self._dt = dt
        self._clock = StepClock()
        self._time: float | None = None
        self._steps = 0

    def _after(self, start: float, time: float) -> tuple[int, StepClock]:
        steps, clock = self._clock.after(time - (start if self._time is None else self._time), self._dt)
        return self._steps + steps, clock

    def at(self, start: float, time: float) -> float:
        """The time of the model, counted from the start, if no sample comes until then."""
        return self._after(start, time)[0] * self._dt

    def take(self, start: float, time: float, line: int) -> float:
        """The same for a sample. Samples must be taken in their true order."""
        is_first = self._time is None
        self._steps, clock = self._after(start, time)
        if not is_first and clock.is_between_steps(self._dt):
            self.between_steps.add(line=line)
        self._clock, self._time = clock.at_sample(), time
        return self._steps * self._dt


class GapWatch:
    """Measures the gaps of each timer in true order. An event is judged once no late one can come before it."""

    def __init__(self, timers: Mapping[str, Sequence[tuple[float, float]]], sensors: Sequence[Sensor] = ()) -> None:
        self._timers = timers
        self._delays = {own.name: own.delay for own in sensors}
        self._rules = {own.name: (own.lossy, Recent(own.lossy.losses)) for own in sensors if own.lossy}
        self.steps = _StepCounter(dt) if sensors and (dt := sensors[0].dt) else None
        self._waiting: dict[str, list[_Event]] = {name: [] for name in timers}
        self._last: dict[str, float] = {}
        self._outside = Tally()
        self._extents = dict.fromkeys(timers, _Extent())

    def add(self, timer: str, times: Vector, lines: Vector) -> None:
        self._waiting[timer] += zip(times.tolist(), lines.tolist(), strict=True)

    def settle(self, start: float, until: float) -> None:
        """Judges the events before `until`. The observer started at `start`."""
        due = {}
        for timer, events in self._waiting.items():
            events.sort()
            if done := bisect.bisect_left(events, (until,)):
                due[timer] = events[:done]
                del events[:done]
        if self.steps is not None:
            merged = sorted({event for events in due.values() for event in events})
            moved = {event: self.steps.take(start, *event) for event in merged}
            due = {timer: [(moved[event], event[1]) for event in events] for timer, events in due.items()}
            start = 0.0
        for timer, events in due.items():
            if timer not in self._last:
                self._judge_wait(timer, start, *events[0])
            self._judge_gaps(timer, events)

    def _judge_gaps(self, timer: str, events: list[_Event]) -> None:
        times = np.array([time for time, _ in events])
        gaps = np.diff(times, prepend=self._last.get(timer, math.nan))
        is_first = np.isnan(gaps)
        inside = is_first.copy()
        for low, high in self._timers[timer]:
            inside |= ~(is_too_short(gaps, low, times) | is_too_long(gaps, high, times))
        for k in np.flatnonzero(~inside).tolist():
            self._outside.add(timer=timer, line=events[k][1], gap=float(gaps[k]))
        for k in np.flatnonzero(~is_first).tolist() if timer in self._rules else ():
            if not self._losses_allow(timer, gaps[k], times[k]) and inside[k]:
                self._outside.add(timer=timer, line=events[k][1], gap=float(gaps[k]), losses=True)
        if len(measured := gaps[~is_first]):
            logs = np.log(measured[measured > 0])
            new = _Extent(len(measured), float(measured.min()), float(measured.max()), len(logs), float(logs.sum()))
            self._extents[timer] = self._extents[timer].joined(new)
        self._last[timer] = times[-1]

    def _losses_allow(self, timer: str, gap: float, time: float) -> bool:
        """Records the fewest losses that explain a time without a sample, and says whether the rule allows them."""
        if timer not in self._rules:
            return True
        lossy, recent = self._rules[timer]
        lost = lossy.fewest(gap - float(margin(time, gap)))
        allowed = recent.allows(lost)
        recent.add(lost)
        return allowed

    def _judge_wait(self, timer: str, since: float, time: float, line: int, in_transit: float = 0.0) -> None:
        """The wait for the first event, or after the last, is only part of a gap: it cannot be too short.

        A sample of the last `in_transit` time units may still be on its way, so it does not count as missing.
        """
        silence = time - since - in_transit
        place = {"timer": timer, "line": line, "gap": float(time - since), "unfinished": True}
        too_many_losses = not self._losses_allow(timer, silence, time)
        if is_too_long(silence, self._timers[timer][-1][1], time):
            self._outside.add(**place)
        elif too_many_losses:
            self._outside.add(**place, losses=True)

    def ended(self, start: float, end: float, line: int) -> GapWatch:
        """A copy for which the data has ended at `end`, on this line."""
        final = copy.copy(self)
        final._waiting = {timer: list(events) for timer, events in self._waiting.items()}
        final._last, final._extents = dict(self._last), dict(self._extents)
        final._outside, final._rules, final.steps = copy.deepcopy((self._outside, self._rules, self.steps))
        final.settle(start, math.inf)
        if start > end:
            return final
        if final.steps is not None:
            start, end = 0.0, final.steps.at(start, end)
        for timer in self._timers:
            final._judge_wait(timer, final._last.get(timer, start), end, line, self._delays.get(timer, 0.0))
        return final

    def summary(self, *, each: bool = False) -> dict[str, Any]:
        """With `each`, the gaps are also given `by_sensor`."""
        extents = functools.reduce(_Extent.joined, self._extents.values(), _Extent()).as_dict()
        if each:
            extents["by_sensor"] = {timer: extent.as_dict() for timer, extent in self._extents.items()}
        proven = {timer: [list(pair) for pair in gaps] for timer, gaps in self._timers.items()}
        return {**extents, "proven": proven, "outside": self._outside.as_dict()}

    def typical(self) -> dict[str, float]:
        """The geometric mean of the gaps, for each timer that has a few."""
        return {key: math.exp(own.logarithms / own.positive) for key, own in self._extents.items() if own.positive > 1}
