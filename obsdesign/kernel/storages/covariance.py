"""Bounds on the variances under one clock, from a P whose inverse bounds the error covariance just after every event.

A time v after an event the covariance is below X(v) = E P⁻¹ Eᵀ + Q(v), for the flow E and the noise Q that it adds.
The check proves that each jump takes X(v) back below P⁻¹, and bounds the diagonal of X up to the oldest age.

In continuous time there are infinitely many v, so their range is cut into cells. E carries X'' along with X. So if
−X'' ⪯ β X at the start of a cell of width h, that holds throughout, and each xᵀ X x is at most its larger end value
over 1 − β h² / 8. Cells are halved until each passes. In discrete time every step is checked.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray

from ..arithmetic.base import Metric, Unproven
from ..arithmetic.enclosed import Enclosed, Exact, Sizes, arranged
from ..arithmetic.factors import inverse_factors
from ..arithmetic.scalars import times, upper
from ..clocks import Link
from ..gap_maps.steps import batch
from ..system import ErrorSystem, Jump, KalmanUpdate, Linear, Update
from ..time_bases import Discrete, steps_within

_TOLERANCE = 2e-3  # by which the bound on a variance may exceed the largest value seen
_DEEPEST = 60  # halvings of a cell


@dataclass(frozen=True, eq=False)
class CovarianceBound:
    """A P for each node of the loss automaton of this `window`, or one P if that is 0.

    It may assume `extra_noise` on each state, and that the Kalman filter ignores samples within a `holdoff`.
    Either only makes the error larger.
    """

    P: Sequence[Exact]
    window: int = 0
    extra_noise: Exact | None = None
    holdoff: float = 0.0

    def assumed(self, system: ErrorSystem) -> ErrorSystem:
        """The system with the holdoff that this bound assumes."""
        if not (self.holdoff and all(isinstance(jump.update, KalmanUpdate) for jump in system.jumps)):
            return system
        return replace(system, clocks=[replace(system.clock, holdoff=self.holdoff)])

    def metrics(self, system: ErrorSystem) -> list[Metric]:
        clock = self.assumed(system).clock
        if len(self.P) != 1 + max(link.source for link in clock.links(system.table(clock), self.window)):
            raise Unproven("a bound for states that one sensor sees needs P, or one for each debt", rounding=False)
        return [system.arithmetic.metric(P, "P of the variances", system.error_size) for P in self.P]

    def _process_noise(self, system: ErrorSystem) -> Enclosed:
        assert system.noise is not None
        extra = np.zeros(system.error_size) if self.extra_noise is None else self.extra_noise
        if extra.shape != (system.error_size,) or (extra < 0).any():
            raise Unproven("extra_noise needs one number for each state, and none below 0", rounding=False)
        return system.arithmetic.lift(system.noise.process) + np.diag(extra)

    def variances(self, system: ErrorSystem) -> Sizes:
        """Bounds on each state's error variance at all times, from a start with no error."""
        system = self.assumed(system)
        clock, metrics, W = system.clock, self.metrics(system), self._process_noise(system)
        links = clock.links(system.table(clock), self.window)
        walks = [_Walk(system, metric, W) for metric in metrics]
        for node, oldest in clock.oldest_ages(links).items():
            walks[node].seen = np.max([walk.seen for walk in walks], axis=0)
            walks[node].follow([link for link in links if link.source == node], oldest, metrics)
        if len(system.jumps) > 1:
            _require_early_start(walks[0], clock.links(system.table(clock), self.window, first=True), metrics)
        return np.max([self.variances_in_a_tie(system), *(walk.bound for walk in walks)], axis=0)

    def variances_in_a_tie(self, system: ErrorSystem) -> Sizes:
        """Bounds for the instant in which an event is used before an older one, given that `variances` holds."""
        clock, found = system.clock, np.zeros(system.error_size)
        if not clock.can_tie:
            return found
        table, metrics, W = system.table(clock), self.metrics(system), self._process_noise(system)
        for node, longest in clock.longest_gaps(clock.links(table, self.window)).items():
            for low, high, jump in clock.selections(table, [clock.tied_gaps(longest)]):
                walk = _Walk(system, metrics[node], W, jump.update if isinstance(jump.update, Linear) else None)
                walk.seen = found
                walk.cover(low, high, [])
                found = np.maximum(found, walk.bound)
        return found


