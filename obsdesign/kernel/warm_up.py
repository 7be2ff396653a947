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

from . import claims
from .arithmetic.base import Arithmetic, Metric, Unproven
from .arithmetic.enclosed import Enclosed, Exact, Sizes, arranged
from .arithmetic.factors import inverse_factors
from .arithmetic.scalars import lower, times, upper
from .gap_maps.graph import Prover
from .gap_maps.timings import GapMaps
from .storages.clock_dependent import MOST_CORNERS, corners, enclosed
from .storages.conditions import Dynamics, Variance
from .storages.covariance import CovarianceBound
from .storages.forms import ClockDependent, ClockTerm
from .system import ErrorSystem
from .views import View

_EXCESS = arb(11) / 10  # of a standard deviation over its bound, once the warm-up is over


def allowed_variances(std: Sizes) -> Sizes:
    return np.array([lower((_EXCESS * x) ** 2) for x in std.tolist()])


def diagonal_cover(covariance: Exact) -> Sizes:
    """Sizes s with covariance ⪯ diag(s²), by Gershgorin's theorem on the correlations."""
    sizes = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0)).tolist()
    sums = (
        sum((abs(arb(entry)) * own / other for entry, other in zip(row, sizes, strict=True)), arb(0))
        for row, own in zip(covariance.tolist(), sizes, strict=True)
    )
    return np.array([upper(arb(upper(total)).sqrt()) for total in sums])


def start_over_bounds(initial: Exact, std: Sizes) -> View:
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
class _OneClock:
    """A rung: the inverse of each metric bounds the covariance just after an event that leads to its node."""

    system: ErrorSystem
    metrics: Sequence[Metric]
    window: int

    @property
    def wait(self) -> float:
        """The longest time until the next event that counts, at which the rung can be entered or left."""
        return self.system.clock.longest

    @property
    def lag(self) -> float:
        """How long the estimate can go on resting on an event from before the bound was reached."""
        return self.system.clock.oldest

    def over_start(self, sizes: Sizes) -> float:
        """The factor that holds after the first event. Its sample only lowers the covariance, so it is left out."""
        system, arithmetic = self.system, self.system.arithmetic
        assert system.noise is not None
        waiting = GapMaps(system).waiting(system.mode, self.wait)
        noise = system.time_base.motion(system.mode.A, arithmetic.lift(system.noise.process), self.wait, arithmetic)[1]
        factors = []
        for metric in self.metrics:
            moved = Prover(metric, 0.0, arithmetic).bound(waiting, metric.R, arithmetic.lift(np.diag(sizes)), metric)
            factors.append(upper(arb(moved) ** 2 + arithmetic.norm(metric.R @ noise @ metric.R.T)))
        return max(factors)

    def over(self, other: _Rung) -> float:
        """The factor that holds where the other rung's bound does. Nodes correspond only if the graphs are the same."""
        if not isinstance(other, _OneClock):
            return math.inf
        pairs = [(own, theirs) for own in self.metrics for theirs in other.metrics]
        if self.window == other.window:
            pairs = list(zip(self.metrics, other.metrics, strict=True))
        size = max(self.system.arithmetic.norm(own.R @ theirs.inverse) for own, theirs in pairs)
        return float(times(size, size))


@dataclass(frozen=True)
class _AllAges:
    """A rung: the inverse of a clock-dependent Y bounds the covariance at all times."""

    terms: Sequence[ClockTerm[Enclosed]]
    wait: float  # one step of a discrete system
    arithmetic: Arithmetic
    lag = 0.0

    def _largest(self, side: Exact) -> float:
        """A bound on the norm of sideᵀ Y side at all ages."""
        sizes = (self.arithmetic.norms(side.T @ arranged.stack(list(term.Y)) @ side).max() for term in self.terms)
        return upper(sum(map(arb, sizes), arb(0)))

    def _corners(self) -> Enclosed | None:
        """Matrices in whose convex hull Y lies, unless they are too many."""
        if math.prod(len(term.Y) for term in self.terms) > MOST_CORNERS:
            return None
        stack: Enclosed = corners([replace(term, floor=None) for term in self.terms])
        return stack

    def over_start(self, sizes: Sizes) -> float:
        """It holds at every age, so each clock may start at the age that makes its first gap an allowed one."""
        side, stack = np.diag(sizes), self._corners()
        return self._largest(side) if stack is None else float(self.arithmetic.norms(side @ stack @ side).max())

    def over(self, other: _Rung) -> float:
        """With the same knots, both Y are the same mean of their corners, so the corners are compared one by one."""
        if not isinstance(other, _AllAges):
            return math.inf
        own, theirs = self._corners(), other._corners()
        pairs = zip(self.terms, other.terms, strict=True)
        is_alike = all(tuple(a.knots) == tuple(b.knots) and len(a.Y) == len(b.Y) for a, b in pairs)
        if is_alike and own is not None and theirs is not None:
            B, factors = inverse_factors(theirs, self.arithmetic)
            return float(times(self.arithmetic.norms(B.swapaxes(1, 2) @ own @ B), factors).max())
        B, factors = inverse_factors(corners(other.terms), self.arithmetic)
        return max(float(times(self._largest(side), factor)) for side, factor in zip(B, factors, strict=True))


_Rung = _OneClock | _AllAges


def _rung(system: ErrorSystem, storage: CovarianceBound | ClockDependent[Exact]) -> _Rung:
    if isinstance(storage, CovarianceBound):
        return _OneClock(storage.assumed(system), storage.metrics(system), storage.window)
    assert storage.P is None
    terms = enclosed(storage, Dynamics.of(system, Variance()), system.arithmetic).terms
    return _AllAges(terms, system.time_base.step, system.arithmetic)


def of_kalman_filter(
    system: ErrorSystem, ladder: Sequence[tuple[float, claims.VarianceStorage]], sizes: Sizes, std: Sizes
) -> float:
    """From a covariance below diag(sizes²). The ladder lists each α with its bound, and any rung may be skipped."""
    reached: list[tuple[arb, _Rung]] = []
    warm = np.full(len(std), math.inf)
    for rate, storage in ladder:
        if not rate > 0:
            raise Unproven("each bound of certificate.warm_up needs a decay_rate above 0", rounding=False)
        variances = claims.variances(system.shifted(rate), storage)
        rung = _rung(system, storage)
        ways = [rung.wait + _time_to_shrink(rung.over_start(sizes), rate)]
        ways += [time + earlier.wait + _time_to_shrink(rung.over(earlier), rate) for time, earlier in reached]
        reached.append((arb(min(map(upper, ways))), rung))
        settled = upper(reached[-1][0] + rung.lag + system.time_base.step)
        warm = np.where(variances <= allowed_variances(std), np.minimum(warm, settled), warm)
    if not np.isfinite(warm).all():
        raise Unproven("no bound of certificate.warm_up comes within 10% of every standard deviation")
    return float(warm.max())


def covers(P0: Exact, initial: Exact, arithmetic: Arithmetic) -> bool:
    """Whether P0 ⪰ initial, as it must be for the filter's own covariance to bound the true one.

    States in which the two agree exactly are left out of the test.
    """
    differs = np.flatnonzero((initial != P0).any(axis=1))
    own = np.ix_(differs, differs)
    return not len(differs) or arithmetic.positive(arithmetic.lift(P0[own]) - arithmetic.lift(initial[own]))
