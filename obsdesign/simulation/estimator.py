"""A kind's observer on real data: row by row for a program, block by block for a log."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, plural
from ..model.section import suggestion
from ..numerics.linear import Matrix, Vector
from .coverage import GapWatch, Tally, slack
from .linear import LinearObserver
from .online import Observer, Replay
from .sensors import SensorObserver

HISTORY = 10_000
_WORTH_A_BATCH, _BATCH = 6, 1024


class _Waiting(NamedTuple):
    """The state before the start: the latest value of each input."""

    held: Vector


class _Meaning(NamedTuple):
    """What all rows with the same channels have in common. `partial` and `owner` hold keys for a report's places."""

    events: Sequence[str]
    starts: bool
    partial: dict[str, Any] | None
    max_delay: float
    owner: dict[str, Any]


class _Starting:
    """Starts an observer at its first row. As this is part of the state, a late row can still become the first."""

    def __init__(self, observer: Observer, initial: Vector | None) -> None:
        self.observer, self.initial = observer, initial
        alone = np.where(np.eye(len(observer.channels), dtype=bool), 1.0, np.nan)
        self.measured = np.array([observer.guess(row).any() for row in alone], dtype=bool)

    def starts(self, row: Vector) -> bool:
        return self.initial is not None or bool(self.observer.events(row)) or not np.isnan(row[self.measured]).all()

    def _first(self, row: Vector) -> Any:
        if self.initial is None and isinstance(self.observer, SensorObserver):
            return self.observer.start_unknown()
        return self.observer.start(self.observer.guess(row) if self.initial is None else self.initial)

    def flow(self, state: Any, duration: float) -> Any:
        return state if type(state) is _Waiting else self.observer.flow(state, duration)

    def update(self, state: Any, row: Vector) -> Any:
        if type(state) is _Waiting:
            if not self.starts(row):
                return _Waiting(np.where(np.isnan(row), state.held, row))
            held, state = state.held, self._first(row)
            state = state if np.isnan(held).all() else self.observer.update(state, held)
        return self.observer.update(state, row)

    def estimate(self, state: Any) -> Vector:
        return (
            np.full(len(self.observer.estimates), np.nan) if type(state) is _Waiting else self.observer.estimate(state)
        )


class _BatchedReplay(Replay):
    """Runs through many rows at once where the observer is linear."""

    observer: Any

    def _sweep(self, state: Any, durations: list[float], rows: list[Any]) -> list[Any]:
        inner, states = self.observer.observer, list[Any]()
        if len(rows) < _WORTH_A_BATCH or not isinstance(inner, LinearObserver | SensorObserver):
            return super()._sweep(state, durations, rows)
        while (k := len(states)) < len(rows):
            if type(state) is _Waiting:
                states.append(self.observer.update(state, rows[k]))
            else:
                states += inner.sweep(state, np.array(durations[k : k + _BATCH]), np.array(rows[k : k + _BATCH]))
            state = states[-1]
        return states


