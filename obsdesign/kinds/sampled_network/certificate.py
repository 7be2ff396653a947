"""Checks that the stacked gap map contracts in the norm of P, and that the followers track."""

from __future__ import annotations

import numpy as np

from ...proof.arithmetic import Arithmetic, Unproven
from ...proof.gapmap import flow_map
from ...proof.interval import overshoot, prove_contraction
from .dynamics import gap_maps, stacked_plant
from .spec import Certificate, Gains, SampledNetwork, TrackingGuarantee

LARGEST_RESIDUAL = 1e-7


def check(
    spec: SampledNetwork, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> TrackingGuarantee:
    maps, longest = gap_maps(spec, gains, arithmetic), spec.timing.longest
    metric = arithmetic.metric(certificate.P, "certificate.P", len(maps[0].left))
    prove_contraction(maps, metric, rate, arithmetic)
    before_first_sample = flow_map(arithmetic.lift(stacked_plant(spec)), 0.0, longest)
    bound = overshoot([before_first_sample], maps[0].on(0.0, longest), metric, rate, arithmetic)
    if not spec.followers:
        return TrackingGuarantee.of(rate, bound)
    figures = [_tracking(spec, name, gains, certificate, rate, bound, arithmetic) for name in spec.followers]
    transient, residual = map(max, zip(*figures, strict=True))
    return TrackingGuarantee.of(rate, bound, tracking_overshoot=transient, tracking_residual=residual)


def _tracking(
    spec: SampledNetwork,
    name: str,
    gains: Gains,
    certificate: Certificate,
    rate: float,
    bound: float,
    arithmetic: Arithmetic,
) -> tuple[float, float]:
    """With w = ξ − X x: w' = F_c w − B K_x e + Δ₁ x, and the tracking error is C_c w − D K_x e + Δ₂ x.

    Δ₁ and Δ₂ are what rounding leaves of the regulator equations.
    """
    feedback, proof = (gains.feedback or {}).get(name), (certificate.followers or {}).get(name)
    if feedback is None or proof is None or feedback.K_x is None or feedback.X is None:
        raise Unproven(f"the follower of `{name}` lacks its feedback or its certificate")
    follower, norm = spec.followers[name], arithmetic.norm
    given = (spec.plant.A, follower.A, follower.B, *follower.error_matrices(len(spec.plant.A)))
    numbers = (*given, feedback.K_xi, feedback.K_x, feedback.X)
    S, A, B, F, D, Y, K, K_x, X = map(arithmetic.lift, numbers)
    closed, output = arithmetic.minus_product(A, -B, K), arithmetic.minus_product(F, -D, K)
    metric = arithmetic.metric(proof.P, f"the follower certificate of `{name}`", len(A))
    if not (proof.decay_rate > rate and arithmetic.decays(arithmetic.lift(proof.P), closed, proof.decay_rate)):
        raise Unproven(f"the follower of `{name}` is not shown to settle faster than the rate")
    seen = norm(output @ metric.inverse)
    driven = seen * norm(metric.R @ B @ K_x) / (proof.decay_rate - rate) + norm(D @ K_x)
    residual = seen * norm(metric.R @ (closed @ X + B @ K_x - X @ S)) / proof.decay_rate + norm(
        output @ X + D @ K_x - Y
    )
    if arithmetic.eps:
        sizes = np.abs(closed) @ np.abs(X) + np.abs(B) @ np.abs(K_x) + np.abs(X) @ np.abs(S)
        direct = np.abs(output) @ np.abs(X) + np.abs(D) @ np.abs(K_x) + np.abs(Y)
        residual += (
            256 * len(A) * arithmetic.eps * (seen * norm(np.abs(metric.R) @ sizes) / proof.decay_rate + norm(direct))
        )
    if not residual <= LARGEST_RESIDUAL * (norm(Y) or 1.0):
        raise Unproven(f"the feedback of `{name}` does not solve its regulator equations")
    return max(seen * norm(metric.R), driven * bound) * (1 + 1e-12), residual * (1 + 1e-12)
