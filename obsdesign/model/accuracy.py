"""What stored bounds prove for a plant with its sensors. Each independent part is handed to the kernel by itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..kernel import claims, peaks, warm_up
from ..kernel.arithmetic.base import Arithmetic, Unproven
from ..kernel.views import PLAIN, View
from ..numerics.linear import Matrix, Vector
from .bounds import Bound, PeakBound, PeakTerm
from .sampled import Disturbed, SampledSystem


def variances(plant: SampledSystem, bound: Bound, arithmetic: Arithmetic) -> Vector:
    return claims.variances(plant.error_system(arithmetic), bound.variance_storage(plant.sensors))


def overshoot(
    plant: SampledSystem, bound: Bound, arithmetic: Arithmetic, view: View = PLAIN, rate: float | None = None
) -> float:
    """κ with |e(t)| ≤ κ exp(−rate·t) |e(0)|, for the bound's rate or a lower one."""
    storage = bound.decay_storage(plant.sensors)
    return claims.overshoot(plant.error_system(arithmetic), storage, bound.rate_to_check(rate), view)


def term_peaks(part: Disturbed, term: PeakTerm, arithmetic: Arithmetic) -> Vector:
    return peaks.term_peaks(part.error_system(arithmetic), term.in_kernel(part.plant.sensors))


def _by_part(plant: SampledSystem, bounds: Sequence[Bound], key: str) -> Iterator[tuple[SampledSystem, list[Bound]]]:
    for part in plant.parts():
        if not (own := [bound for bound in bounds if bound.states == part.states]):
            raise Unproven(f"certificate.{key} has no bound for the states {list(part.states)}", rounding=False)
        yield part, own


def all_variances(plant: SampledSystem, bounds: Sequence[Bound], arithmetic: Arithmetic) -> Vector:
    """Each bound is a proof by itself, so each state gets the least."""
    found = np.full(len(plant.A), math.inf)
    for part, own in _by_part(plant, bounds, "std"):
        found[list(part.states)] = np.min([variances(part, bound, arithmetic) for bound in own], axis=0)
    return found


def whole_overshoot(
    plant: SampledSystem, bounds: Sequence[Bound], rate: float, view: View, arithmetic: Arithmetic
) -> float:
    """The parts' errors are orthogonal, so the largest of their overshoots will do."""
    if slow := [bound for bound in bounds if (bound.decay_rate or 0.0) < rate]:
        raise Unproven(f"certificate.decay is for a rate of only {slow[0].decay_rate or 0:g}", rounding=False)
    parts = _by_part(plant, bounds, "decay")
    return max(overshoot(part, own[0], arithmetic, view.of(part.states), rate) for part, own in parts)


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
            system = part.error_system(arithmetic)
            found[list(states)] = np.min([peaks.peaks(system, x.in_kernel(system.clocks)) for x in own], axis=0)
    return found


def kalman_warm_up(
    plant: SampledSystem, ladder: Sequence[Bound], P0: Matrix, initial: Matrix, std: Vector, arithmetic: Arithmetic
) -> float:
    """A diagonal matrix above P0 ties no parts together, and the filter's covariance is monotone in its start."""
    if not warm_up.covers(P0, initial, arithmetic):
        raise Unproven("gains.P0 does not cover noise.initial, so the filter has no warm-up")
    sizes, times = warm_up.diagonal_cover(P0), []
    for part, bounds in _by_part(plant, ladder, "warm_up"):
        rungs = [(bound.decay_rate or 0.0, bound.variance_storage(part.sensors)) for bound in bounds]
        states = list(part.states)
        times.append(warm_up.of_kalman_filter(part.error_system(arithmetic), rungs, sizes[states], std[states]))
    return max(times)
