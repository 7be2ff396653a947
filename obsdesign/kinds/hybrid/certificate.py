"""Checks a hybrid certificate."""

from __future__ import annotations

from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.scalars import times
from ...kernel.gap_maps.graph import Graph
from ...kernel.lemmas import information, kkl
from ...kernel.views import PLAIN, View
from ...model.certificate import BESIDE, quadratic_storage
from ...model.outcome import Guarantee
from . import decomposition, flow_jump, sampling
from .decomposition import filter_of, forgetting_of, plant_of, split_of
from .gains import DecompositionGains, FlowJumpGains, Gains, KalmanGains, KKLGains
from .spec import Certificate, Hybrid

Mapped = FlowJumpGains | DecompositionGains  # the methods that have a gap map


def timing(spec: Hybrid, gains: Mapped, arithmetic: Arithmetic) -> Graph:
    if isinstance(gains, FlowJumpGains):
        return flow_jump.graph(spec, gains, arithmetic)
    return decomposition.graph(spec, gains, arithmetic)


def overshoot(
    spec: Hybrid, gains: Gains, certificate: Certificate, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    if isinstance(gains, KalmanGains) and (stored := certificate.information):
        bound = information.InformationBound(stored.ages, stored.after, stored.Z)
        return information.overshoot(plant_of(spec), forgetting_of(gains), bound, rate, view, arithmetic)
    if isinstance(gains, KKLGains) and certificate.filter_norm is not None:
        observer = split_of(spec, gains), filter_of(spec, gains)
        return kkl.overshoot(plant_of(spec), *observer, certificate.filter_norm, rate, view, arithmetic)
    if not isinstance(gains, Mapped):
        return float(times(check(spec, gains, certificate, rate, arithmetic).overshoot, view.stretch))
    storage = quadratic_storage(certificate.P, certificate.by_recent_gap)
    return storage.on_graph(timing(spec, gains, arithmetic), len(spec.plant.F), rate, view, arithmetic)


def _claims_proof(gains: Gains, certificate: Certificate | None) -> bool:
    key = "information" if isinstance(gains, KalmanGains) else "filter_norm"
    return isinstance(gains, Mapped) or getattr(certificate, key, None) is not None


def check(spec: Hybrid, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic) -> Guarantee:
    if not _claims_proof(gains, certificate):
        return sampling.check(spec, gains, rate, arithmetic.deadline)
    for key in BESIDE:  # a figure from samples must not pass for a proven one
        if (other := getattr(certificate, key)) and not _claims_proof(gains, other):
            raise Unproven(f"certificate.{key} holds no proof", rounding=False)
    return Guarantee.of(rate, overshoot(spec, gains, certificate, rate, PLAIN, arithmetic))
