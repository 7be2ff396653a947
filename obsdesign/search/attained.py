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
from ..kernel.arithmetic.precision import decide
from ..kernel.time_bases import nearest_step
from ..model.sampled import SampledSystem
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, spectral_radius, symmetric
from ..numerics.search import Search
from .refutation import TIE
from .schedules import Event, Schedule, gain_number, is_literal, schedules

_DOUBLINGS = 36  # the schedule is repeated up to 2 to this power times, which settles a gain of 1e-9
_WORK = 12_000  # events that the search may follow, for a small plant


class RiccatiMap(NamedTuple):
    """What some time, with its samples, does to the covariance: X ↦ H + A X (I + G X)⁻¹ Aᵀ."""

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


class Peak(NamedTuple):
    """The variance at `time`, when the schedule has settled and then `events` have arrived."""

    variance: float
    schedule: Schedule
    events: Sequence[Event]
    time: float


class _Recursion:
    def __init__(self, plant: SampledSystem, arithmetic: Arithmetic) -> None:
        self.plant, self.arithmetic, self.identity = plant, arithmetic, arithmetic.lift(np.eye(len(plant.A)))
        self.zero, self._in_floats = self.identity * 0.0, plant.discretised()
        self.flow, self._sample = functools.lru_cache(2000)(self._flowing), functools.cache(self._sampling)

    def _flowing(self, duration: float) -> RiccatiMap:
        plant, arithmetic = self.plant, self.arithmetic
        if arithmetic is FLOAT:
            E, Q = self._in_floats.at(duration)
        else:
            W = arithmetic.lift(plant.W)
            W = W if plant.slack is None else arithmetic.widened(W, 2 * plant.slack)
            E, Q = plant.time_base.motion(plant.generator(arithmetic), W, duration, arithmetic)
        return RiccatiMap(E, None, Q)

    def _sampling(self, i: int, step: int) -> RiccatiMap:
        sensor, R = self.plant.sensors[i], self.arithmetic.lift(self.plant.sensors[i].R)
        if sensor.gains is None:
            return RiccatiMap(self.identity, sensor.C.T @ self.arithmetic.inverse(R) @ sensor.C, self.zero)
        L = sensor.gains[step][1]
        return RiccatiMap(sensor.kept(L, self.arithmetic), None, L @ R @ L.T)

    def stretches(self, schedule: Schedule, events: Sequence[Event], end: float) -> list[RiccatiMap]:
        """A flow, then a sample and a flow for each event."""
        last, now, found = [own[-1] - schedule.period if own else 0.0 for own in schedule.times], 0.0, []
        for time, i in events:
            step = gain_number(self.plant.sensors[i], time - last[i])
            found += [self._between(now, time), self._sample(i, step)]
            now = last[i] = time
        return [*found, self._between(now, end)]

    def _between(self, start: float, end: float) -> RiccatiMap:
        return self.flow(float(f"{end - start:.13g}"))  # equal gaps then share their matrices

    def joined(self, stretches: Sequence[RiccatiMap]) -> RiccatiMap:
        half = len(stretches) // 2
        return (
            self.joined(stretches[:half]).then(self.joined(stretches[half:]), self.arithmetic) if half else stretches[0]
        )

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

    def __init__(self, plant: SampledSystem, search: Search, effort: float = 1.0) -> None:
        self.plant, self._recursion, n = plant, _Recursion(plant, FLOAT), len(plant.A)
        self.peaks: list[Peak | None] = [None] * n
        self.variances, self.covariance = np.zeros(n), np.zeros((n, n))
        self.after_samples = np.zeros((len(plant.sensors), n))
        self._turning = float(np.abs(plant.poles.imag).max())
        work = effort * _WORK / (1 + (n / 25) ** 3)
        for count, schedule in enumerate(schedules(plant.sensors)):
            if count and (work < 0 or search.expired):
                break
            work -= sum(map(len, schedule.times)) * (1 + any(sensor.delay for sensor in plant.sensors)) + 40
            self.follow(schedule)

    def follow(self, schedule: Schedule) -> None:
        recursion, dt = self._recursion, self.plant.dt
        start = recursion.settled(schedule).H
        for events, end in schedule.views(self.plant.sensors):
            state, times = start, [0.0, *(time for time, _ in events), end]
            for k, stretch in enumerate(recursion.stretches(schedule, events, end)):
                if k % 2 == 0 and (turn := (span := times[k // 2 + 1] - times[k // 2]) * self._turning) > 0.3:
                    inner, part = state, max(nearest_step(span / min(40, math.ceil(turn / 0.3)), dt), dt or 0.0)
                    for j in range(1, round(span / part)):  # an oscillating state can peak between two samples
                        inner = recursion.flow(part).applied(inner)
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
                self.peaks[j] = Peak(float(X[j, j]), schedule, events[:count], time)

    def surely_above(self, state: int, std: float, deadline: float) -> bool:
        """Whether the worst timing found for a state takes its standard deviation above `std`."""
        if (peak := self.peaks[state]) is None or not (peak.variance > std**2 and is_literal(self.plant)):
            return False

        def check(arithmetic: Arithmetic) -> None:
            recursion = _Recursion(self.plant, arithmetic)
            rest = recursion.joined(recursion.stretches(peak.schedule, peak.events, peak.time))
            variance = recursion.settled(peak.schedule).then(rest, arithmetic).H[state : state + 1, state : state + 1]
            if not arithmetic.positive(variance - arithmetic.lift(arb(std) ** 2 * (1 + 1000 * TIE))):
                raise Unproven("the variance is not shown to be above the goal")

        try:
            decide(check, deadline)
        except Unproven:
            return False
        return True


def growth(plant: SampledSystem, schedule: Schedule, arithmetic: Arithmetic) -> Any:
    """What one period does to the error under fixed gains."""
    recursion = _Recursion(plant.noiseless(), arithmetic)
    return recursion.joined(recursion.stretches(schedule, schedule.events(), schedule.period)).A


def slowest_schedule(plant: SampledSystem, search: Search, effort: float = 1.0) -> tuple[float, Schedule | None]:
    """The decay rate of fixed gains on the slowest schedule found."""
    found: tuple[float, Schedule | None] = math.inf, None
    recursion, work = _Recursion(plant.noiseless(), FLOAT), effort * _WORK / (1 + (len(plant.A) / 25) ** 3)
    for schedule in schedules(plant.sensors):
        radius = spectral_radius(recursion.joined(recursion.stretches(schedule, schedule.events(), schedule.period)).A)
        if (rate := -math.log(min(max(radius, 1e-300), 1e300)) / schedule.period) < found[0]:
            found = rate, schedule if schedule.repeats else None
        if (work := work - sum(map(len, schedule.times)) - 20) < 0 or search.expired:
            break
    return found


def covariances_before_samples(plant: SampledSystem, position: float) -> list[Matrix]:
    """For each sensor, the mean covariance that its samples meet, when gaps are this far along their intervals."""
    spans = ((sensor, sensor.shortest, sensor.sure_gaps[-1][1]) for sensor in plant.sensors)
    ends = ((sensor, low, nearest_step(low + position * (high - low), plant.dt)) for sensor, low, high in spans)
    sensors = [replace(sensor, gaps=[(low, max(high, plant.dt or 0.0))], lossy=None) for sensor, low, high in ends]
    recursion, schedule = _Recursion(plant, FLOAT), next(schedules(sensors))
    state, events, met = recursion.settled(schedule).H, schedule.events(), [list[Matrix]() for _ in sensors]
    for k, stretch in enumerate(recursion.stretches(schedule, events, schedule.period)):
        if k % 2:
            met[events[k // 2][1]].append(state)
        state = stretch.applied(state)
    return [np.mean(own if schedule.repeats else own[len(own) // 2 :], axis=0) for own in met]
