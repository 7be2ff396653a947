"""The bounded disturbances and the model's error in one simulated run."""

from __future__ import annotations

import math

import numpy as np

from ...numerics.linear import Vector
from .sections import spread
from .spec import Sporadic

_HELD_GAPS = 3.0  # how long a disturbance keeps its sign, on average


class Disturbances:
    """Each stays at one of its bounds for a while. The true matrices are at a random corner of their tolerances."""

    def __init__(self, spec: Sporadic, rng: np.random.Generator, *, active: bool) -> None:
        self._rng, self._hold, self.G = rng, _HELD_GAPS * spec.time_scale, spec.noise_input[:, : None if active else 0]
        (self.B, self.C, _), self.A, tolerance = spec.matrices, spec.plant.A, spec.plant.tolerance
        for key, M in tolerance if tolerance and active else ():
            if M is not None:
                setattr(self, key, (own := getattr(self, key)) + M * rng.choice([-1, 1], own.shape))
        self._w = self._signed(spread(spec.bounds.process if spec.bounds and active else None, self.G.shape[1]))
        self._sizes = np.concatenate([spread(own.bound, len(own.C)) for own in spec.all_sensors.values()]) * active
        self._v = self._signed(self._sizes)

    def _signed(self, sizes: Vector) -> Vector:
        return sizes * self._rng.choice([-1, 1], len(sizes)) if sizes.any() else sizes

    def process(self, duration: float) -> Vector:
        """Its value for the next stretch of time."""
        for signal in (self._w, self._v):
            if signal.any():
                signal[self._rng.random(len(signal)) < -math.expm1(-duration / self._hold)] *= -1
        return self._w

    @property
    def measurement(self) -> Vector:
        return self._v
