"""`sampled-network`: Wang, Pan and Guay's distributed observer with a common irregular sampling."""

from __future__ import annotations

import functools
from typing import Any

from ...model.outcome import Guarantee
from ...numerics.search import GiveUp, Search
from ...search.objectives import Decay, Objective, Overshoot
from ...search.timings import Paths
from ..base import Display, Refutation, Timings, Types
from ..network import NetworkKind, drawing
from . import certificate, dynamics, observer, simulate
from .resonance import full_turn
from .spec import Certificate, Gains, SampledNetwork, TrackingGuarantee


def _published_bounds(spec: SampledNetwork, gains: Gains | None) -> dict[str, Any]:
    from . import paper

    try:
        return paper.bounds(spec, gains or paper.design(spec, spec.required_rate or 1e-3 / spec.timing.longest))
    except GiveUp as error:
        return {"refused": str(error)}


class SampledNetworkKind(NetworkKind[SampledNetwork, Gains, Certificate]):
    name = "sampled-network"
    types = Types(SampledNetwork, Gains, Certificate, TrackingGuarantee)
    display = Display[SampledNetwork, Gains](drawing, published_bounds=_published_bounds)
    check = staticmethod(certificate.check)
    overshoot = staticmethod(certificate.overshoot)
    observer = staticmethod(observer.observer)
    simulate = staticmethod(simulate.simulate)

    def update_law(self, spec: SampledNetwork, gains: Gains) -> str:
        law = (
            "xhat_i' = A xhat_i + L_i (y_i - C_i xhat_i)(t_k) + gamma M_i sum_j a_ij (xhat_j - xhat_i)(t_k), "
            "with t_k the latest sample, and no correction before the first"
        )
        return law + "; each follower has u_i = K_xi xi_i + K_x xhat_i" if gains.feedback else law

    def common_gaps(self, spec: SampledNetwork) -> list[tuple[float, float]]:
        return spec.timing.gaps

    def timings(self, spec: SampledNetwork, gains: Gains, objective: Objective) -> Timings:
        if not isinstance(objective, Decay | Overshoot):
            return Timings()
        return Timings([Paths(functools.partial(dynamics.graph, spec, gains), spec.time_scale)])

    def obstruction(self, spec: SampledNetwork, rate: float, search: Search) -> Refutation | None:
        return super().obstruction(spec, rate, search) or full_turn(spec)

    def details(self, spec: SampledNetwork, gains: Gains, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        return {"published": _published_bounds(spec, gains)} if spec.method == "paper" else {}


KIND = SampledNetworkKind()
