"""Gaps over which no held correction can act."""

from __future__ import annotations

import math

from ...model.witness import Counterexample, Hidden, RepeatedGaps
from ...numerics.observability import eigenvalue_clusters
from ...numerics.scaling import rescaled
from ...search.refutation import exact_eigenvalue, is_marginal
from ..base import Refutation
from ..network import network_scales
from .spec import SampledNetwork


def full_turn(spec: SampledNetwork) -> Refutation | None:
    """If wᴴA = jω wᴴ and ω v is a multiple of 2π, then wᴴ ∫₀ᵛ exp(A s) ds = 0: no gain moves wᴴe."""
    time = spec.timing.longest
    for z, _ in eigenvalue_clusters(rescaled(spec.plant.A, network_scales(spec, time)), time):
        if z.real == 0 and z.imag > 0 and (exact := exact_eigenvalue(spec.plant.A, z)) and is_marginal(exact, time):
            z = complex(exact.value)
            period = 2 * math.pi / z.imag
            for low, high in spec.timing.gaps:
                if low <= (gap := max(1, math.ceil(low / period)) * period) <= high:
                    return Refutation(
                        f"at a gap of {gap:.5g} the mode ±{z.imag:.4g}j turns full circle, so a held correction "
                        "cancels itself and the error does not decay. Keep that gap out of the interval.",
                        Counterexample(RepeatedGaps((gap,)), Hidden(0.0, eigenvalue=(0.0, z.imag))),
                    )
    return None
