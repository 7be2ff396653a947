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

from ..model.losses import Recent
from ..numerics.linear import EPS, Vector
from ..numerics.steps import nearest_step
from ..proof.sensing import Sensor

LISTED = 20


def slack(times: Vector, lengths: Vector) -> Vector:
    """By how much rounding may have changed a difference of two times."""
    return 4 * EPS * np.abs(times) + 1e-9 * np.abs(lengths)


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


class GapWatch:
    """Measures the gaps of each timer in true order. An event is judged once no late one can come before it."""

    def __init__(self, timers: Mapping[str, Sequence[tuple[float, float]]], sensors: Sequence[Sensor] = ()) -> None:
        self._timers, self._dt = timers, sensors[0].dt if sensors else None
        self._rules = {own.name: (own.lossy, Recent(own.lossy.losses)) for own in sensors if own.lossy}
        self._waiting: dict[str, list[tuple[float, int]]] = {name: [] for name in timers}
        self._last: dict[str, float] = {}
        self._outside, self._extents = Tally(), dict.fromkeys(timers, _Extent())

    def add(self, timer: str, times: Vector, lines: Vector) -> None:
        self._waiting[timer] += zip(times.tolist(), lines.tolist(), strict=True)

    def settle(self, start: float, until: float) -> None:
        """Judges the events before `until`. The observer started at `start`."""
        for timer, events in self._waiting.items():
            events.sort()
            if not (done := bisect.bisect_left(events, (until,))):
                continue
            if timer not in self._last:
                self._wait(timer, start, *events[0])
            times = np.array([time for time, _ in events[:done]])
            gaps = np.diff(times, prepend=self._last.get(timer, math.nan))
            gaps = gaps if self._dt is None else np.rint(gaps / self._dt) * self._dt
            margin, inside = slack(times, gaps), np.isnan(gaps)
            measured = gaps[~inside]
            for low, high in self._timers[timer]:
                inside |= (gaps >= low - margin) & (gaps <= high + margin)
            for k in np.flatnonzero(~inside).tolist():
                self._outside.add(timer=timer, line=events[k][1], gap=float(gaps[k]))
            for k in np.flatnonzero(~np.isnan(gaps)).tolist() if timer in self._rules else ():
                lossy, recent = self._rules[timer]
                if not recent.allows(lost := lossy.fewest(gaps[k] - margin[k])) and inside[k]:
                    self._outside.add(timer=timer, line=events[k][1], gap=float(gaps[k]), losses=True)
                recent.add(lost)
            if len(measured):
                logs = np.log(measured[measured > 0])
                new = _Extent(len(measured), float(measured.min()), float(measured.max()), len(logs), float(logs.sum()))
                self._extents[timer] = self._extents[timer].joined(new)
            self._last[timer] = times[-1]
            del events[:done]

    def _wait(self, timer: str, since: float, time: float, line: int) -> None:
        """The wait for the first event, or after the last, is only part of a gap: it cannot be too short."""
        if nearest_step(time - since, self._dt) > self._timers[timer][-1][1] + slack(
            np.array(time), np.array(time - since)
        ):
            self._outside.add(timer=timer, line=line, gap=float(time - since), unfinished=True)

    def ended(self, start: float, end: float, line: int) -> GapWatch:
        """A copy for which the data has ended at `end`, on this line."""
        final = copy.copy(self)
        final._waiting = {timer: list(events) for timer, events in self._waiting.items()}
        final._last, final._extents, final._outside = (
            dict(self._last),
            dict(self._extents),
            copy.deepcopy(self._outside),
        )
        final._rules = copy.deepcopy(self._rules)
        final.settle(start, math.inf)
        for timer in self._timers if start <= end else ():
            final._wait(timer, final._last.get(timer, start), end, line)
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
