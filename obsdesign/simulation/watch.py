"""How the timing of the rows that an observer takes compares with what its guarantee covers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.rules import latest_arrival
from ..numerics.linear import Matrix, Vector
from .coverage import GapWatch, Tally, is_too_long, slack
from .linear import LinearObserver
from .online import Observer
from .sensors import SensorObserver

_HARMLESS = ("out_of_order", "early")
_SETTLED_EVERY = _REMEMBERED = 10_000  # rows, and patterns of rows


class _Meaning(NamedTuple):
    """What all rows with the same channels have in common. `partial` and `owner` hold keys for a report's places."""

    events: Sequence[str]
    starts: bool
    partial: dict[str, Any] | None
    max_delay: float
    owner: dict[str, Any]


class _InputWatch:
    """The proofs cover late samples, but no late input: until it comes, the model runs on the wrong one."""

    def __init__(self, observer: SensorObserver) -> None:
        self.late = Tally()
        self._channels = range(len(observer.C), len(observer.channels))
        self._dt = observer.plant.dt
        self._values = dict.fromkeys(self._channels, 0.0)
        self._since = dict.fromkeys(self._channels, -math.inf)  # the time from which each value has been held

    def add(self, times: Vector, known_at: Vector, rows: Matrix, lines: Sequence[int]) -> None:
        """A late row does no harm if it only repeats a value that is held from its time on."""
        is_late = known_at - times > latest_arrival(0.0, self._dt) + slack(times, 0.0)
        harmful = np.zeros(len(times), dtype=bool)
        for channel in self._channels:
            if not len(given := np.flatnonzero(~np.isnan(rows[:, channel]))):
                continue
            changes = np.diff(rows[given, channel], prepend=self._values[channel]) != 0
            since = np.maximum.accumulate(np.where(changes, times[given], self._since[channel]))
            harmful[given] |= is_late[given] & (changes | (times[given] < since))
            self._values[channel], self._since[channel] = float(rows[given[-1], channel]), float(since[-1])
        for k in np.flatnonzero(harmful).tolist():
            self.late.add(line=lines[k])


