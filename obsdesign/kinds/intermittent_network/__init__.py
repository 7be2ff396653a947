"""`intermittent-network`: Li, Phillips and Sanfelice's distributed observer with a timer per agent."""

from __future__ import annotations

from ...numerics.search import Search
from ...proof.bracket import Axis
from ..base import Refutation, broken_by
from ..network import NetworkKind
from . import certificate, dynamics, observer, schedules, simulate
from .spec import Certificate, Gains, IntermittentNetwork, NoiseGuarantee


class IntermittentNetworkKind(NetworkKind[IntermittentNetwork, Gains, Certificate]):
    name = "intermittent-network"
    spec_type, gains_type, certificate_type, guarantee_type = IntermittentNetwork, Gains, Certificate, NoiseGuarantee
    check = staticmethod(certificate.check)
    observer = staticmethod(observer.observer)
    simulate = staticmethod(simulate.simulate)
    common_gaps = staticmethod(dynamics.common_gaps)
    graph = staticmethod(schedules.lockstep)
    worst_timing = staticmethod(schedules.slowest)

    def update_law(self, spec: IntermittentNetwork, gains: Gains) -> str:
        return (
            "xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events "
            "eta_i+ = sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)"
        )

    def time_scale(self, spec: IntermittentNetwork) -> float:
        return spec.longest

    def default_rate(self, spec: IntermittentNetwork) -> float:
        return 0.05 / spec.longest

    def refute(self, spec: IntermittentNetwork, gains: Gains, rate: float, search: Search) -> Refutation | None:
        found = schedules.breaking(spec, gains, rate, search)
        return broken_by(*found, rate) if found else None

    def limit_axis(self, spec: IntermittentNetwork) -> Axis:
        lows, highs = zip(*spec.intervals, strict=True)
        return Axis("longest gap", max(highs), max(lows))

    def at_limit(self, spec: IntermittentNetwork, value: float) -> IntermittentNetwork:
        pairs = zip(spec.agents.items(), spec.intervals, strict=True)
        return spec.replace(
            agents={name: {**dict(agent), "interval": (low, value)} for (name, agent), (low, _) in pairs}
        )


KIND = IntermittentNetworkKind()
