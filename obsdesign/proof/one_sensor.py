"""Bounds for one sensor, from one matrix P whose inverse bounds the error covariance just after every sample.

A time v later the covariance is below X(v) = E P⁻¹ Eᵀ + Q(v), and X'' is carried along by E. So if −X'' ⪯ β X at the
start of a cell of width h, it is so throughout, and xᵀ X x is at most its larger end value over 1 − β h² / 8.
A plant that moves in steps has finitely many X. Under a rule for losses, each node of their graph has its own P.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from ..numerics.linear import Matrix, Vector
from ..numerics.steps import steps_within
from .arithmetic import Arithmetic, Metric, Unproven
from .scalars import times, upper
from .sensing import Link, Sensed, Sensor, inverse_factors
from .steps import batch

_TOLERANCE = 2e-3  # by which a variance may exceed the largest value seen
_DEEPEST = 60

_Sample = tuple[Matrix | None, Metric]  # a gain, or none for the Kalman filter's, and the node that it leads to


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
    """Follows X from a sample at one node to the oldest age, in the frame of the node's metric, where X(0) = I.

    With a gain `tied`, the variances that it bounds are those just after a sample with that gain.
    """

    def __init__(
        self, plant: Sensed, metric: Metric, W: Matrix, arithmetic: Arithmetic, tied: Matrix | None = None
    ) -> None:
        (self.T, self.back), (self.sensor,), self.arithmetic = metric.frame, plant.sensors, arithmetic
        self.plant, self.metric, self.A = plant, metric, self.T @ plant.generator(arithmetic) @ self.back
        self.W, self.C = self.T @ W @ self.T.T, self.sensor.C @ self.back
        self.R, self.identity = arithmetic.lift(self.sensor.R), np.eye(len(plant.A))
        self.seen, self.bound = np.zeros(len(plant.A)), np.zeros(len(plant.A))
        self.tied = tied
        self.budget = max(600, min(50_000, int(2e9 / len(plant.A) ** 3)))

    def at(self, age: float) -> tuple[Matrix, Matrix]:
        """X and X'', each as a stack of one."""
        slope = self.A + self.A.T + self.W
        E, Q = self.arithmetic.flow_and_noise(self.A, self.W, age)
        return (E @ E.T + Q)[None], (E @ (self.A @ slope + slope @ self.A.T) @ E.T)[None]

    def after_sample(self, cells: _Cells, L: Matrix | None, target: Metric) -> Vector:
        """The larger norm after a sample at either end. The Kalman filter is no worse than with any one gain."""
        arithmetic, T = self.arithmetic, target.frame[0]
        if L is None:
            X, C, R = arithmetic.middle(cells.first + cells.last) / 2, arithmetic.middle(self.C), self.sensor.R
            gain = np.linalg.solve(C @ X @ C.T + R, C @ X).swapaxes(1, 2)
            kept, kept_T = self.identity - gain @ self.C, self.identity - self.C.T @ gain.swapaxes(1, 2)
            added = gain @ self.R @ gain.swapaxes(1, 2)
            if target is not self.metric:
                onward = T @ self.back
                kept, kept_T, added = onward @ kept, kept_T @ onward.T, onward @ added @ onward.T
        else:
            kept, gain = T @ self.sensor.kept(L, arithmetic) @ self.back, T @ L
            kept_T, added = kept.T, gain @ self.R @ gain.T
        return np.maximum(*(arithmetic.norms(kept @ X @ kept_T + added) for X in (cells.first, cells.last)))

    def variances(self, X: Matrix) -> Matrix:
        if self.tied is None:
            return self.arithmetic.magnitudes(self.back @ X @ self.back.T).diagonal(0, 1, 2)
        kept = self.sensor.kept(self.tied, self.arithmetic) @ self.back
        return self.arithmetic.magnitudes(kept @ X @ kept.T + self.tied @ self.R @ self.tied.T).diagonal(0, 1, 2)

    def excess(self, cells: _Cells, width: float) -> Vector:
        """1 / (1 − β h² / 8)."""
        B, factors = inverse_factors(cells.first, self.arithmetic)
        shares = times(self.arithmetic.norms(B.swapaxes(1, 2) @ cells.bend @ B), factors, width, width, 1 / 8)
        return np.array([upper(1 / (1 - arb(share))) if share < 0.5 else math.inf for share in shares])

    def cover(self, low: float, high: float, samples: list[_Sample]) -> None:
        """Bounds the variances at these ages, and proves that each of the samples leads back below its bound."""
        if self.plant.dt is not None:
            return self._cover_steps(steps_within(low, high, self.plant.dt), self.plant.dt, samples)
        width, (first, bend) = arb(high) - low, self.at(low)
        flows = functools.cache(lambda level: self.arithmetic.flow_and_noise(self.A, self.W, width / 2**level))
        pending = [_Cells(0, first, self.at(high)[0], bend)]
        while pending:
            cells = pending.pop()
            excess = self.excess(cells, upper(width / 2**cells.level))
            ends = np.maximum(self.variances(cells.first), self.variances(cells.last))
            self.seen, bounds = np.maximum(self.seen, ends.max(axis=0)), times(ends, excess[:, None])
            done = (bounds <= self.seen * (1 + _TOLERANCE)).all(axis=1) | ((self.budget < 0) & np.isfinite(excess))
            for sample in samples:
                sizes = self.after_sample(cells, *sample)
                points = (_Cells(0, X, X, X) for X in (cells.first, cells.last))  # each with its own Kalman gain
                if not sizes.max() < 1 and not all(self.after_sample(point, *sample).max() < 1 for point in points):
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

    def _cover_steps(self, counts: range, dt: float, samples: list[_Sample]) -> None:
        size = batch(len(self.identity))
        for own in (counts[first : first + size] for first in range(0, len(counts), size)):
            (E, Q), step, added = self.plant.motion(self.A, self.W, own.start * dt, self.arithmetic), self.A, self.W
            X = (E @ E.T + Q)[None]
            while len(X) < len(own):
                X = self.arithmetic.lift(np.concatenate([X, step @ X[: len(own) - len(X)] @ step.T + added]))
                step, added = step @ step, added + step @ added @ step.T
            self.bound = np.maximum(self.bound, self.variances(X).max(axis=0))
            if not all(self.after_sample(_Cells(0, X, X, X), *sample).max() < 1 for sample in samples):
                raise Unproven(f"after {own[0]} to {own[-1]} steps the covariance can exceed its bound")


def oldest_ages(sensor: Sensor, links: Sequence[Link]) -> dict[int, float]:
    """For each node, how long its sample can stay the newest that has been used."""
    ages: dict[int, float] = {}
    for link in links:
        ages[link.source] = min(max(ages.get(link.source, 0.0), upper(arb(link.high) + sensor.delay)), sensor.oldest)
    return ages if len(ages) > 1 else {0: sensor.oldest}


def variances_in_a_tie(
    plant: Sensed, metrics: Sequence[Metric], window: int, extra: Vector, arithmetic: Arithmetic
) -> Vector:
    """Bounds for the instant in which a sample is used before an older one, once the metrics are proven."""
    (sensor,) = plant.sensors
    W = arithmetic.lift(plant.W) + np.diag(extra)
    links = sensor.links(window)
    found = np.zeros(len(plant.A))
    for node, metric in enumerate(metrics if sensor.can_tie else ()):
        longest = max(link.high for link in links if link.source == node)
        for low, high, L in sensor.pieces_of([sensor.tied_gaps(longest)]):
            walk = _Walk(plant, metric, W, arithmetic, tied=L)
            walk.seen = found
            walk.cover(low, high, [])
            found = np.maximum(found, walk.bound)
    return found


def variances(plant: Sensed, metrics: Sequence[Metric], window: int, extra: Vector, arithmetic: Arithmetic) -> Vector:
    """Bounds on each state's error variance. They are proven for a process noise with `extra` on its diagonal."""
    if extra.shape != (len(plant.A),) or (extra < 0).any():
        raise Unproven("extra_noise needs one number for each state, and none below 0", rounding=False)
    (sensor,), W = plant.sensors, arithmetic.lift(plant.W) + np.diag(extra)
    walks, links = [_Walk(plant, metric, W, arithmetic) for metric in metrics], sensor.links(window)
    for node, oldest in oldest_ages(sensor, links).items():
        walk, own = walks[node], [link for link in links if link.source == node]
        walk.seen = np.max([other.seen for other in walks], axis=0)
        for link in own[::-1]:
            walk.cover(link.low, link.high, [(link.L, metrics[link.target])])
        covered = 0.0
        for low, high in [*sorted((link.low, link.high) for link in own), (oldest, oldest)]:
            if covered < low:
                walk.cover(covered, low, [])
            covered = max(covered, high)
    # The first sample may come at any age, with only the noise since the start behind it. That rises with the age.
    for link in sensor.links(window, first=True) if sensor.gains and len(sensor.gains) > 1 else ():
        noise = plant.motion(walks[0].A, walks[0].W, link.high, arithmetic)[1][None]
        if not walks[0].after_sample(_Cells(0, noise, noise, noise), link.L, metrics[link.target])[0] < 1:
            raise Unproven(f"an early first sample, up to {link.high:.6g} after the start, can exceed the bound")
    tied = variances_in_a_tie(plant, metrics, window, extra, arithmetic)
    return np.max([tied, *(walk.bound for walk in walks)], axis=0)
