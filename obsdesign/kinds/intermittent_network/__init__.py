"""`intermittent-network`: Li, Phillips and Sanfelice's distributed observer with a timer per agent."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...kernel.arithmetic.base import Unproven
from ...model.disturbances import largest_outputs, spread
from ...model.outcome import Guarantee
from ...numerics.search import Search
from ...simulation.assumed import RowCheck, limits_by_channel
from ..base import Refutation, broken_by
from ..network import NetworkKind
from . import attained, certificate, dynamics, observer, schedules, simulate
from .spec import Certificate, Gains, IntermittentNetwork, NoiseGuarantee

_GAPS_TO_SETTLE = 300  # so that the start has died away in the second half of a run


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

    def details(self, spec: IntermittentNetwork, gains: Gains, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        claimed = getattr(guarantee, "peak", None)
        for state, goal in (spec.goal.peak or {}).items():
            if not claimed or state not in claimed or claimed[state] > goal:
                raise Unproven(f"the peak that it claims for `{state}` is not within goal.peak")
        if not claimed or len(spec.estimate_names) > attained.LARGEST or search.expired:
            return {}
        peaks = attained.peaks_found(spec, gains, guarantee.decay_rate or spec.default_rate, search)
        found = dict(zip(spec.state_names, peaks.tolist(), strict=True))
        for state, bound in claimed.items():
            if found[state] > bound:
                raise Unproven(f"the certificate passed, but disturbances take `{state}` to {found[state]:.5g}")
        return {"accuracy": {"peak_found": found}}

    def log_checks(self, spec: IntermittentNetwork, gains: Gains) -> list[RowCheck]:
        if (bounds := spec.bounds) is None or bounds.state is None:
            return []
        C = np.vstack(spec.sensors)
        largest = largest_outputs(C, bounds, spec.plant.tolerance) + spread(bounds.measurement, len(C))
        return limits_by_channel(spec.output_names, 0, largest, "bounds.state")

    def noisy_duration(self, spec: IntermittentNetwork) -> float | None:
        return _GAPS_TO_SETTLE * spec.longest if spec.is_bounded else None

    def refute(self, spec: IntermittentNetwork, gains: Gains, rate: float, search: Search) -> Refutation | None:
        found = schedules.breaking(spec, gains, rate, search)
        return broken_by(*found, rate) if found else None


KIND = IntermittentNetworkKind()
