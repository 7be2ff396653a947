"""How to simulate a spec that is about accuracy, so that the run shows it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.steps import drift
from .gains import Gains
from .spec import Sporadic

_TIME_CONSTANTS = 8.0  # for the start to die away, and as long again to look at
_LEAST_GAPS = 30  # of the slowest sensor
_BOUNDED_GAPS = 100
_MOST_SAMPLES = 4000


def shows_peaks(spec: Sporadic) -> bool:
    """Whether the spec's own simulation draws bounded disturbances. Where it draws noise, it does not."""
    asked = getattr(spec.simulation, "noise", None)
    noisy = spec.noise is not None and (asked or spec.sensors or spec.goal.std)
    return spec.is_bounded and asked is not False and not noisy


def noisy_duration(spec: Sporadic) -> float | None:
    """None unless the spec's own simulation draws noise or disturbances, to show the figures by state."""
    quiet = spec.noise is None or getattr(spec.simulation, "noise", None) is False
    if quiet or not (spec.sensors or spec.is_kalman or spec.goal.std):
        return _BOUNDED_GAPS * spec.time_scale if shows_peaks(spec) else None
    plant = spec.sensed()
    information = sum(own.C.T @ np.linalg.pinv(own.R) @ own.C / own.longest for own in plant.sensors)
    # The poles of the Kalman–Bucy filter that gets as much information per unit of time.
    A, W = drift(plant.A, plant.dt), plant.W / plant.time_base.unit
    rates = np.abs(np.linalg.eigvals(np.block([[A.T, -information], [-W, -A]])).real)
    settled = _TIME_CONSTANTS / max(float(rates.min()), 1e-9 / spec.time_scale)
    most = _MOST_SAMPLES / sum(2 / (own.shortest + own.longest) for own in plant.sensors)
    return max(min(max(settled, _LEAST_GAPS * spec.time_scale), most), 2 * spec.time_scale)


def with_kalman_filter(spec: Sporadic) -> Sporadic:
    """With no P0 it starts from no error, as a witness against goal.std does."""
    return spec.replace(method="kalman", goal={"std": spec.goal.std}, gains=Gains(), **_without_fixed_keys(spec))


def _without_fixed_keys(spec: Sporadic) -> dict[str, Any]:
    sensors = {name: {**dict(own), "bound": None} for name, own in (spec.sensors or {}).items()} or None
    plant = {**dict(spec.plant), "tolerance": None}
    return {"plant": plant, "sensors": sensors, **dict.fromkeys(("bounds", "gain_pattern", "gain_steps"))}
