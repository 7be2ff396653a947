"""A kind's observer on real data: row by row for a program, block by block for a log."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, plural
from ..model.outcome import Guarantee
from ..model.section import suggestion
from ..numerics.linear import Matrix, Vector
from . import unknown_start
from .arc import unlike
from .assumed import AssumptionWatch, EveryOutputHeard, HeldOutputsGiven, RowCheck, not_checked
from .consistency import Consistency
from .fixed_gains import FixedGains
from .linear import LinearObserver
from .online import Observer, Replay
from .sensors import BATCHED, SensorObserver
from .track import States
from .unknown_start import WithKalmanFilter, with_kalman_filter
from .watch import TimingWatch

HISTORY = 10_000
_WORTH_A_BATCH, _BATCH, _BATCH_NUMBERS = 6, 1024, 150_000
_MOST_REJECTED = 5  # in a row. A sensor that stays far out shows a real change, which the gate must not shut out
_FORGOTTEN = 1e-6  # the share of the first error that no longer counts
STD = ".std"  # ends the name of a standard deviation


class _Waiting(NamedTuple):
    """The state before the start: the latest value of each input."""

    held: Vector


class _Starting:
    """Starts an observer at its first row. As this is part of the state, a late row can still become the first.

    `runner` takes the rows from then on: the observer itself, or the `pair` of it and a Kalman filter.
    """

    def __init__(self, observer: Observer, initial: Vector | None, pair: WithKalmanFilter | None) -> None:
        self.observer, self.initial, self._pair = observer, initial, pair
        self.runner: Any = pair or observer
        alone = np.where(np.eye(len(observer.channels), dtype=bool), 1.0, np.nan)
        self.measured = np.flatnonzero([observer.guess(row).any() for row in alone])

    def starts(self, row: Vector) -> bool:
        return self.initial is not None or bool(self.observer.events(row)) or not np.isnan(row[self.measured]).all()

    def _first(self, row: Vector) -> Any:
        if self.initial is None and isinstance(self.observer, SensorObserver):
            state = self.observer.start_unknown()
        else:
            state = self.observer.start(self.observer.guess(row) if self.initial is None else self.initial)
        return self._pair.paired(state) if self._pair else state

    def flow(self, state: Any, duration: float) -> Any:
        return state if type(state) is _Waiting else self.runner.flow(state, duration)

    def update(self, state: Any, row: Vector) -> Any:
        if type(state) is _Waiting:
            if not self.starts(row):
                return _Waiting(np.where(np.isnan(row), state.held, row))
            held, state = state.held, self._first(row)
            state = state if np.isnan(held).all() else self.runner.update(state, held)
        return self.runner.update(state, row)

    def estimate(self, state: Any) -> Vector:
        return np.full(len(self.observer.estimates), np.nan) if type(state) is _Waiting else self.runner.estimate(state)


class _BatchedReplay(Replay):
    """Runs through many rows at once where the observer is linear."""

    observer: Any

    def _sweep(self, state: Any, durations: list[float], rows: Any) -> States:
        inner, pieces, k = self.observer.observer, list[Any](), 0
        if len(rows) < _WORTH_A_BATCH or not isinstance(inner, LinearObserver | SensorObserver):
            return States([super()._sweep(state, durations, rows)])
        size = _BATCH if isinstance(inner, LinearObserver) else max(_BATCH, _BATCH_NUMBERS // inner.generator.size)
        while k < len(rows):
            if type(state) is _Waiting:
                pieces.append([self.observer.update(state, rows[k])])
            else:
                batch = np.array(durations[k : k + size]), np.asarray(rows[k : k + size])
                pieces.append(self.observer.runner.sweep(state, *batch))
            k += len(pieces[-1])
            state = pieces[-1][-1] if k < len(rows) else None
        return States(pieces)


class Estimator:
    """An observer to step as data comes in. `obsdesign.online` makes one.

    `names` are the entries of the estimate, `channels` what a step can take, and `labels` the texts that a
    channel of events can hold. Until the first sample the estimate is NaN, unless `initial` is given.
    `accuracies` name the standard deviations that a step can give with its outputs.
    """

    def __init__(
        self,
        observer: Observer,
        max_delay: float = 0.0,
        initial: Vector | None = None,
        history: int | None = None,
        *,
        std: bool = False,
        gate: float | None = None,
        checks: Sequence[RowCheck] = (),
        guarantee: Guarantee | None = None,
    ) -> None:
        self.sensed, self._gate, self.accuracies = _watched(observer, std or gate is not None), gate, tuple[str, ...]()
        self._observer = observer = self.sensed or observer
        self.names, self.channels, self.labels = observer.estimates, observer.channels, observer.labels
        self.optional, self.max_delay, self.timers = observer.optional, max_delay, observer.timers
        if self.sensed and self.sensed.P0 is not None:
            self.accuracies = accuracy_names(self.channels[: len(self.sensed.C)], self.channels)
        footprint = getattr(observer, "footprint", len(self.names))
        self.history = min(HISTORY, 200 * HISTORY // footprint) if history is None else history
        self._pair = _with_filter(observer, guarantee)
        self._starting = _Starting(observer, initial, self._pair)
        self._locations = getattr(observer, "locations", None)
        waiting, starting = _Waiting(np.full(len(self.channels + self.accuracies), np.nan)), self._starting
        self._replay = _BatchedReplay(starting, waiting, -math.inf, max_delay, self.history)  # type: ignore[arg-type]
        self._timing = TimingWatch(observer, max_delay, starting.starts)
        self._far: dict[int, int] = {}  # by sensor: how many samples in a row were beyond the gate
        self.measured: list[int] = starting.measured.tolist()  # the channels that measure the plant's state
        self.events, self._consistency = self._timing.events, self.sensed and Consistency(self.sensed)
        self._held = self._find_held_outputs()
        checks = [*checks, HeldOutputsGiven({name: self.channels.index(name) for name in self._held})]
        checks += [EveryOutputHeard(self.channels[: len(self.sensed.C)])] if self.sensed else []
        self._assumed = AssumptionWatch(checks)
        self._not_checked = not_checked(guarantee.assumed if guarantee else (), checks)
        self._not_checked += ["each output that is held is constant between its rows"] * bool(self._held)

    @property
    def time(self) -> float | None:
        """The newest time stamp so far. The estimate is for this time."""
        return self._replay.time if self._timing.rows else None

    @property
    def estimate(self) -> Vector:
        return np.array(self._starting.estimate(self._replay.state))

    @property
    def std(self) -> Vector | None:
        """The standard deviation of each error, for the timing so far. None unless the spec has noise."""
        return self.deviations([self._replay.state])[0] if self.accuracies else None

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
        lines = [self._timing.rows + 1]
        return self.estimates(self.feed(times, row[None], lines, arrivals), lines)[0]

    def predict(self, time: float) -> Vector:
        """The estimate at a time from `self.time` on, if nothing more comes. It changes nothing."""
        if (ahead := _finite("time", time) - self._replay.time) < 0:
            raise InputError(f"the time {time:g} lies before the newest sample, at {self.time:g}. Ask for a later one.")
        return self.estimates([self._replay.state], [self._timing.rows], np.array([ahead]))[0]

    def held_outputs(self) -> list[str]:
        """The measured channels that act between rows. The guarantee takes them to be known at all times."""
        return list(self._held)

    def _find_held_outputs(self) -> list[str]:
        if self.sensed:  # its outputs come in samples
            return []
        observer, held = self._observer, []
        ends = [end for gaps in observer.timers.values() for end in gaps[0] if 0 < end < math.inf]
        rest = observer.start(np.zeros(len(self.names)))
        for channel in self.measured:
            row = np.where(np.arange(len(self.channels)) == channel, 1.0, np.nan)
            if observer.events(row) or observer.estimate(state := observer.update(rest, row)).any():
                continue
            if observer.estimate(observer.flow(state, 1e-3 * min(ends, default=1.0))).any():
                held.append(self.channels[channel])
        return held

    def report(self) -> dict[str, Any]:
        """How the data so far compares with what the guarantee covers. Each `line` counts steps from 1."""
        report, typical_gaps = self._timing.report(self._replay.time)
        state = None if type(self._replay.state) is _Waiting else unknown_start.own_state(self._replay.state)
        report |= {"held_outputs": self.held_outputs()} if self._held else {}
        report["assumptions_broken"] = broken = self._assumed.report(self._replay.time, state)
        report["covered"] &= not broken["count"]
        report["not_checked"] = list(self._not_checked)
        if self._consistency:
            report |= self._consistency.report(typical_gaps)
            report["covered"] &= not report["noisier"]["count"]
        return report

    def _row(self, values: Any) -> Vector:
        if hasattr(values, "keys"):
            given = dict(values)
        else:
            entries = np.ravel(np.array(values, dtype=object)).tolist()
            if len(entries) != len(self.channels):
                wanted = f"one per channel ({', '.join(self.channels)}), or a mapping from their names"
                raise InputError(f"the step has {plural(len(entries), 'value')}. Give {wanted}.")
            given = dict(zip(self.channels, entries, strict=True))
        names = self.channels + self.accuracies
        for name in given.keys() - set(names):
            raise InputError(f"the observer has no channel `{name}`; {suggestion(str(name), names)}")
        return np.array([self._entry(name, given.get(name)) for name in names], dtype=float)

    def _entry(self, channel: str, value: Any) -> float:
        if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
            return math.nan
        if channel not in self.labels:
            return _finite(f"`{channel}`", value)
        if str(value) not in (labels := self.labels[channel]):
            raise InputError(f"`{value}` is no label of `{channel}`; {suggestion(str(value), labels)}")
        return labels.index(str(value))

    def feed(self, times: Vector, rows: Matrix, lines: Sequence[int], arrivals: Vector | None = None) -> States:
        """Takes in rows in the order they came. Returns, for each, the state at the newest time up to then.

        Rows that hold the `accuracies` too are changed in place to what was used: unwrapped, and without outliers.
        """
        if lacking := len(self.channels + self.accuracies) - rows.shape[1]:
            rows = np.pad(rows, ((0, 0), (0, lacking)), constant_values=np.nan)
        newest, stamps = np.maximum.accumulate(np.append(self._replay.time, times))[:-1], times.tolist()
        screens = self.sensed and (self._gate is not None or self.sensed.has_angles)
        # Runs that start at a late row. An observer that may fail goes row by row, so that the line is known.
        singly = screens or not isinstance(self._observer, LinearObserver | SensorObserver)
        starts = np.arange(1, len(times)) if singly else np.flatnonzero(times[1:] < newest[1:]) + 1
        present, own = list[Any](), list[Any]()
        for first, end in pairwise([0, *starts.tolist(), len(times)]):
            self._expect_reached(stamps[first], lines[first])
            if screens:
                rows[first] = self._screened(stamps[first], rows[first], lines[first])
            states = self._take(stamps[first:end], rows[first:end], lines[first])
            replayed = len(states) - (end - first)
            present.append(states[replayed:] if replayed else states)
            own += [states[:1], states[replayed + 1 :]] if replayed else [states]
        self._timing.add(times, newest, arrivals, rows, lines, self._replay.earliest)
        self._assumed.add(times, rows, lines)
        if self.sensed and self._consistency:
            innovations = judged = self._innovations(States(own), "innovation", unknown_start.innovation)
            if self._pair:
                judged = self._innovations(States(own), "judged_innovation", unknown_start.judged_innovation)
            self._consistency.add(rows, innovations[:, 0], judged, lines)
        return States(present)

    def _innovations(self, states: States, name: str, of_state: Callable[[Any], Matrix]) -> Matrix:
        assert self.sensed
        nothing = np.full((2, len(self.sensed.C)), np.nan)
        return states.column(name, lambda state: nothing if type(state) is _Waiting else of_state(state))

    def _expect_reached(self, time: float, line: int) -> None:
        if not self._replay.reaches(time):
            raise InputError(
                f"the row is {self._replay.time - time:.6g} late, older than the {plural(self.history, 'row')} kept "
                "for replay. Raise `history`, or sort the rows by time.",
                line=line,
            )

    def _take(self, times: list[float], rows: Matrix, line: int) -> Any:
        try:
            return self._replay.extend(times, rows)
        except InputError as error:
            raise InputError(error.message, line=line) from None

    def _screened(self, time: float, row: Vector, line: int) -> Vector:
        """The row with its angles unwrapped and its outliers dropped. A replay does not judge an outlier again."""
        assert self.sensed and self._consistency
        if type(state := self._replay.state_at(time)) is _Waiting:
            return row
        row = self.sensed.unwrapped(unknown_start.own_state(state), row) if self.sensed.has_angles else row.copy()
        if self._gate is not None:
            errors, spreads = np.abs((self._pair or self.sensed).innovation(state, row))
            for sensor in set(self.sensed.owners[~np.isnan(errors)].tolist()):
                outputs = np.flatnonzero(self.sensed.owners == sensor)
                sigmas = float(np.fmax.reduce(errors[outputs] / spreads[outputs]))
                self._far[sensor] = self._far.get(sensor, 0) + 1 if sigmas > self._gate else 0
                if 0 < self._far[sensor] <= _MOST_REJECTED:
                    self._consistency.reject(sensor, line, sigmas)
                    row[outputs] = np.nan
        return row

    def _moved(self, states: Any, ahead: Vector | None) -> States:
        if ahead is not None:
            states = [
                self._starting.flow(own, t) if t > 0 else own for own, t in zip(states, ahead.tolist(), strict=True)
            ]
        return States([states])

    def estimates(self, states: Any, lines: Sequence[int], ahead: Vector | None = None) -> Matrix:
        """A row per state that `feed` gave, each moved on by its time in `ahead`."""
        table = (states := self._moved(states, ahead)).column("estimate", self._starting.estimate)
        for k in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
            if type(states[k]) is not _Waiting:
                message = "the estimate overflows: the gaps up to here are far too long for this plant."
                raise InputError(f"{message} Check the times and their unit.", line=lines[k])
        return table

    def deviations(self, states: Any, ahead: Vector | None = None) -> Matrix:
        """The standard deviations that go with `estimates`."""
        nothing = np.full(len(self.names), np.nan)
        return self._moved(states, ahead).column(
            "std", lambda state: nothing if type(state) is _Waiting else unknown_start.deviation(state)
        )

    def modes(self, states: Any) -> list[str]:
        """The mode in each state that `feed` gave."""
        assert self._locations is not None
        return [self._locations.names[getattr(state, "location", 0)] for state in states]


def accuracy_names(outputs: Sequence[str], channels: Sequence[str]) -> tuple[str, ...]:
    return tuple(unlike(name + STD, channels) for name in outputs)


def _watched(observer: Observer, needs_covariance: bool) -> SensorObserver | None:
    """The observer as one whose innovations can be judged. A large one follows its covariance only on request."""
    sensed = observer if isinstance(observer, SensorObserver) else None
    if sensed is not None:
        noisy = sensed.plant.W.any() or sensed.R.any()
        sensed = sensed.watched(covariance=bool(noisy and (needs_covariance or len(sensed.generator) <= BATCHED)))
    if needs_covariance and (sensed is None or sensed.P0 is None):
        raise InputError(
            "standard deviations and a gate need a `sporadic` spec with its noise. Add the noise, or leave them out; "
            "`obsdesign fit` finds it from a log."
        )
    return sensed


def _with_filter(observer: Observer, guarantee: Guarantee | None) -> WithKalmanFilter | None:
    """For fixed gains that follow their covariance from an unknown start. The guarantee says how long that matters."""
    if not isinstance(observer, FixedGains) or observer.P0 is None or observer.initial_covariance is not None:
        return None
    if guarantee is None or not guarantee.decay_rate:
        return with_kalman_filter(observer, math.inf)
    return with_kalman_filter(observer, math.log(guarantee.overshoot / _FORGOTTEN) / guarantee.decay_rate)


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
