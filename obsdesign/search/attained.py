"""The error variances that timings attain: a search for the worst, and its confirmation. No true bound is lower."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from ..kernel.arithmetic.base import Arithmetic, Unproven
from ..kernel.system import KalmanUpdate, Linear
from ..kernel.time_bases import nearest_step
from ..model.sampled import SampledSystem
from ..numerics.discretisation import discretised
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, symmetric
from ..numerics.search import Search
from .following import Follower, joined
from .refutation import TIE, shown
from .schedules import Event, Schedule, event_budget, is_literal, schedules
from .timings import Clocked, clocked

_DOUBLINGS = 36  # the schedule is repeated up to 2 to this power times, which settles a gain of 1e-9


class RiccatiMap(NamedTuple):
    """The covariance update over an interval: X ↦ H + A X (I + G X)⁻¹ Aᵀ."""

    A: Any  # plain arrays in a search, and enclosures in its confirmation
    G: Any
    H: Any

    def then(self, later: RiccatiMap, arithmetic: Arithmetic) -> RiccatiMap:
        if later.G is None:
            return RiccatiMap(later.A @ self.A, self.G, later.H + later.A @ self.H @ later.A.T)
        M = arithmetic.inverse(self.H @ later.G + np.eye(len(self.A)))
        G = self.A.T @ later.G @ M @ self.A
        return RiccatiMap(
            later.A @ M @ self.A, G if self.G is None else G + self.G, later.H + later.A @ M @ self.H @ later.A.T
        )

    def applied(self, X: Matrix) -> Matrix:
        """In floating point."""
        X = X if self.G is None else np.linalg.solve(X @ self.G + np.eye(len(X)), X)
        return self.H + self.A.dot(X).dot(self.A.T)


class WorstVariance(NamedTuple):
    """The variance at `time`, when the schedule has settled and then `events` have arrived."""

    variance: float
    schedule: Schedule
    events: Sequence[Event]
    time: float


class _Recursion(Follower):
    """Carries the covariance."""

    def __init__(self, timings: Clocked, arithmetic: Arithmetic = FLOAT) -> None:
        super().__init__(timings, arithmetic)
        assert self.system.noise is not None, "only white noise has a standard deviation"
        self.noise = self.system.noise
        self.identity = arithmetic.identity(self.size)
        self.zero = self.identity * 0.0
        self._in_floats = discretised(timings.A, self.noise.process, timings.dt)
        self.between = functools.lru_cache(2000)(self._between)
        self._sample = functools.cache(self._sampling)

    def _between(self, duration: float) -> RiccatiMap:
        arithmetic = self.arithmetic
        if arithmetic is FLOAT:
            E, Q = self._in_floats.at(duration)
            return RiccatiMap(E, None, Q)
        W = arithmetic.lift(self.noise.process)
        if self.timings.slack is not None:
            W = arithmetic.widened(W, 2 * self.timings.slack)
        transition, added = self.system.time_base.motion(self.system.mode.A, W, duration, arithmetic)
        return RiccatiMap(transition, None, added)

    def _sampling(self, clock: int, number: int) -> RiccatiMap:
        update = self.updates[clock][number]
        if not isinstance(update, KalmanUpdate) and not (isinstance(update, Linear) and update.D is not None):
            return RiccatiMap(self.jump(clock, number), None, self.zero)
        R = self.arithmetic.lift(self.noise.measurement[self.system.clocks[clock].name])
        if isinstance(update, KalmanUpdate):
            return RiccatiMap(self.identity, update.C.T @ self.arithmetic.inverse(R) @ update.C, self.zero)
        D: Any = update.D
        return RiccatiMap(update.J, None, D @ R @ D.T)

    def stretches(self, schedule: Schedule, events: Sequence[Event], end: float) -> list[RiccatiMap]:
        return self.along(schedule, events, end, self.between, self._sample)

    def joined(self, stretches: Sequence[RiccatiMap]) -> RiccatiMap:
        return joined(stretches, lambda first, later: first.then(later, self.arithmetic))

    def settled(self, schedule: Schedule) -> RiccatiMap:
        """From no error, until the covariance has settled or is huge. It only rises on the way."""
        if not schedule.repeats:
            return RiccatiMap(self.identity, None, self.zero)
        total = self.joined(self.stretches(schedule, schedule.events(), schedule.period))
        for _ in range(_DOUBLINGS):
            twice = total.then(total, self.arithmetic)
            before, after = (self.arithmetic.middle(stretch.H).diagonal() for stretch in (total, twice))
            if not max(np.abs(self.arithmetic.middle(twice.A)).max(), after.max()) < 1e60:
                break
            if (total := twice) and (after <= before * (1 + 1e-9)).all():
                break
        return total


class Attained:
    """The largest variance found for each state, in `peaks`; and `covariance`, a typical large one.

    `after_samples` has a row for each sensor, with the largest variances found just after one of its samples,
    if no sample is late.
    """

    def __init__(self, plant: Clocked | SampledSystem, search: Search, effort: float = 1.0) -> None:
        self._timings = clocked(plant)
        self._recursion = _Recursion(self._timings)
        clocks = self._timings.clocks
        n = self._recursion.size
        self.peaks: list[WorstVariance | None] = [None] * n
        self.variances = np.zeros(n)
        self.covariance = np.zeros((n, n))
        self.after_samples = np.zeros((len(clocks), n))
        self._turning = self._timings.turning
        work = effort * event_budget(n)
        for count, schedule in enumerate(schedules(clocks)):
            if count and (work < 0 or search.expired):
                break
            work -= sum(map(len, schedule.times)) * (1 + any(clock.delay for clock in clocks)) + 40
            self.follow(schedule)

    def follow(self, schedule: Schedule) -> None:
        recursion = self._recursion
        dt = self._timings.dt
        start = recursion.settled(schedule).H
        for events, end in schedule.views(self._timings.clocks):
            state, times = start, [0.0, *(time for time, _ in events), end]
            for k, stretch in enumerate(recursion.stretches(schedule, events, end)):
                if k % 2 == 0 and (turn := (span := times[k // 2 + 1] - times[k // 2]) * self._turning) > 0.3:
                    inner, part = state, max(nearest_step(span / min(40, math.ceil(turn / 0.3)), dt), dt or 0.0)
                    for j in range(1, round(span / part)):  # an oscillating state can peak between two samples
                        inner = recursion.between(part).applied(inner)
                        self._note(inner, schedule, events, k // 2, times[k // 2] + j * part)
                state = stretch.applied(state)
                self._note(state, schedule, events, (k + 1) // 2, times[k // 2 + 1])
                if k % 2 and end == schedule.period:
                    after = self.after_samples[events[k // 2][1]]
                    np.fmax(after, state.diagonal(), out=after)

    def _note(self, X: Matrix, schedule: Schedule, events: Sequence[Event], count: int, time: float) -> None:
        if (higher := X.diagonal() > self.variances).any() and np.isfinite(X).all():
            self.variances = np.maximum(self.variances, X.diagonal())
            if (X.diagonal() >= 0.7 * self.variances).mean() >= 0.5:
                self.covariance = symmetric(X)
            for j in np.flatnonzero(higher):
                self.peaks[j] = WorstVariance(float(X[j, j]), schedule, events[:count], time)

    def surely_above(self, state: int, std: float, deadline: float) -> bool:
        """Whether the worst timing found for a state takes its standard deviation above `std`."""
        if (peak := self.peaks[state]) is None or not (peak.variance > std**2 and is_literal(self._timings.clocks)):
            return False

        def check(arithmetic: Arithmetic) -> None:
            recursion = _Recursion(self._timings, arithmetic)
            rest = recursion.joined(recursion.stretches(peak.schedule, peak.events, peak.time))
            variance = recursion.settled(peak.schedule).then(rest, arithmetic).H[state : state + 1, state : state + 1]
            if not arithmetic.positive(variance - arithmetic.lift(arb(std) ** 2 * (1 + 1000 * TIE))):
                raise Unproven("the variance is not shown to be above the goal")

        return shown(check, deadline)


def covariances_before_samples(plant: SampledSystem, position: float) -> list[Matrix]:
    """For each sensor, the mean covariance that its samples meet, when gaps are this far along their intervals."""
    spans = ((sensor, sensor.shortest, sensor.sure_gaps[-1][1]) for sensor in plant.sensors)
    ends = ((sensor, low, nearest_step(low + position * (high - low), plant.dt)) for sensor, low, high in spans)
    sensors = [replace(sensor, gaps=[(low, max(high, plant.time_base.step))], lossy=None) for sensor, low, high in ends]
    recursion = _Recursion(clocked(plant))
    schedule = next(schedules(sensors))
    state, events, met = recursion.settled(schedule).H, schedule.events(), [list[Matrix]() for _ in sensors]
    for k, stretch in enumerate(recursion.stretches(schedule, events, schedule.period)):
        if k % 2:
            met[events[k // 2][1]].append(state)
        state = stretch.applied(state)
    return [np.mean(own if schedule.repeats else own[len(own) // 2 :], axis=0) for own in met]
