"""x̂' = A x̂ + B u, and x̂⁺ = x̂ + L (y − C x̂ − D u) at a sample. The input is held from row to row.

L is fixed, or the Kalman filter's.
"""

from __future__ import annotations

from ...simulation.fixed_gains import FixedGains
from ...simulation.kalman import KalmanFilter
from ...simulation.sensors import SensorObserver
from .clocks import as_dated
from .gains import Gains
from .sections import sized
from .spec import Sporadic


def observer(spec: Sporadic, gains: Gains) -> SensorObserver:
    plant, (B, _, D) = as_dated(spec).sensed(gains, outages=True), spec.matrices
    shared = plant, B, D, sum(spec.output_names.values(), ()) + spec.input_names, spec.plant.state_names, spec.wraps
    initial = spec.initial_covariance
    if spec.is_kalman:
        return KalmanFilter(*shared, P0=sized(gains.P0, len(plant.A)), start_is_known=initial is not None)
    return FixedGains(*shared, placed_once=spec.has_plain_form(gains), initial_covariance=initial)
