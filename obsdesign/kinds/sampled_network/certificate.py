"""Checks that the stacked gap map contracts in the norm of P, and that the followers track."""

from __future__ import annotations

from ...kernel import claims
from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.lemmas import regulation
from ...kernel.views import PLAIN, View
from ...model.certificate import quadratic_storage
from .dynamics import error_system
from .spec import Certificate, Gains, SampledNetwork, TrackingGuarantee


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
) -> regulation.Tracking:
    feedback, proof = (gains.feedback or {}).get(name), (certificate.followers or {}).get(name)
    if feedback is None or proof is None or feedback.K_x is None or feedback.X is None:
        raise Unproven(f"the follower of `{name}` lacks its feedback or its certificate")
    own, S = spec.followers[name], spec.plant.A
    F, D, Y = own.error_matrices(len(S))
    follower = regulation.Follower(name, S, own.A, own.B, F, D, Y, feedback.K_xi, feedback.K_x, feedback.X, feedback.U)
    return regulation.tracking(follower, proof.P, proof.decay_rate, rate, bound, arithmetic)
