"""`intermittent-network`: Li, Phillips and Sanfelice's distributed observer with a timer per agent."""

from __future__ import annotations

from ...numerics.search import Search
from ..base import Refutation, broken_by
from ..network import NetworkKind
from . import certificate, dynamics, observer, schedules, simulate
from .spec import Certificate, Gains, IntermittentNetwork, NoiseGuarantee


class IntermittentNetworkKind(NetworkKind[IntermittentNetwork, Gains, Certificate]):
    name = "intermittent-network"
    spec_type, gains_type, certificate_type, guarantee_type = IntermittentNetwork, Gains, Certificate, NoiseGuarantee
    check = staticmethod(certificate.check)
    overshoot = staticmethod(certificate.overshoot)
    observer = staticmethod(observer.observer)
    simulate = staticmethod(simulate.simulate)
    common_gaps = staticmethod(dynamics.common_gaps)
    graph = staticmethod(schedules.lockstep)
    worst_transient = staticmethod(schedules.worst_transient)
    worst_timing = staticmethod(schedules.slowest)

    def update_law(self, spec: IntermittentNetwork, gains: Gains) -> str:
        return (
            "xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events "
            "eta_i+ = sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)"
        )

    def refute(self, spec: IntermittentNetwork, gains: Gains, rate: float, search: Search) -> Refutation | None:
        found = schedules.breaking(spec, gains, rate, search)
        return broken_by(*found, rate) if found else None


KIND = IntermittentNetworkKind()
