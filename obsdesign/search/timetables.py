"""Schedules as vectors of free event times, and the descent of their decay rate in those times."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..kernel.arithmetic.precision import NUMERICAL
from ..kernel.rules import Range
from ..numerics.linear import Matrix, Vector
from .cycles import cycle_rate
from .following import Follower, product
from .schedules import Schedule
from .timings import Clocked

Gaps = Sequence[Range]
MOST_EVENTS = 60
_ROUNDING = 1e-13  # the share of a period by which dividing it among its gaps may move one
_INSIDE = 1e-9  # the share of a range of gaps that the descent keeps clear of each end, as it meets them only nearly
_SHORTEST = 1e-3  # of a range's longest gap; it keeps the events of one clock apart, and the period above 0
_STEPS = 25


@dataclass(frozen=True, eq=False)
class Timetable:
    """`values` are the first clock's `counts[0]` event times, then the next clock's, and at last the period.

    A clock's times rise, and count modulo the period. `ranges` has the bounds on the gap that follows each.
    """

    counts: tuple[int, ...]
    values: Vector
    ranges: Matrix

    @property
    def period(self) -> float:
        return float(self.values[-1])

    @property
    def moments(self) -> list[tuple[float, int, int]]:
        """Each event's time in (0, period], its clock and its place in `values`, in the order of time."""
        clocks, period = (i for i, count in enumerate(self.counts) for _ in range(count)), self.period
        return sorted((float(self.values[k]) % period or period, i, k) for k, i in enumerate(clocks))

    @property
    def schedule(self) -> Schedule:
        moments = self.moments
        times = (tuple(time for time, clock, _ in moments if clock == i) for i in range(len(self.counts)))
        return Schedule(tuple(times), self.period)

    @property
    def to_gaps(self) -> Matrix:
        """Takes `values` to the gaps."""
        differences = scipy.linalg.block_diag(*(np.roll(np.eye(k), 1, axis=1) - np.eye(k) for k in self.counts))
        return np.column_stack([differences, np.concatenate([np.eye(k)[-1] for k in self.counts])])

    @property
    def is_allowed(self) -> bool:
        gaps, (low, high), slip = self.to_gaps @ self.values, self.ranges.T, _ROUNDING * self.period
        return bool(((gaps > 0) & (low - slip <= gaps) & (gaps <= high + slip)).all())


def random_timetable(gaps: Sequence[Gaps], rng: np.random.Generator) -> Timetable | None:
    """A few gaps of one clock make the period. Each clock fills it with about as few as it can, evenly or not."""
    leader = gaps[int(rng.integers(len(gaps)))]
    low, high = leader[int(rng.integers(len(leader)))]
    period = (1, 1, 2, 2, 3, 4, 6)[rng.integers(7)] * (high if rng.random() < 0.6 else rng.uniform(low, high))
    counts, times, ranges = list[int](), [], []
    for allowed in gaps:
        count = math.ceil(period / allowed[-1][1] * (1 - _ROUNDING)) + (rng.random() < 0.25) * int(rng.integers(1, 4))
        mean = period / count
        fitting = [(low, high) for low, high in allowed if low * (1 - _ROUNDING) <= mean <= high * (1 + _ROUNDING)]
        if not fitting or sum(counts) + count > MOST_EVENTS:
            return None
        swing = max(0.0, min(0.99 * (mean - fitting[0][0]), fitting[0][1] - mean)) * rng.random() * rng.integers(2)
        times.append((rng.random() + np.arange(count)) * mean + swing * (np.arange(count) % 2))
        counts.append(count)
        ranges += fitting[:1] * count
    return Timetable(tuple(counts), np.concatenate([*times, [period]]), np.array(ranges))


class Rates:
    """The decay rates of timetables, in continuous time and with one jump for each clock."""

    def __init__(self, timings: Clocked) -> None:
        self._follower = Follower(timings)
        self.generator = timings.A
        self.flow = self._follower.flow
        self.resets = [self._follower.jump(i) for i in range(len(timings.clocks))]

    def _factors(self, table: Timetable) -> list[Matrix]:
        return self._follower.factors(table.schedule)

    def of(self, table: Timetable) -> float:
        return cycle_rate(self._factors(table), table.period)

    def with_gradient(self, table: Timetable) -> tuple[float, Vector]:
        """For the leading eigenvalue λ, with w z = 1: a longer flow where z and w meet adds w G z to log λ."""
        factors, period = self._factors(table), table.period
        values, left, right = scipy.linalg.eig(product(factors), left=True)
        top = np.abs(values).argmax()
        states, w = [right[:, top]], left[:, top].conj()
        for factor in factors[:-1]:
            states.append(factor @ states[-1])
        growths = np.zeros(len(factors))
        for k in reversed(range(len(factors))):
            w = w @ factors[k]
            growths[k] = (w @ self.generator @ states[k] / (w @ states[k])).real
        slopes, rate = np.zeros(len(table.values)), -float(np.log(np.abs(values[top]))) / period
        slopes[-1] = growths[-1] + rate
        for (time, _, k), later in zip(table.moments, -np.diff(growths), strict=True):
            slopes[k] = later
            slopes[-1] -= later * round((table.values[k] - time) / period)
        return rate, -slopes / period

    def descended(self, table: Timetable) -> Timetable | None:
        """A slower one nearby with as many events, by sequential quadratic programming."""
        from scipy.optimize import minimize

        unit, to_gaps, (low, high) = table.ranges.max(), table.to_gaps, table.ranges.T
        low, high = np.maximum(low, _SHORTEST * high) / unit, high / unit
        clear, best, lowest = _INSIDE * (high - low), None, math.inf
        rows, bounds = np.vstack([to_gaps, -to_gaps]), np.concatenate([low + clear, clear - high])

        def cost(x: Vector) -> tuple[float, Vector]:
            nonlocal best, lowest
            rate, slopes = self.with_gradient(moved := replace(table, values=x * unit))
            if rate < lowest and moved.is_allowed:
                best, lowest = moved, rate
            return rate * unit, slopes * unit**2

        within = {"type": "ineq", "fun": lambda x: rows @ x - bounds, "jac": lambda _: rows}
        with np.errstate(all="ignore"), contextlib.suppress(*NUMERICAL):
            options = {"maxiter": _STEPS, "ftol": 1e-7}
            minimize(cost, table.values / unit, jac=True, method="SLSQP", constraints=within, options=options)
        return best
