"""The time from which each standard deviation is within 10% of its bound, after a first error of known covariance.

Fixed gains are linear, so the first error decays by itself within the proven envelope, and adds its own variance.

The Kalman filter has no such envelope. Its proof is a ladder of covariance bounds X, each for the plant with A + αI
in place of A. Such a bound is invariant with room to spare: if the covariance is below λ X with λ ≥ 1, then a time t
later it is below max(1, λ exp(−2αt)) X. A large α forgets the start quickly but has a large X. So the covariance
steps down the ladder, to ever smaller α, until it reaches a bound that is tight enough.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from ..model.bounds import Bound
from ..numerics.linear import Matrix, Vector
from . import accuracy, timers
from .arithmetic import Arithmetic, Metric, Unproven
from .graph import Prover
from .scalars import lower, times, upper
from .sensing import Sensed, inverse_factors
from .steps import flow_map
from .views import View

_EXCESS = arb(11) / 10  # of a standard deviation over its bound, once the warm-up is over


def allowed_variances(std: Vector) -> Vector:
    return np.array([lower((_EXCESS * x) ** 2) for x in std.tolist()])


def diagonal_cover(covariance: Matrix) -> Vector:
    """Sizes s with covariance ⪯ diag(s²), by Gershgorin's theorem on the correlations."""
    sizes = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0)).tolist()
    sums = (
        sum((abs(arb(entry)) * own / other for entry, other in zip(row, sizes, strict=True)), arb(0))
        for row, own in zip(covariance.tolist(), sizes, strict=True)
    )
    return np.array([upper(arb(upper(total)).sqrt()) for total in sums])


def start_over_bounds(initial: Matrix, std: Vector) -> View:
    """The view in which an overshoot bounds each standard deviation that the first error leaves, over its `std`."""
    return View(np.diag(np.nextafter(1 / std, np.inf)), np.diag(diagonal_cover(initial)))


def of_fixed_gains(overshoot: float, rate: float) -> float:
    """From the overshoot in that view. The first error may add a variance of (1.1² − 1) std²."""
    room = (_EXCESS**2 - 1).sqrt()
    return 0.0 if overshoot <= room else upper((overshoot / room).log() / rate)


def _time_to_shrink(factor: float, rate: float) -> arb:
    """Until a factor on a bound has fallen to 1."""
    return arb(0) if factor <= 1 else arb(factor).log() / (2 * arb(rate))


@dataclass(frozen=True)
class _OneSensor:
    """A rung: the inverse of each metric bounds the covariance just after a sample that leads to its node."""

    plant: Sensed
    metrics: list[Metric]
    window: int
    arithmetic: Arithmetic

    @property
    def wait(self) -> float:
        """The longest time until the next sample that counts, at which the rung can be entered or left."""
        return self.plant.sensors[0].longest

    @property
    def lag(self) -> float:
        """How long the estimate can go on resting on a sample from before the bound was reached."""
        return self.plant.sensors[0].oldest

    def over_start(self, sizes: Vector) -> float:
        """The factor that holds after the first sample. That sample only lowers the covariance, so it is left out."""
        arithmetic, plant = self.arithmetic, replace(self.plant, shift=0.0)
        A = plant.generator(arithmetic)
        waiting = flow_map(A, 0.0, self.wait, dt=plant.dt)
        noise = plant.motion(A, arithmetic.lift(plant.W), self.wait, arithmetic)[1]
        factors = []
        for metric in self.metrics:
            moved = Prover(metric, 0.0, arithmetic).bound(waiting, metric.R, arithmetic.lift(np.diag(sizes)), metric)
            factors.append(upper(arb(moved) ** 2 + arithmetic.norm(metric.R @ noise @ metric.R.T)))
        return max(factors)

    def over(self, other: _OneSensor) -> float:
        """The factor that holds where the other rung's bound does. Nodes correspond only if the graphs are the same."""
        pairs = [(own, theirs) for own in self.metrics for theirs in other.metrics]
        if self.window == other.window:
            pairs = list(zip(self.metrics, other.metrics, strict=True))
        size = max(self.arithmetic.norm(own.R @ theirs.inverse) for own, theirs in pairs)
        return float(times(size, size))