def _require_early_start(walk: _Walk, first: Sequence[Link[Jump]], metrics: Sequence[Metric]) -> None:
    """The first event may come at any age, and select any jump, with only the noise since the start behind it.

    That noise rises with the age, so the end of each range decides. With a single jump no test is needed: the noise
    is then below X at the next allowed gap, which has been covered.
    """
    for link in first:
        noise = walk.time.motion(walk.A, walk.W, link.high, walk.arithmetic)[1][None]
        if not walk.after_jump(_Cells.points(noise), link.entry.update, metrics[link.target])[0] < 1:
            raise Unproven(f"an early first sample, up to {link.high:.6g} after the start, can exceed the bound")


@dataclass(frozen=True)
class _Cells:
    """Stacks of cells that have been halved `level` times: X at both ends, and X'' at the start."""

    level: int
    first: Enclosed
    last: Enclosed
    bend: Enclosed

    @classmethod
    def points(cls, X: Enclosed) -> _Cells:
        return cls(0, X, X, X)

    def __getitem__(self, which: NDArray[Any] | slice) -> _Cells:
        return _Cells(self.level, self.first[which], self.last[which], self.bend[which])


class _Arrival(NamedTuple):
    """A jump, and the norm of the node that it leads to."""

    update: Update
    target: Metric


