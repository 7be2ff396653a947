"""`intermittent-network`: Li, Phillips and Sanfelice's distributed observer with a timer per agent."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...model.disturbances import largest_outputs, spread
from ...model.outcome import Guarantee
from ...numerics.search import Search
from ...simulation.assumed import RowCheck, limits_by_channel
from ..base import Display, Types
from ..network import NetworkKind, drawing
from ..witnesses import accuracy_found
from . import certificate, dynamics, observer, simulate, timings
from .spec import Certificate, Gains, IntermittentNetwork, NoiseGuarantee

_GAPS_TO_SETTLE = 300  # so that the start has died away in the second half of a run


def _noisy_duration(spec: IntermittentNetwork) -> float | None:
    return _GAPS_TO_SETTLE * spec.longest if spec.is_bounded else None


class IntermittentNetworkKind(NetworkKind[IntermittentNetwork, Gains, Certificate]):
    name = "intermittent-network"
    types = Types(IntermittentNetwork, Gains, Certificate, NoiseGuarantee)
    display = Display[IntermittentNetwork, Gains](drawing, noisy_duration=_noisy_duration)
    check = staticmethod(certificate.check)
    overshoot = staticmethod(certificate.overshoot)
    observer = staticmethod(observer.observer)
    simulate = staticmethod(simulate.simulate)
    common_gaps = staticmethod(dynamics.common_gaps)
    timings = staticmethod(timings.timings)

    def update_law(self, spec: IntermittentNetwork, gains: Gains) -> str:
        return (
            "xhat_i' = A xhat_i + eta_i and eta_i' = h_i eta_i, from eta_i = 0; at agent i's own events "
            "eta_i+ = sum_k K_ik (y_k - C_k xhat_k) + gamma sum_k a_ik (xhat_k - xhat_i)"
        )

    def details(self, spec: IntermittentNetwork, gains: Gains, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        accuracy = accuracy_found(self, spec, gains, guarantee, search)
        return {"accuracy": accuracy} if accuracy else {}

    def log_checks(self, spec: IntermittentNetwork, gains: Gains) -> list[RowCheck]:
        if (bounds := spec.bounds) is None or bounds.state is None:
            return []
        C = np.vstack(spec.sensors)
        largest = largest_outputs(C, bounds, spec.plant.tolerance) + spread(bounds.measurement, len(C))
        return limits_by_channel(spec.output_names, 0, largest, "bounds.state")


KIND = IntermittentNetworkKind()
