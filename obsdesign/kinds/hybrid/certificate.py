"""Checks a hybrid certificate."""

from __future__ import annotations

from ...model.outcome import Guarantee
from ...proof.arithmetic import Arithmetic, Unproven
from ...proof.graph import Graph, Prover
from ...proof.scalars import times
from ...proof.views import PLAIN, View
from . import decomposition, flow_jump, sampling
from .gains import DecompositionGains, FlowJumpGains, Gains
from .spec import Certificate, Hybrid

Mapped = FlowJumpGains | DecompositionGains  # the methods that have a gap map


def timing(spec: Hybrid, gains: Mapped, arithmetic: Arithmetic) -> Graph:
    if isinstance(gains, FlowJumpGains):
        return flow_jump.graph(spec, gains, arithmetic)
    return decomposition.graph(spec, gains, arithmetic)


def overshoot(
    spec: Hybrid, gains: Gains, certificate: Certificate, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    if not isinstance(gains, Mapped):
        return float(times(check(spec, gains, certificate, rate, arithmetic).overshoot, view.stretch))
    if certificate.P is None:
        raise Unproven("certificate.P is missing")
    prover = Prover(arithmetic.metric(certificate.P, "certificate.P", len(spec.plant.F)), rate, arithmetic)
    prover.prove(graph := timing(spec, gains, arithmetic))
    return prover.overshoot(graph, view)


def check(spec: Hybrid, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic) -> Guarantee:
    if not isinstance(gains, Mapped):
        return sampling.check(spec, gains, rate)
    return Guarantee.of(rate, overshoot(spec, gains, certificate, rate, PLAIN, arithmetic))