class _Walk:
    """Follows X from an event at one node to the oldest age, in the frame of the node's metric, where X(0) = I.

    `bound` is the largest bound on each variance so far, and `seen` the largest value at the end of a cell.
    With a jump `shown_after`, the variances are those just after that jump.
    """

    def __init__(self, system: ErrorSystem, metric: Metric, W: Enclosed, shown_after: Linear | None = None) -> None:
        assert system.noise is not None and system.mode.output is None
        n = system.error_size
        self.arithmetic = system.arithmetic
        self.time = system.time_base
        self.metric = metric
        self.shown_after = shown_after
        self.T, self.back = metric.frame
        self.A = self.T @ system.mode.A @ self.back
        self.W = self.T @ W @ self.T.T
        self.R = self.arithmetic.lift(system.noise.measurement[system.clock.name])
        self.seen: Sizes = np.zeros(n)
        self.bound: Sizes = np.zeros(n)
        self.budget = max(600, min(50_000, int(2e9 / n**3)))  # cells, after which no more are halved

    def follow(self, links: Sequence[Link[Jump]], oldest: float, metrics: Sequence[Metric]) -> None:
        """Covers the gaps of each link with its jump, and then the ages up to `oldest` at which no event comes."""
        for link in reversed(links):
            self.cover(link.low, link.high, [_Arrival(link.entry.update, metrics[link.target])])
        covered = 0.0
        for low, high in [*sorted((link.low, link.high) for link in links), (oldest, oldest)]:
            if covered < low:
                self.cover(covered, low, [])
            covered = max(covered, high)

    def after_jump(self, cells: _Cells, update: Update, target: Metric) -> Sizes:
        """The larger norm of the covariance after a jump at either end, in the target's frame. Below 1 is within it."""
        T = target.frame[0]
        if isinstance(update, KalmanUpdate):
            kept, kept_T, added = self._with_kalman_gains(cells, update.C @ self.back)
            if target is not self.metric:
                onward = T @ self.back
                kept, kept_T, added = onward @ kept, kept_T @ onward.T, onward @ added @ onward.T
        else:
            assert isinstance(update, Linear) and update.D is not None
            kept, gain = T @ update.J @ self.back, T @ update.D
            kept_T, added = kept.T, gain @ self.R @ gain.T
        return np.maximum(*(self.arithmetic.norms(kept @ X @ kept_T + added) for X in (cells.first, cells.last)))

    def _with_kalman_gains(self, cells: _Cells, C: Enclosed) -> tuple[Enclosed, Enclosed, Enclosed]:
        """I − K C, its transpose and K R Kᵀ for a gain K near the Kalman gain of each cell.

        The Kalman filter is no worse than with any one gain, so floating point may choose K.
        """
        middle = self.arithmetic.middle
        X, seen = middle(cells.first + cells.last) / 2, middle(C)
        K_T = np.linalg.solve(seen @ X @ seen.T + middle(self.R), seen @ X)
        K, identity = K_T.swapaxes(1, 2), np.eye(len(self.A))
        return identity - K @ C, identity - C.T @ K_T, K @ self.R @ K_T

    def _variances(self, X: Enclosed) -> Sizes:
        """The diagonal of each covariance, in the system's own coordinates."""
        if (jump := self.shown_after) is None:
            return self.arithmetic.magnitudes(self.back @ X @ self.back.T).diagonal(0, 1, 2)
        assert jump.D is not None
        kept = jump.J @ self.back
        return self.arithmetic.magnitudes(kept @ X @ kept.T + jump.D @ self.R @ jump.D.T).diagonal(0, 1, 2)

    def _at(self, age: float) -> tuple[Enclosed, Enclosed]:
        """X and X'', each as a stack of one. X'(0) = A + Aᵀ + W, and E carries each derivative along."""
        slope = self.A + self.A.T + self.W
        E, Q = self.arithmetic.flow_and_noise(self.A, self.W, age)
        return (E @ E.T + Q)[None], (E @ (self.A @ slope + slope @ self.A.T) @ E.T)[None]

    def _excess(self, cells: _Cells, width: float) -> Sizes:
        """1 / (1 − β h² / 8) for each cell, with β a bound on X'' relative to X."""
        B, factors = inverse_factors(cells.first, self.arithmetic)
        shares = times(self.arithmetic.norms(B.swapaxes(1, 2) @ cells.bend @ B), factors, width, width, 1 / 8)
        return np.array([upper(1 / (1 - arb(share))) if share < 0.5 else math.inf for share in shares])

    def cover(self, low: float, high: float, arrivals: Sequence[_Arrival]) -> None:
        """Bounds the variances at these ages, and proves that each of the jumps leads back below its bound."""
        if isinstance(self.time, Discrete):
            return self._cover_steps(steps_within(low, high, self.time.dt), self.time.dt, arrivals)
        width = arb(high) - low
        flows = functools.cache(lambda level: self.arithmetic.flow_and_noise(self.A, self.W, width / 2**level))
        first, bend = self._at(low)
        pending = [_Cells(0, first, self._at(high)[0], bend)]
        while pending:
            cells = pending.pop()
            cells = cells[~self._settle(cells, upper(width / 2**cells.level), arrivals, f"{low:.6g} to {high:.6g}")]
            if not len(cells.first):
                continue
            if self.budget < 0 or cells.level >= _DEEPEST:
                raise Unproven(f"at gaps from {low:.6g} to {high:.6g} the margin is too thin to decide")
            self.budget -= len(cells.first)
            halves = self._halved(cells, *flows(cells.level + 1))
            size = max(4, batch(len(self.A)))
            pending.extend(halves[i : i + size] for i in range(0, len(halves.first), size))

    def _settle(self, cells: _Cells, width: float, arrivals: Sequence[_Arrival], gaps: str) -> NDArray[np.bool_]:
        """Which cells are done: each jump passes on the whole cell, and its variances are bounded tightly enough."""
        excess = self._excess(cells, width)
        ends = np.maximum(self._variances(cells.first), self._variances(cells.last))
        self.seen = np.maximum(self.seen, ends.max(axis=0))
        bounds = times(ends, excess[:, None])
        done = (bounds <= self.seen * (1 + _TOLERANCE)).all(axis=1) | ((self.budget < 0) & np.isfinite(excess))
        for arrival in arrivals:
            sizes = self.after_jump(cells, *arrival)
            points = map(_Cells.points, (cells.first, cells.last))  # each with its own Kalman gain
            if not sizes.max() < 1 and not all(self.after_jump(point, *arrival).max() < 1 for point in points):
                raise Unproven(f"after a gap from {gaps} the covariance can exceed its bound")
            done &= times(sizes, excess) < 1
        self.bound = np.maximum(self.bound, bounds[done].max(axis=0, initial=0.0))
        return np.asarray(done)

    @staticmethod
    def _halved(cells: _Cells, E: Enclosed, Q: Enclosed) -> _Cells:
        """E and Q are those of half a cell."""
        middle = E @ cells.first @ E.T + Q
        pairs = [cells.first, middle], [middle, cells.last], [cells.bend, E @ cells.bend @ E.T]
        return _Cells(cells.level + 1, *map(arranged.concatenate, pairs))

    def _cover_steps(self, counts: range, dt: float, arrivals: Sequence[_Arrival]) -> None:
        size = batch(len(self.A))
        for own in (counts[first : first + size] for first in range(0, len(counts), size)):
            E, Q = self.time.motion(self.A, self.W, own.start * dt, self.arithmetic)
            X = (E @ E.T + Q)[None]
            step, added = self.A, self.W  # over as many steps as X holds so far
            while len(X) < len(own):
                X = self.arithmetic.lift(arranged.concatenate([X, step @ X[: len(own) - len(X)] @ step.T + added]))
                step, added = step @ step, added + step @ added @ step.T
            self.bound = np.maximum(self.bound, self._variances(X).max(axis=0))
            if not all(self.after_jump(_Cells.points(X), *arrival).max() < 1 for arrival in arrivals):
                raise Unproven(f"after {own[0]} to {own[-1]} steps the covariance can exceed its bound")
