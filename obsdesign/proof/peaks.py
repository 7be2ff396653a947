"""Bounds on each state's error under any disturbances within bounds.

The error is a sum of the effects aₖ of past disturbances. For weights that sum to at most 1, e eᵀ ⪯ Σ aₖ aₖᵀ / weightₖ.
With weights that fade with age, that sum is a covariance: of a plant which moves a little faster, and whose noise is
each bound squared over its weight. Any bound on that plant's variances therefore bounds the squared errors. Groups of
disturbances can be bounded apart, and the bounds added.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from ..model.bounds import PeakBound, PeakTerm
from ..numerics.linear import Matrix, Vector
from . import accuracy, last_sample, one_sensor
from .arithmetic import Arithmetic, Unproven
from .scalars import plus, settled_share, upper
from .sensing import Sensed, covering

_SPACING = 1 - 1e-6  # of the shortest gap: no two samples that are used are closer, whatever the rounding
PROCESS = None  # stands beside the sensors' names, for the disturbances of the state


@dataclass(frozen=True, eq=False)
class Disturbed:
    """A plant with fixed gains. w enters as G w; `sizes` bound its entries, and the errors of each sensor's outputs."""

    plant: Sensed
    G: Matrix
    sizes: Mapping[str | None, Vector]

    def parts(self) -> list[Disturbed]:
        """A disturbance does not tie states together: each part is bounded for all its values."""
        found = []
        for part in self.plant.noiseless().parts():
            G = self.G[list(part.states)]
            sizes: dict[str | None, Vector] = {PROCESS: self.sizes[PROCESS] * G.any(axis=0)}
            sizes |= {
                own.name: self.sizes[own.name][list(own.rows)] if own.name else np.zeros(1) for own in part.sensors
            }
            found.append(Disturbed(part, G, sizes))
        return found

    def weights(self, term: PeakTerm) -> dict[str | None, Vector]:
        """0 for the disturbances that the term leaves out."""
        found = {}
        for key, sizes in self.sizes.items():
            given = term.process if key is PROCESS else (term.measurement or {}).get(key)
            if given is not None and (given.shape != sizes.shape or (given < 0).any()):
                raise Unproven("a peak's term needs one weight for each disturbance, and none below 0", rounding=False)
            found[key] = 0 * sizes if given is None else given * (sizes > 0)
        return found

    def as_noise(self, term: PeakTerm) -> Sensed:
        """The plant whose variances bound the squares of this term's peaks."""
        weights, plant, sensors, shift = self.weights(term), self.plant, [], term.rate / 2

        def variances(key: str | None, gained: arb) -> Vector:
            sharing = weights.values() if term.share is None else [weights[key]]
            return _variances(
                self.sizes[key], weights[key], gained / sum(map(arb, np.concatenate([*sharing]).tolist()))
            )

        for sensor in plant.sensors:
            if not (share := (term.share or {}).get(sensor.name, 0.0)) < 1:
                raise Unproven("a peak's share must be below 1", rounding=False)
            gained = settled_share(2 * shift, sensor.shortest * _SPACING) if term.share is None else arb(share)
            R, inflation = np.diag(variances(sensor.name, gained)), upper(1 / (1 - arb(share)).sqrt())
            sensors.append(replace(sensor, R=R, inflation=inflation))
        gained = 2 * arb(shift) if plant.dt is None else settled_share(2 * shift, plant.dt)
        return replace(plant, W=covering(self.G, np.diag(variances(PROCESS, gained))), sensors=sensors, shift=shift)


def _variances(sizes: Vector, weights: Vector, gained: arb) -> Vector:
    pairs = zip(sizes.tolist(), weights.tolist(), strict=True)
    found = np.array([upper(arb(size) ** 2 / (gained * weight)) if weight else 0.0 for size, weight in pairs])
    if not np.isfinite(found).all():
        raise Unproven("a peak's term gives a disturbance a weight, but has no rate or share for it", rounding=False)
    return found


def peaks(part: Disturbed, bound: PeakBound, arithmetic: Arithmetic) -> Vector:
    """Bounds on each state's error at all times, from a start with no error."""
    weights, total = [part.weights(term) for term in bound.terms], np.zeros(len(part.G))
    for key, sizes in part.sizes.items():
        if ((sizes > 0) & ~np.any([own[key] > 0 for own in weights], axis=0)).any():
            raise Unproven("certificate.peak leaves out a disturbance", rounding=False)
    for term in bound.terms:
        total = plus(total, term_peaks(part, term, arithmetic))
    return total


def term_peaks(part: Disturbed, term: PeakTerm, arithmetic: Arithmetic) -> Vector:
    """For the disturbances that have a weight in the term."""
    noisy, weights = part.as_noise(term), part.weights(term)
    found = last_sample.roots(accuracy.variances(noisy, term.bound, arithmetic))
    if not term.last_sample:
        return found
    if len(noisy.sensors) > 1 or term.bound.window or term.bound.P is None:
        raise Unproven("last_sample is for a peak's term with one sensor and one P", rounding=False)
    w, v = (part.sizes[key] * (weights[key] > 0) for key in (PROCESS, noisy.sensors[0].name))
    metric = arithmetic.metric(term.bound.P, "P")
    tied = one_sensor.variances_in_a_tie(noisy, [metric], 0, accuracy.extra_noise(noisy, term.bound), arithmetic)
    second_reading = np.maximum(last_sample.peaks(noisy, metric, part.G, w, v, arithmetic), last_sample.roots(tied))
    return np.minimum(found, second_reading)


def all_peaks(whole: Disturbed, bounds: Sequence[PeakBound], arithmetic: Arithmetic) -> Vector:
    found = np.full(len(whole.G), math.inf)
    for part in whole.parts():
        states = part.plant.states
        own = [bound for bound in bounds if bound.terms and all(term.bound.states == states for term in bound.terms)]
        if not any(sizes.any() for sizes in part.sizes.values()):
            found[list(states)] = 0.0
        elif not own:
            raise Unproven(f"certificate.peak has no bound for the states {list(states)}", rounding=False)
        else:
            found[list(states)] = np.min([peaks(part, bound, arithmetic) for bound in own], axis=0)
    return found
