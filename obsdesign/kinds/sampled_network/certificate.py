"""Checks that the stacked gap map contracts in the norm of P, and that the followers track."""

from __future__ import annotations

import numpy as np

from ...proof.arithmetic import Arithmetic, Unproven
from ...proof.gapmap import flow_map
from ...proof.interval import overshoot, prove_contraction
from .dynamics import gap_maps, stacked_plant
from .spec import Certificate, Gains, SampledNetwork, TrackingGuarantee

LARGEST_RESIDUAL = 1e-6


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
    # The decay is shown for P, but the bounds use its computed factor R.
    slack = 1 + 1e-12 + 16 * len(A) * arithmetic.eps * metric.condition**2
    pushed, passed = (arithmetic.minus_product(arithmetic.lift(np.zeros((len(G), len(S)))), G, K_x) for G in (B, D))
    seen = norm(output @ metric.inverse)
    driven = seen * norm(metric.R @ pushed) / (proof.decay_rate - rate) + norm(passed)
    residual = seen * norm(metric.R @ (closed @ X + B @ K_x - X @ S)) / proof.decay_rate + norm(
        output @ X + D @ K_x - Y
    )
    rounding = 0.0
    if arithmetic.eps:
        sizes = np.abs(closed) @ np.abs(X) + np.abs(B) @ np.abs(K_x) + np.abs(X) @ np.abs(S)
        direct = np.abs(output) @ np.abs(X) + np.abs(D) @ np.abs(K_x) + np.abs(Y)
        terms = len(A) + len(S) + len(K) + 4
        rounding = terms * arithmetic.eps * (seen * norm(np.abs(metric.R) @ sizes) / proof.decay_rate + norm(direct))
    if not residual + rounding <= LARGEST_RESIDUAL * (norm(Y) or 1.0):
        raise Unproven(f"the feedback of `{name}` does not solve its regulator equations")
    if feedback.U is not None:
        size = norm(K) * norm(X) + norm(K_x)
        if not norm(K @ X + K_x - arithmetic.lift(feedback.U)) <= LARGEST_RESIDUAL * size:
            raise Unproven(f"the feedback of `{name}` does not have K_x = U − K_xi X")
    # The floor keeps the claim clear of rounding noise, which differs between machines.
    return max(seen * norm(metric.R), driven * bound) * slack, max(residual + rounding, 16 * rounding) * slack
