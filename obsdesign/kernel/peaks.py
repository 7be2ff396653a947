"""Bounds on each entry of the error under any disturbances within bounds: the peak-to-peak gain, state by state.

The error is a sum of the effects aₖ of past disturbances. For weights that sum to at most 1, e eᵀ ⪯ Σ aₖ aₖᵀ / weightₖ
by the Cauchy–Schwarz inequality. With weights that fade with age, that sum is a covariance: of a system which moves a
little faster, and whose noise is each bound squared over its weight. Any bound on that system's variances therefore
bounds the squared errors. Groups of disturbances can be bounded apart, and the bounds added.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from flint import arb

from . import claims, last_sample
from .arithmetic.base import Unproven
from .arithmetic.enclosed import Exact, Sizes
from .arithmetic.factors import covering
from .arithmetic.scalars import plus, roots, settled_share, upper
from .clocks import Clock
from .storages.covariance import CovarianceBound
from .system import PROCESS, Bounded, ErrorSystem, Jump, Linear, WhiteNoise

_SPACING = 1 - 1e-6  # of the shortest gap: no two events that are used are closer, whatever the rounding


class EquivalentNoise(NamedTuple):
    """The covariance under this noise bounds e eᵀ, if the system is shifted by this rate and each jump is inflated."""

    noise: WhiteNoise
    shift: float
    inflation: Mapping[str, float]

    def applied(self, system: ErrorSystem) -> ErrorSystem:
        def inflated(jump: Jump) -> Jump:
            assert isinstance(jump.update, Linear)
            factor = self.inflation[jump.clock]
            J = jump.update.J if factor == 1 else jump.update.J * system.arithmetic.lift(factor)
            return replace(jump, update=replace(jump.update, J=J))

        return replace(system.shifted(self.shift), jumps=[*map(inflated, system.jumps)], noise=self.noise)


@dataclass(frozen=True, eq=False)
class Weighting:
    """The weights of some of the disturbances, under `PROCESS` and the names of the clocks. The others are left out.

    A disturbance's weight fades at `rate` with its age. With `share`, it also loses that share at each later event of
    a clock. What fades in time is then divided among the entries of w, and what an event takes among those of its v.
    Without it, all divide one whole, and a clock's part is spread over events at its shortest gap.
    """

    rate: float
    weights: Mapping[str | None, Exact]
    share: Mapping[str, float] | None = None

    def of(self, bounds: Bounded) -> dict[str | None, Exact]:
        """A weight for every disturbance. It is 0 for those that are left out, or whose bound is 0."""
        found = {}
        for key, sizes in bounds.sizes.items():
            given = self.weights.get(key, 0 * sizes)
            if given.shape != sizes.shape or (given < 0).any():
                raise Unproven("a peak's term needs one weight for each disturbance, and none below 0", rounding=False)
            found[key] = given * (sizes > 0)
        return found

    def as_noise(self, bounds: Bounded, clocks: Sequence[Clock]) -> EquivalentNoise:
        if not self.rate >= 0:
            raise Unproven("a peak's rate must be 0 or more", rounding=False)
        weights, shift = self.of(bounds), self.rate / 2

        def covariance(key: str | None, gained: arb) -> Exact:
            """`gained` is the weight that the newest instant or event gets."""
            sharing = weights.values() if self.share is None else [weights[key]]
            unit = gained / sum(map(arb, np.concatenate([*sharing]).tolist()))
            pairs = zip(bounds.sizes[key].tolist(), weights[key].tolist(), strict=True)
            found = np.array([upper(arb(size) ** 2 / (unit * weight)) if weight else 0.0 for size, weight in pairs])
            if not np.isfinite(found).all():
                reason = "a peak's term gives a disturbance a weight, but has no rate or share for it"
                raise Unproven(reason, rounding=False)
            return np.diag(found)

        measurement, inflation = {}, {}
        for clock in clocks:
            if not 0 <= (share := (self.share or {}).get(clock.name, 0.0)) < 1:
                raise Unproven("a peak's share must be 0 or more, and below 1", rounding=False)
            gained = settled_share(2 * shift, clock.shortest * _SPACING) if self.share is None else arb(share)
            measurement[clock.name] = covariance(clock.name, gained)
            inflation[clock.name] = upper(1 / (1 - arb(share)).sqrt())
        process = covering(bounds.G, covariance(PROCESS, clocks[0].time_base.fading(2 * shift)))
        return EquivalentNoise(WhiteNoise(process, measurement), shift, inflation)


class Term(NamedTuple):
    """Bounds what the disturbances of one weighting do. With `last_sample`, that module reads the storage as well."""

    weighting: Weighting
    storage: claims.VarianceStorage
    last_sample: bool = False


def peaks(system: ErrorSystem, terms: Sequence[Term]) -> Sizes:
    """Bounds on each entry of the error at all times, from a start with no error. Each disturbance needs a term."""
    assert system.bounds is not None
    weights = [term.weighting.of(system.bounds) for term in terms]
    for key, sizes in system.bounds.sizes.items():
        if ((sizes > 0) & ~np.any([own[key] > 0 for own in weights], axis=0)).any():
            raise Unproven("certificate.peak leaves out a disturbance", rounding=False)
    total = np.zeros(system.error_size)
    for term in terms:
        total = plus(total, term_peaks(system, term))
    return total


def term_peaks(system: ErrorSystem, term: Term) -> Sizes:
    """For the disturbances that have a weight in the term."""
    assert system.bounds is not None
    weighting, storage, reads_last_sample = term
    equivalent = weighting.as_noise(system.bounds, system.clocks)
    noisy = equivalent.applied(system)
    found = roots(claims.variances(noisy, storage))
    if not reads_last_sample:
        return found
    if not isinstance(storage, CovarianceBound) or storage.window:
        raise Unproven("last_sample is for a peak's term with one sensor and one P", rounding=False)
    name = system.clock.name
    weighted = {key: system.bounds.sizes[key] * (own > 0) for key, own in weighting.of(system.bounds).items()}
    exactly = last_sample.peaks(
        replace(system, bounds=Bounded(system.bounds.G, weighted)),
        storage.metrics(noisy)[0],
        equivalent.noise.measurement[name],
        equivalent.inflation[name],
    )
    return np.minimum(found, np.maximum(exactly, roots(storage.variances_in_a_tie(noisy))))
