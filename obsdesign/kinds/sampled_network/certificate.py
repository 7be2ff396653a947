"""Checks that the stacked gap map contracts in the norm of P, and that the followers track."""

from __future__ import annotations

import numpy as np
from flint import arb

from ...kernel import claims
from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.scalars import upper
from ...kernel.views import PLAIN, View
from ...model.certificate import quadratic_storage
from .dynamics import error_system
from .spec import Certificate, Gains, SampledNetwork, TrackingGuarantee

LARGEST_RESIDUAL = 1e-6


def overshoot(
    spec: SampledNetwork, gains: Gains, certificate: Certificate, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    storage = quadratic_storage(certificate.P, certificate.by_recent_gap)
    return claims.overshoot(error_system(spec, gains, arithmetic), storage, rate, view)


def check(
    spec: SampledNetwork, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> TrackingGuarantee:
    bound = overshoot(spec, gains, certificate, rate, PLAIN, arithmetic)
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
    if not (proof.decay_rate > rate and arithmetic.decays(proof.P, closed, proof.decay_rate)):
        raise Unproven(f"the follower of `{name}` is not shown to settle faster than the rate")
    pushed, passed = (arithmetic.minus_product(np.zeros((len(G), len(S))), G, K_x) for G in (B, D))
    seen = arb(norm(output @ metric.inverse))
    driven = seen * norm(metric.R @ pushed) / (arb(proof.decay_rate) - rate) + norm(passed)
    # Each residual is one product, so that its cancellation is computed accurately.
    motion = arithmetic.minus_product(np.zeros(X.shape), np.hstack([A, B, X]), np.vstack([X, K @ X + K_x, -S]))
    error = arithmetic.minus_product(Y, np.hstack([output, D]), np.vstack([X, K_x]))
    residual = upper(seen * norm(metric.R @ motion) / proof.decay_rate + norm(error))
    if not residual <= LARGEST_RESIDUAL * (norm(Y) or 1.0):
        raise Unproven(f"the feedback of `{name}` does not solve its regulator equations")
    if feedback.U is not None:
        size = norm(K) * norm(X) + norm(K_x)
        if not norm(K @ X + K_x - feedback.U) <= LARGEST_RESIDUAL * size:
            raise Unproven(f"the feedback of `{name}` does not have K_x = U − K_xi X")
    return max(upper(seen * norm(metric.R)), upper(driven * bound)), residual
