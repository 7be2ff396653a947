"""The Kalman filter's covariance on a sensor's usual gaps. No proof rests on it: it guides designs and starts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..numerics.discretisation import Discretisation
from ..numerics.linear import Matrix, symmetric
from ..numerics.scaling import row_sizes, state_scales
from .arithmetic import FLOAT
from .attained import Stretch
from .sensing import Sensed, Sensor

_VAGUE = 1e6  # a variance that says nothing, over that of a sample
_EXACT = 1e-10  # and one that stands in for a noise of 0


def _level(plant: Sensed) -> tuple[Matrix, float]:
    """Balanced variances of the states, and the factor on them that is about as large as the noise."""
    scales = state_scales(plant.A, np.vstack([sensor.C for sensor in plant.sensors]), plant.time)
    levels = [(own.R.diagonal() / row_sizes(own.C * scales) ** 2).max() for own in plant.sensors]
    return np.diag(scales**2), float(max(levels) or (plant.W.diagonal() * plant.time / scales**2).max() or 1.0)


def invertible_noise(plant: Sensed, sensor: Sensor) -> Matrix:
    unit, level = _level(plant)
    least = _EXACT * level * row_sizes(sensor.C * np.sqrt(unit.diagonal())) ** 2
    return sensor.R + np.diag(np.maximum(_EXACT * sensor.R.diagonal(), least * (sensor.R.diagonal() == 0)))


class Listening:
    """What time does to the covariance while these sensors deliver what they usually do, spread evenly."""

    def __init__(self, plant: Sensed, sensors: Sequence[Sensor]) -> None:
        self._flow, self._step = Discretisation(plant.A, plant.W), min((own.usual for own in sensors), default=math.inf)
        rates = [own.C.T @ np.linalg.solve(invertible_noise(plant, own), own.C) / own.usual for own in sensors]
        self._information = np.sum(rates, axis=0) if rates else None

    def __call__(self, duration: float) -> Stretch:
        doublings = math.ceil(math.log2(max(duration / self._step, 1.0)))
        E, Q = self._flow.at(step := duration / 2**doublings)
        total = Stretch(E, None, Q)
        if self._information is not None:
            total = total.then(Stretch(np.eye(len(E)), self._information * step, 0 * E), FLOAT)
        for _ in range(doublings):
            total = total.then(total, FLOAT)
        return total


def usual_covariance(plant: Sensed, gaps: int = 64) -> Matrix:
    """After so many usual gaps of the slowest sensor, from a start about which nothing is known."""
    (unit, level), stretch = _level(plant), Listening(plant, plant.sensors)(max(own.usual for own in plant.sensors))
    covariance = _VAGUE * level * unit
    for _ in range(gaps):
        covariance = symmetric(stretch.applied(covariance))
    return covariance
