"""The Kalman filter's covariance on a sensor's usual gaps. No proof rests on it: it guides designs and starts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..model.sampled import SampledSystem, Sensor
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, symmetric
from ..numerics.scaling import row_sizes
from .attained import RiccatiMap

_VAGUE = 1e6  # a variance that says nothing, over that of a sample
_EXACT = 1e-10  # and one that stands in for a noise of 0


def _level(plant: SampledSystem) -> tuple[Matrix, float]:
    """Balanced variances of the states, and the factor on them that is about as large as the noise."""
    scales = plant.scales
    levels = [(own.R.diagonal() / row_sizes(own.C * scales) ** 2).max() for own in plant.sensors]
    return np.diag(scales**2), float(max(levels) or (plant.W.diagonal() / plant.per_gap / scales**2).max() or 1.0)


def invertible_noise(plant: SampledSystem, sensor: Sensor) -> Matrix:
    unit, level = _level(plant)
    least = _EXACT * level * row_sizes(sensor.C * np.sqrt(unit.diagonal())) ** 2
    return sensor.R + np.diag(np.maximum(_EXACT * sensor.R.diagonal(), least * (sensor.R.diagonal() == 0)))


class Listening:
    """What time does to the covariance while these sensors deliver what they usually do, spread evenly."""

    def __init__(self, plant: SampledSystem, sensors: Sequence[Sensor]) -> None:
        self._flow, self._step = plant.discretised(), min((own.usual for own in sensors), default=math.inf)
        self._dt = plant.dt
        rates = [own.C.T @ np.linalg.solve(invertible_noise(plant, own), own.C) / own.usual for own in sensors]
        self._information = np.sum(rates, axis=0) if rates else None

    def __call__(self, duration: float) -> RiccatiMap:
        if self._information is None:
            E, Q = self._flow.at(duration)
            return RiccatiMap(E, None, Q)
        single = duration <= self._step * (1 + 1e-9)
        count = 1 if single else round(duration / self._dt) if self._dt else math.ceil(duration / self._step)
        (E, Q), identity = self._flow.at(duration / count), np.eye(len(self._information))
        total = RiccatiMap(identity, None, 0 * E)
        part = RiccatiMap(E, None, Q).then(RiccatiMap(identity, self._information * duration / count, 0 * E), FLOAT)
        while count:
            total = total.then(part, FLOAT) if count % 2 else total
            part, count = part.then(part, FLOAT) if count > 1 else part, count // 2
        return total


def usual_covariance(plant: SampledSystem, gaps: int = 64) -> Matrix:
    """After so many usual gaps of the slowest sensor, from a start about which nothing is known."""
    (unit, level), stretch = _level(plant), Listening(plant, plant.sensors)(max(own.usual for own in plant.sensors))
    covariance = _VAGUE * level * unit
    for _ in range(gaps):
        covariance = symmetric(stretch.applied(covariance))
    return covariance
