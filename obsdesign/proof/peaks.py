"""Bounds on each state's error under any disturbances within bounds.

For weights that sum to at most 1, (Σ aₖ)(Σ aₖ)ᵀ ⪯ Σ aₖ aₖᵀ / weightₖ. So e eᵀ obeys the inequalities of a covariance:
that of a plant which moves a little faster, and whose noise is each bound squared over its weight. Any bound on that
plant's variances therefore bounds the squared errors. The error is linear in the disturbances, so groups of them
can be bounded apart, and the bounds added.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from ..model.bounds import PeakBound, PeakTerm
from ..numerics.linear import Matrix, Vector
from . import accuracy
from .arithmetic import Arithmetic, Unproven
from .scalars import plus, settled_share, upper
from .sensing import Sensed, covering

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
        weights, plant, sensors = self.weights(term), self.plant, []
        for sensor in plant.sensors:
            if not (share := (term.share or {}).get(sensor.name, 0.0)) < 1:
                raise Unproven("a peak's share must be below 1", rounding=False)
            R = np.diag(_variances(self.sizes[sensor.name], weights[sensor.name], arb(share)))
            sensors.append(replace(sensor, R=R, inflation=upper(1 / (1 - arb(share)).sqrt())))
        shift = term.rate / 2
        gained = 2 * arb(shift) if plant.dt is None else settled_share(2 * shift, plant.dt)
        W = covering(self.G, np.diag(_variances(self.sizes[PROCESS], weights[PROCESS], gained)))
        return replace(plant, W=W, sensors=sensors, shift=shift)


def _variances(sizes: Vector, weights: Vector, gained: arb) -> Vector:
    total = sum(map(arb, weights.tolist()))
    pairs = zip(sizes.tolist(), weights.tolist(), strict=True)
    found = np.array([upper(arb(size) ** 2 * total / (gained * weight)) if weight else 0.0 for size, weight in pairs])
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
        variances = accuracy.variances(part.as_noise(term), term.bound, arithmetic)
        total = plus(total, np.array([upper(arb(variance).sqrt()) for variance in variances]))
    return total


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
