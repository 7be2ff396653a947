"""Bounds for one sensor, from one matrix P whose inverse bounds the error covariance just after every sample.

A time v later the covariance is below X(v) = E P⁻¹ Eᵀ + Q(v), and X'' is carried along by E. So if −X'' ⪯ β X at the
start of a cell of width h, it is so throughout, and xᵀ X x is at most its larger end value over 1 − β h² / 8.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from flint import arb

from ..model.schedule import overlaps
from ..numerics.linear import Matrix, Vector
from .arithmetic import Arithmetic, Metric, Unproven
from .scalars import times, upper
from .sensing import Sensed, inverse_factors

_TOLERANCE = 2e-3  # by which a variance may exceed the largest value seen
_DEEPEST = 60


@dataclass(frozen=True)
class _Cells:
    """X at both ends, and X'' at the start."""

    level: int
    first: Matrix
    last: Matrix
    bend: Matrix

    def __getitem__(self, which: Vector | slice) -> _Cells:
        return _Cells(self.level, self.first[which], self.last[which], self.bend[which])


class _Walk:
    """Follows X from one sample to the oldest age, in the metric's frame, where X(0) = I."""

    def __init__(self, plant: Sensed, metric: Metric, W: Matrix, arithmetic: Arithmetic) -> None:
        (self.T, self.back), (self.sensor,), self.arithmetic = metric.frame, plant.sensors, arithmetic
        self.A, self.W, self.C = self.T @ plant.A @ self.back, self.T @ W @ self.T.T, self.sensor.C @ self.back
        self.R, self.identity = arithmetic.lift(self.sensor.R), np.eye(len(plant.A))
        self.seen, self.bound = np.zeros(len(plant.A)), np.zeros(len(plant.A))
        self.budget = max(600, min(50_000, int(2e9 / len(plant.A) ** 3)))

    def at(self, age: float) -> tuple[Matrix, Matrix]:
        """X and X'', each as a stack of one."""
        slope = self.A + self.A.T + self.W
        E, Q = self.arithmetic.flow_and_noise(self.A, self.W, age)
        return (E @ E.T + Q)[None], (E @ (self.A @ slope + slope @ self.A.T) @ E.T)[None]

    def after_sample(self, cells: _Cells, L: Matrix | None) -> Vector:
        """The larger norm after a sample at either end. The Kalman filter is no worse than with any one gain."""
        arithmetic = self.arithmetic
        if L is None:
            X, C, R = arithmetic.middle(cells.first + cells.last) / 2, arithmetic.middle(self.C), self.sensor.R
            gain = np.linalg.solve(C @ X @ C.T + R, C @ X).swapaxes(1, 2)
            kept, kept_T = self.identity - gain @ self.C, self.identity - self.C.T @ gain.swapaxes(1, 2)
            added = gain @ self.R @ gain.swapaxes(1, 2)
        else:
            kept, gain = self.T @ arithmetic.minus_product(self.identity, L, self.sensor.C) @ self.back, self.T @ L
            kept_T, added = kept.T, gain @ self.R @ gain.T
        return np.maximum(*(arithmetic.norms(kept @ X @ kept_T + added) for X in (cells.first, cells.last)))

    def variances(self, X: Matrix) -> Matrix:
        return self.arithmetic.magnitudes(self.back @ X @ self.back.T).diagonal(0, 1, 2)

    def excess(self, cells: _Cells, width: float) -> Vector:
        """1 / (1 − β h² / 8)."""
        B, factors = inverse_factors(cells.first, self.arithmetic)
        shares = times(self.arithmetic.norms(B.swapaxes(1, 2) @ cells.bend @ B), factors, width, width, 1 / 8)
        return np.array([upper(1 / (1 - arb(share))) if share < 0.5 else math.inf for share in shares])

    def cover(self, low: float, high: float, gains: list[Matrix | None]) -> None:
        """Bounds the variances at these ages, and proves that a sample with each of the gains leads back below I."""
        width, (first, bend) = arb(high) - low, self.at(low)
        flows = functools.cache(lambda level: self.arithmetic.flow_and_noise(self.A, self.W, width / 2**level))
        pending = [_Cells(0, first, self.at(high)[0], bend)]
        while pending:
            cells = pending.pop()
            excess = self.excess(cells, upper(width / 2**cells.level))
            ends = np.maximum(self.variances(cells.first), self.variances(cells.last))
            self.seen, bounds = np.maximum(self.seen, ends.max(axis=0)), times(ends, excess[:, None])
            done = (bounds <= self.seen * (1 + _TOLERANCE)).all(axis=1) | ((self.budget < 0) & np.isfinite(excess))
            for L in gains:
                sizes = self.after_sample(cells, L)
                points = (_Cells(0, X, X, X) for X in (cells.first, cells.last))  # each with its own Kalman gain
                if not sizes.max() < 1 and not all(self.after_sample(point, L).max() < 1 for point in points):
                    raise Unproven(f"after a gap from {low:.6g} to {high:.6g} the covariance can exceed its bound")
                done &= times(sizes, excess) < 1
            self.bound = np.maximum(self.bound, bounds[done].max(axis=0, initial=0.0))
            if len((cells := cells[~done]).first):
                if self.budget < 0 or cells.level >= _DEEPEST:
                    raise Unproven(f"at gaps from {low:.6g} to {high:.6g} the margin is too thin to decide")
                self.budget -= len(cells.first)
                E, Q = flows(cells.level + 1)
                middle, level = E @ cells.first @ E.T + Q, cells.level + 1
                pairs = (cells.first, middle), (middle, cells.last), (cells.bend, E @ cells.bend @ E.T)
                halves, batch = _Cells(level, *map(np.concatenate, pairs)), max(4, 200_000 // E.size)
                pending.extend(halves[i : i + batch] for i in range(0, len(halves.first), batch))


def variances(plant: Sensed, P: Matrix, extra_noise: Vector, arithmetic: Arithmetic) -> Vector:
    """Bounds on each state's error variance. They are proven for a process noise with `extra_noise` on its diagonal."""
    if extra_noise.shape != (len(plant.A),) or (extra_noise < 0).any():
        raise Unproven("extra_noise needs one number for each state, and none below 0", rounding=False)
    metric, (sensor,) = arithmetic.metric(P, "P of the standard deviations", len(plant.A)), plant.sensors
    walk, pieces = _Walk(plant, metric, arithmetic.lift(plant.W) + np.diag(extra_noise), arithmetic), sensor.pieces
    for low, high, L in pieces[::-1]:
        walk.cover(low, high, [L])
    # The first sample may come at any age, with only the noise since the start behind it. That rises with the age.
    for _, age, L in overlaps(sensor.gains, [(0.0, sensor.oldest)]) if sensor.gains and len(sensor.gains) > 1 else ():
        noise = arithmetic.flow_and_noise(walk.A, walk.W, age)[1][None]
        if not walk.after_sample(_Cells(0, noise, noise, noise), L)[0] < 1:
            raise Unproven(f"an early first sample, up to {age:.6g} after the start, can exceed the bound")
    ends = [(0.0, 0.0), *sorted((low, high) for low, high, _ in pieces), (sensor.oldest, sensor.oldest)]
    for (_, low), (high, _) in itertools.pairwise(ends):
        if low < high:
            walk.cover(low, high, [])
    return walk.bound
