"""How to simulate a spec that is about accuracy, so that the run shows it."""

from __future__ import annotations

import numpy as np

from .gains import Gains
from .spec import Sporadic

_TIME_CONSTANTS = 8.0  # for the start to die away, and as long again to look at
_LEAST_GAPS = 30  # of the slowest sensor
_MOST_SAMPLES = 4000


def noisy_duration(spec: Sporadic) -> float | None:
    """None unless the spec's own simulation draws noise to show the standard deviations."""
    quiet = spec.noise is None or getattr(spec.simulation, "noise", None) is False
    if quiet or not (spec.sensors or spec.is_kalman or spec.goal.std):
        return None
    plant = spec.sensed()
    information = sum(own.C.T @ np.linalg.pinv(own.R) @ own.C / own.longest for own in plant.sensors)
    # The poles of the Kalman–Bucy filter that gets as much information per unit of time.
    rates = np.abs(np.linalg.eigvals(np.block([[plant.A.T, -information], [-plant.W, -plant.A]])).real)
    settled = _TIME_CONSTANTS / max(float(rates.min()), 1e-9 / spec.time_scale)
    most = _MOST_SAMPLES / sum(2 / (own.shortest + own.longest) for own in plant.sensors)
    return max(min(max(settled, _LEAST_GAPS * spec.time_scale), most), 2 * spec.time_scale)


def with_kalman_filter(spec: Sporadic) -> Sporadic:
    """With no P0 it starts from no error, as a witness against goal.std does."""
    return spec.replace(method="kalman", goal={"std": spec.goal.std}, gains=Gains())
