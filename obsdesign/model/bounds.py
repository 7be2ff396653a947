"""Certificates for one independent part of a plant with its sensors, as a gain file holds them."""

from __future__ import annotations

from collections.abc import Sequence

from ..kernel import claims, peaks
from ..kernel.arithmetic.base import Unproven
from ..kernel.clocks import Clock
from ..kernel.storages.covariance import CovarianceBound
from ..kernel.storages.forms import ClockDependent, ClockTerm
from ..kernel.storages.quadratic import Quadratic
from ..kernel.system import PROCESS
from ..numerics.linear import Matrix
from .section import Named, Section
from .values import Count, NotNegative, Numbers, Square, Time, Times


class StoredTimer(Section):
    """One sensor's `ClockTerm`."""

    knots: Times
    Y: tuple[Square, ...]
    flow: Square | None = None
    jumps: Named[Square] | None = None
    floor: Square | None = None


class Bound(Section):
    """For the states at these positions, counted from 0: `P` if one sensor sees them, else a timer for each sensor.

    One for a decay holds its `decay_rate`. One for the variances may assume `extra_noise` on each state, and that
    the Kalman filter ignores samples within a `holdoff`; either only makes the error larger.
    For a sensor with `losses`, `by_debt` holds a P for each node of the graph for this `window`, in place of P.
    """

    states: tuple[Count, ...]
    decay_rate: NotNegative | None = None
    P: Square | None = None
    extra_noise: Numbers | None = None
    holdoff: Time | None = None
    timers: Named[StoredTimer] | None = None
    window: Count | None = None
    by_debt: tuple[Square, ...] | None = None

    @classmethod
    def of_terms(
        cls, states: tuple[int, ...], clocks: Sequence[Clock], terms: Sequence[ClockTerm[Matrix]], rate: float | None
    ) -> Bound:
        stored = (StoredTimer.parse(vars(term) | {"jumps": term.jumps or None}) for term in terms)
        timers = {clock.name: timer for clock, timer in zip(clocks, stored, strict=True)}
        return cls(states=states, decay_rate=rate, timers=timers)

    def _matrices(self) -> Sequence[Matrix]:
        """One for each node."""
        return (self.by_debt or ()) if self.window else [] if self.P is None else [self.P]

    def _clock_dependent(self, clocks: Sequence[Clock]) -> ClockDependent[Matrix]:
        names = [clock.name for clock in clocks]
        if self.timers is None or list(self.timers) != names:
            raise Unproven(f"a bound needs the timers of {', '.join(names)}, in that order", rounding=False)
        return ClockDependent([ClockTerm(**dict(timer)) for timer in self.timers.values()])

    def variance_storage(self, clocks: Sequence[Clock]) -> claims.VarianceStorage:
        if len(clocks) > 1:
            return self._clock_dependent(clocks)
        return CovarianceBound(self._matrices(), self.window or 0, self.extra_noise, self.holdoff or 0.0)

    def decay_storage(self, clocks: Sequence[Clock]) -> claims.DecayStorage:
        if len(clocks) > 1:
            return self._clock_dependent(clocks)
        return Quadratic(
            {node if self.window else None: P for node, P in enumerate(self._matrices())}, self.window or 0
        )

    def rate_to_check(self, claimed: float | None) -> float:
        """Timers are made for their own rate, which implies every lower one. A P has less overshoot at a lower rate."""
        own = self.decay_rate or 0.0
        return own if claimed is None else claimed if self.timers is None else max(own, claimed)


class PeakTerm(Section):
    """The peak that some of the disturbances cause. `bound` is one on the variances of a plant made from the rest.

    `rate`, `process`, `share` and `measurement` make a `Weighting` of the kernel.
    """

    rate: NotNegative = 0.0
    process: Numbers | None = None
    share: Named[NotNegative] | None = None
    measurement: Named[Numbers] | None = None
    last_sample: bool | None = None  # whether `kernel.last_sample` is to read the bound as well
    bound: Bound

    @property
    def weighting(self) -> peaks.Weighting:
        weights: dict[str | None, Matrix] = {} if self.process is None else {PROCESS: self.process}
        return peaks.Weighting(self.rate, weights | dict(self.measurement or {}), self.share)

    def in_kernel(self, clocks: Sequence[Clock]) -> peaks.Term:
        return peaks.Term(self.weighting, self.bound.variance_storage(clocks), bool(self.last_sample))


class PeakBound(Section):
    """The sum of the terms bounds the peaks, if each disturbance has a weight in one of them."""

    terms: tuple[PeakTerm, ...]

    def in_kernel(self, clocks: Sequence[Clock]) -> list[peaks.Term]:
        return [term.in_kernel(clocks) for term in self.terms]