class Estimator:
    """An observer to step as data comes in. `obsdesign.online` makes one.

    `names` are the entries of the estimate, `channels` what a step can take, and `labels` the texts that a
    channel of events can hold. Until the first sample the estimate is NaN, unless `initial` is given.
    """

    def __init__(
        self, observer: Observer, max_delay: float = 0.0, initial: Vector | None = None, history: int | None = None
    ) -> None:
        self.names, self.channels, self.labels = observer.estimates, observer.channels, observer.labels
        self.optional, self.max_delay = observer.optional, max_delay
        footprint = getattr(observer, "footprint", len(self.names))
        self.history = min(HISTORY, 200 * HISTORY // footprint) if history is None else history
        self._observer, self._starting = observer, _Starting(observer, initial)
        self._linear = observer if isinstance(observer, LinearObserver | SensorObserver) else None
        self._several = observer if isinstance(observer, SensorObserver) and len(observer.sensors) > 1 else None
        self._locations = getattr(observer, "locations", None)
        waiting, starting = _Waiting(np.full(len(self.channels), np.nan)), self._starting
        self._replay = _BatchedReplay(starting, waiting, -math.inf, max_delay, self.history)  # type: ignore[arg-type]
        self._gaps, self._start, self._rows, self._last_line = GapWatch(observer.timers), math.inf, 0, 0
        self._tallies = {key: Tally() for key in ("out_of_order", "beyond_max_delay", "early", "incomplete")}
        self._meanings: dict[bytes, _Meaning] = {}

    @property
    def time(self) -> float | None:
        """The newest time stamp so far. The estimate is for this time."""
        return self._replay.time if self._rows else None

    @property
    def estimate(self) -> Vector:
        return np.array(self._starting.estimate(self._replay.state))

    @property
    def mode(self) -> str | None:
        """The estimated mode, if the observer has modes; several are joined by `|` while it is in doubt."""
        return self.modes([self._replay.state])[0] if self._locations else None

    def step(self, time: float, values: Any = None, *, arrival: float | None = None) -> Vector:
        """Takes in what was sampled at `time`, which may lie in the past, and returns the estimate at `self.time`.

        `values` maps channels to values, or lists one per channel. None and NaN are missing. `arrival` only
        serves the `report`.
        """
        times, row = np.array([_finite("time", time)]), self._row({} if values is None else values)
        arrivals = None if arrival is None else np.array([_finite("arrival", arrival)])
        lines = [self._rows + 1]
        return self.estimates(self.feed(times, row[None], lines, arrivals), lines)[0]

    def predict(self, time: float) -> Vector:
        """The estimate at a time from `self.time` on, if nothing more comes. It changes nothing."""
        if (ahead := _finite("time", time) - self._replay.time) < 0:
            raise InputError(f"the time {time:g} lies before the newest sample, at {self.time:g}. Ask for a later one.")
        return self.estimates([self._replay.state], [self._rows], np.array([ahead]))[0]

    def held_outputs(self) -> list[str]:
        """The measured channels that act between rows. The guarantee takes them to be known at all times."""
        observer, held = self._observer, []
        ends = [end for gaps in observer.timers.values() for end in gaps[0] if 0 < end < math.inf]
        rest = observer.start(np.zeros(len(self.names)))
        for channel in np.flatnonzero(self._starting.measured).tolist():
            row = np.where(np.arange(len(self.channels)) == channel, 1.0, np.nan)
            if observer.events(row) or observer.estimate(state := observer.update(rest, row)).any():
                continue
            if observer.estimate(observer.flow(state, 1e-3 * min(ends, default=1.0))).any():
                held.append(self.channels[channel])
        return held

    def report(self) -> dict[str, Any]:
        """How the timing so far compares with what the guarantee covers. Each `line` counts steps from 1."""
        gaps = self._gaps.summary(self._start, self._replay.time, self._last_line, each=self._several is not None)
        tallies = {key: tally.as_dict() for key, tally in self._tallies.items()}
        faults = gaps["outside"]["count"] + sum(tallies[key]["count"] for key in ("beyond_max_delay", "incomplete"))
        started = self._start < math.inf
        return {"rows": self._rows, "started": started, "covered": started and not faults, "gaps": gaps, **tallies}

    def _row(self, values: Any) -> Vector:
        if hasattr(values, "keys"):
            given = dict(values)
        else:
            entries = np.ravel(np.array(values, dtype=object)).tolist()
            if len(entries) != len(self.channels):
                wanted = f"one per channel ({', '.join(self.channels)}), or a mapping from their names"
                raise InputError(f"the step has {plural(len(entries), 'value')}. Give {wanted}.")
            given = dict(zip(self.channels, entries, strict=True))
        for name in given.keys() - set(self.channels):
            raise InputError(f"the observer has no channel `{name}`; {suggestion(str(name), self.channels)}")
        return np.array([self._entry(name, given.get(name)) for name in self.channels], dtype=float)

    def _entry(self, channel: str, value: Any) -> float:
        if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
            return math.nan
        if channel not in self.labels:
            return _finite(f"`{channel}`", value)
        if str(value) not in (labels := self.labels[channel]):
            raise InputError(f"`{value}` is no label of `{channel}`; {suggestion(str(value), labels)}")
        return labels.index(str(value))

    def feed(self, times: Vector, rows: Matrix, lines: Sequence[int], arrivals: Vector | None = None) -> list[Any]:
        """Takes in rows in the order they came. Returns, for each, the state at the newest time up to then."""
        newest = np.maximum.accumulate(np.append(self._replay.time, times))[:-1]
        states: list[Any] = []
        stamps = times.tolist()
        # Runs that start at a late row; an observer that may fail goes row by row, so that the line is known.
        starts = np.flatnonzero(times[1:] < newest[1:]) + 1 if self._linear else np.arange(1, len(times))
        for first, end in pairwise([0, *starts.tolist(), len(times)]):
            states += self._take(stamps[first:end], list(rows[first:end]), lines[first])
        meanings = self._meanings_of(rows)
        self._count(times, newest, arrivals, meanings, lines)
        self._watch(stamps, meanings, lines)
        return states

    def _take(self, times: list[float], rows: list[Vector], line: int) -> list[Any]:
        if not self._replay.reaches(time := times[0]):
            raise InputError(
                f"the row is {self._replay.time - time:.6g} late, older than the {plural(self.history, 'row')} kept "
                "for replay. Raise `history`, or sort the rows by time.",
                line=line,
            )
        try:
            return self._replay.extend(times, rows)
        except InputError as error:
            raise InputError(error.message, line=line) from None

    def _count(
        self, times: Vector, newest: Vector, arrivals: Vector | None, meanings: list[_Meaning], lines: Sequence[int]
    ) -> None:
        behind = newest - times
        delays = behind if arrivals is None else np.fmax(behind, arrivals - times)
        margin = slack(times, np.maximum(delays, 0))
        allowed = np.array([meaning.max_delay for meaning in meanings]) if self._several else self.max_delay
        found = {"out_of_order": (behind > 0, behind), "beyond_max_delay": (delays > allowed + margin, delays)}
        if arrivals is not None:
            found["early"] = (arrivals < times - margin, arrivals - times)
        for key, (where, sizes) in found.items():
            for k in np.flatnonzero(where).tolist():
                self._tallies[key].add(line=lines[k], delay=float(sizes[k]), **meanings[k].owner)

    def _meaning(self, row: Vector) -> _Meaning:
        partial = dict[str, Any]() if self._linear and self._linear.incomplete(row) else None
        meaning = _Meaning(self._observer.events(row), self._starting.starts(row), partial, self.max_delay, {})
        if self._several and (sensor := self._several.least_patient(row)):
            partial = next(({"sensor": name} for name in self._several.incomplete(row)), None)
            owner = {"sensor": sensor.name, "max_delay": sensor.delay}
            return meaning._replace(partial=partial, max_delay=sensor.delay, owner=owner)
        return meaning

    def _meanings_of(self, rows: Matrix) -> list[_Meaning]:
        linear, meanings = self._linear, self._meanings
        keys = linear.patterns(rows) if linear else [signs.tobytes() for signs in np.nan_to_num(np.sign(rows), nan=2)]
        if len(meanings) > HISTORY:
            meanings.clear()
        return [meanings.get(key) or meanings.setdefault(key, self._meaning(rows[k])) for k, key in enumerate(keys)]

    def _watch(self, times: list[float], meanings: list[_Meaning], lines: Sequence[int]) -> None:
        add = self._gaps.add
        for k, (events, starts, partial, _, _) in enumerate(meanings):
            for timer in events:
                add(timer, times[k], lines[k])
            if starts and times[k] < self._start:
                self._start = times[k]
            if partial is not None:
                self._tallies["incomplete"].add(line=lines[k], **partial)
        if (self._rows + len(times)) // HISTORY > self._rows // HISTORY:
            self._gaps.settle(self._start, self._replay.earliest)
        self._rows, self._last_line = self._rows + len(times), lines[-1]

    def estimates(self, states: Sequence[Any], lines: Sequence[int], ahead: Vector | None = None) -> Matrix:
        """A row per state that `feed` gave, each moved on by its time in `ahead`."""
        flow, estimate = self._starting.flow, self._starting.estimate
        if ahead is not None:
            states = [flow(state, t) if t > 0 else state for state, t in zip(states, ahead.tolist(), strict=True)]
        table = np.array(list(map(estimate, states)))
        for k in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
            if type(states[k]) is not _Waiting:
                message = "the estimate overflows: the gaps up to here are far too long for this plant."
                raise InputError(f"{message} Check the times and their unit.", line=lines[k])
        return table

    def modes(self, states: Sequence[Any]) -> list[str]:
        """The mode in each state that `feed` gave."""
        assert self._locations is not None
        return [self._locations.names[getattr(state, "location", 0)] for state in states]


def _finite(name: str, value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {value!r}. It must be a finite number.")


def initial_estimate(given: Any, estimates: Sequence[str], states: Sequence[str]) -> Vector | None:
    """From `zero`, a value per state or per estimate, or a mapping from their names. States serve every agent."""
    if given is None:
        return None
    if isinstance(given, str) and given.strip().lower() in ("zero", "zeros", "0"):
        return np.zeros(len(estimates))
    if isinstance(given, Mapping):
        for name in given.keys() - {*estimates, *states}:
            raise InputError(f"the initial estimate names `{name}`, which is no state; {suggestion(str(name), states)}")
        given = [given.get(name, given.get(states[k % len(states)], 0.0)) for k, name in enumerate(estimates)]
    values = [_finite("an entry of the initial estimate", x) for x in np.ravel(np.array(given, dtype=object)).tolist()]
    if len(values) not in (len(states), len(estimates)):
        wanted = f"one per state ({', '.join(states[:20])}), or `zero`"
        raise InputError(f"the initial estimate has {plural(len(values), 'value')}. Give {wanted}.")
    return np.resize(values, len(estimates))