class TimingWatch:
    """`starts` tells whether a row starts the observer."""

    def __init__(self, observer: Observer, max_delay: float, starts: Callable[[Vector], bool]) -> None:
        self._observer, self._max_delay, self._starts = observer, max_delay, starts
        self._linear = observer if isinstance(observer, LinearObserver | SensorObserver) else None
        self._several = observer if isinstance(observer, SensorObserver) and len(observer.sensors) > 1 else None
        sensors = observer.sensors if isinstance(observer, SensorObserver) else ()
        self._gaps, self._start, self.rows, self._last_line = GapWatch(observer.timers, sensors), math.inf, 0, 0
        self._dt = sensors[0].dt if sensors else None
        self._tallies = {key: Tally() for key in ("out_of_order", "beyond_max_delay", "early", "incomplete")}
        self._newest_sample = -math.inf
        self._inputs = _InputWatch(observer) if isinstance(observer, SensorObserver) else None
        self._meanings: dict[bytes, _Meaning] = {}

    def add(
        self,
        times: Vector,
        newest: Vector,
        arrivals: Vector | None,
        rows: Matrix,
        lines: Sequence[int],
        earliest: float,
    ) -> None:
        """`newest` is the latest time before each row. No row can still come before `earliest`."""
        meanings, which = self._meanings_of(rows)
        self._count(times, newest, arrivals, meanings, which, lines)
        if self._inputs is not None:
            self._inputs.add(times, newest if arrivals is None else np.fmax(newest, arrivals), rows, lines)
        numbers = np.asarray(lines)
        for timer, own in _events(meanings, which).items():
            self._gaps.add(timer, times[own], numbers[own])
        starting = np.array([meaning.starts for meaning in meanings])[which]
        self._start = float(times[starting].min(initial=self._start))
        for k in np.flatnonzero(np.array([meaning.partial is not None for meaning in meanings])[which]).tolist():
            self._tallies["incomplete"].add(line=lines[k], **meanings[which[k]].partial or {})
        if (self.rows + len(times)) // _SETTLED_EVERY > self.rows // _SETTLED_EVERY:
            self._gaps.settle(self._start, earliest)
        self.rows, self._last_line = self.rows + len(times), lines[-1]

    def events(self, rows: Matrix) -> dict[str, Vector]:
        """For each timer that has events among the rows, which they are."""
        return _events(*self._meanings_of(rows))

    def report(self, end: float) -> tuple[dict[str, Any], dict[str, float]]:
        """As if the data ended at `end`; and each timer's typical gap."""
        final = self._gaps.ended(self._start, end, self._last_line)
        gaps, tallies = final.summary(each=bool(self._several)), {k: own.as_dict() for k, own in self._tallies.items()}
        if self._inputs is not None:
            tallies["late_inputs"] = self._inputs.late.as_dict()
        if final.steps is not None:
            tallies["between_steps"] = final.steps.between_steps.as_dict()
        faults = gaps["outside"]["count"] + sum(own["count"] for key, own in tallies.items() if key not in _HARMLESS)
        started = self._start < math.inf
        report = {"rows": self.rows, "started": started, "covered": started and not faults, "gaps": gaps, **tallies}
        return report, final.typical()

    def _count(
        self,
        times: Vector,
        newest: Vector,
        arrivals: Vector | None,
        meanings: list[_Meaning],
        which: Vector,
        lines: Sequence[int],
    ) -> None:
        behind = newest - times
        delays = behind if arrivals is None else np.fmax(behind, arrivals - times)
        allowed = np.array([latest_arrival(own.max_delay, self._dt) for own in meanings])[which]
        too_late = is_too_long(delays, allowed, times)
        if self._dt:
            too_late |= self._steps_overtaken(times, meanings, which, self._dt) > allowed
        found = {"out_of_order": (behind > 0, behind), "beyond_max_delay": (too_late, delays)}
        if arrivals is not None:
            found["early"] = (arrivals < times - slack(times, 0.0), arrivals - times)
        for key, (where, sizes) in found.items():
            for k in np.flatnonzero(where).tolist():
                self._tallies[key].add(line=lines[k], delay=float(sizes[k]), **meanings[which[k]].owner)

    def _steps_overtaken(self, times: Vector, meanings: list[_Meaning], which: Vector, dt: float) -> Vector:
        """How far each sample lies behind the newest sample, to the nearest step."""
        sampled = np.array([bool(own.events) for own in meanings])[which]
        newest = np.maximum.accumulate(np.append(self._newest_sample, np.where(sampled, times, -math.inf)))
        self._newest_sample = float(newest[-1])
        return np.floor(np.where(sampled, newest[1:] - times, 0.0) / dt + 0.5) * dt

    def _meaning(self, row: Vector) -> _Meaning:
        incomplete = getattr(self._observer, "incomplete", None)
        partial = dict[str, Any]() if incomplete and incomplete(row) else None
        meaning = _Meaning(self._observer.events(row), self._starts(row), partial, self._max_delay, {})
        if self._several and (sensor := self._several.least_patient(row)):
            partial = next(({"sensor": name} for name in self._several.incomplete(row)), None)
            owner = {"sensor": sensor.name, "max_delay": sensor.delay}
            return meaning._replace(partial=partial, max_delay=sensor.delay, owner=owner)
        return meaning

    def _meanings_of(self, rows: Matrix) -> tuple[list[_Meaning], Vector]:
        """The distinct ones, and for each row which is its own."""
        linear, known = self._linear, self._meanings
        keys = linear.patterns(rows) if linear else [signs.tobytes() for signs in np.nan_to_num(np.sign(rows), nan=2)]
        if len(known) > _REMEMBERED:
            known.clear()
        numbers = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        for key in numbers.keys() - known.keys():
            known[key] = self._meaning(rows[keys.index(key)])
        return [known[key] for key in numbers], np.array(list(map(numbers.__getitem__, keys)))


def _events(meanings: list[_Meaning], which: Vector) -> dict[str, Vector]:
    timers = dict.fromkeys(timer for meaning in meanings for timer in meaning.events)
    return {timer: np.array([timer in meaning.events for meaning in meanings])[which] for timer in timers}