@dataclass(frozen=True)
class _SeveralSensors:
    """A rung: the inverse of the sum of the timers' matrices bounds the covariance at all times."""

    plant: Sensed
    terms: list[timers.Timer]
    arithmetic: Arithmetic
    lag = 0.0

    @property
    def wait(self) -> float:
        return self.plant.dt or 0.0

    def _largest(self, side: Matrix) -> float:
        """A bound on the norm of sideᵀ Y side at all ages."""
        sizes = (self.arithmetic.norms(side.T @ np.stack(list(term.Y)) @ side).max() for term in self.terms)
        return upper(sum(map(arb, sizes), arb(0)))

    def _corners(self) -> Matrix | None:
        """Matrices in whose convex hull Y lies, unless they are too many."""
        if math.prod(len(term.Y) for term in self.terms) > timers.MOST_CORNERS:
            return None
        return timers.corners([replace(term, floor=None) for term in self.terms])

    def over_start(self, sizes: Vector) -> float:
        """It holds at every age, so each timer may start at the age that makes its first gap an allowed one."""
        side = self.arithmetic.lift(np.diag(sizes))
        corners = self._corners()
        return self._largest(side) if corners is None else float(self.arithmetic.norms(side @ corners @ side).max())

    def over(self, other: _SeveralSensors) -> float:
        """With the same knots, both Y are the same mean of their corners, so the corners are compared one by one."""
        arithmetic = self.arithmetic
        own, theirs = self._corners(), other._corners()
        alike = all(
            tuple(a.knots) == tuple(b.knots) and len(a.Y) == len(b.Y)
            for a, b in zip(self.terms, other.terms, strict=True)
        )
        if alike and own is not None and theirs is not None:
            B, factors = inverse_factors(theirs, arithmetic)
            return float(times(arithmetic.norms(B.swapaxes(1, 2) @ own @ B), factors).max())
        B, factors = inverse_factors(timers.corners(other.terms), arithmetic)
        return max(float(times(self._largest(arithmetic.lift(side)), x)) for side, x in zip(B, factors, strict=True))


def _rung(plant: Sensed, bound: Bound, arithmetic: Arithmetic) -> _OneSensor | _SeveralSensors:
    """For a bound that `accuracy.variances` has accepted on this plant."""
    if len(plant.sensors) > 1:
        return _SeveralSensors(
            plant, timers.lifted(plant, accuracy.stored_timers(plant, bound), arithmetic), arithmetic
        )
    plant = accuracy.with_assumed_holdoff(plant, bound)
    return _OneSensor(plant, *accuracy.stored_metrics(plant, bound, "P of a warm-up", arithmetic), arithmetic)


def of_part(plant: Sensed, ladder: Sequence[Bound], sizes: Vector, std: Vector, arithmetic: Arithmetic) -> float:
    """For the Kalman filter on one part, from a covariance below diag(sizes²). Any rung may be skipped."""
    reached: list[tuple[arb, _OneSensor | _SeveralSensors]] = []
    warm = np.full(len(std), math.inf)
    for bound in ladder:
        if not (rate := bound.decay_rate):
            raise Unproven("each bound of certificate.warm_up needs a decay_rate above 0", rounding=False)
        shifted = replace(plant, shift=rate)
        variances = accuracy.variances(shifted, bound, arithmetic)
        rung = _rung(shifted, bound, arithmetic)
        ways = [rung.wait + _time_to_shrink(rung.over_start(sizes), rate)]
        for time, earlier in reached:
            ways.append(time + earlier.wait + _time_to_shrink(rung.over(earlier), rate))  # type: ignore[arg-type]
        reached.append((arb(min(map(upper, ways))), rung))
        settled = upper(reached[-1][0] + rung.lag + (plant.dt or 0.0))
        warm = np.where(variances <= allowed_variances(std), np.minimum(warm, settled), warm)
    if not np.isfinite(warm).all():
        raise Unproven("no bound of certificate.warm_up comes within 10% of every standard deviation")
    return float(warm.max())


def of_kalman_filter(
    plant: Sensed, ladder: Sequence[Bound], P0: Matrix, initial: Matrix, std: Vector, arithmetic: Arithmetic
) -> float:
    """The filter's own covariance bounds the true one only if it starts above it."""
    if not covers(P0, initial, arithmetic):
        raise Unproven("gains.P0 does not cover noise.initial, so the filter has no warm-up")
    sizes = diagonal_cover(P0)
    return max(
        of_part(part, own, sizes[list(part.states)], std[list(part.states)], arithmetic)
        for part, own in accuracy.by_part(plant, ladder, "warm_up")
    )


def covers(P0: Matrix, initial: Matrix, arithmetic: Arithmetic) -> bool:
    """Whether P0 ⪰ initial. States in which the two agree exactly are left out of the test."""
    differs = np.flatnonzero((initial != P0).any(axis=1))
    own = np.ix_(differs, differs)
    return not len(differs) or arithmetic.positive(arithmetic.lift(P0[own]) - arithmetic.lift(initial[own]))
