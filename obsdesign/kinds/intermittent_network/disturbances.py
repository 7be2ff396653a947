"""The bounded disturbances and the model's error in one simulated run."""

from __future__ import annotations

import math

import numpy as np

from ...model.disturbances import Tolerance, spread
from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, Vector
from .spec import IntermittentNetwork, NetworkBounds

_HELD_GAPS = 10.0  # how long a disturbance keeps its sign, on average; a network takes several gaps to respond


class Bounded:
    """Each stays at one of its bounds for a while. The true matrices are at a random corner of their tolerances.

    Row i of `on_outputs` and of `on_estimates` is what the links add to all that agent i receives.
    """

    def __init__(self, spec: IntermittentNetwork, A: Matrix, rng: np.random.Generator) -> None:
        bounds, tolerance, n = spec.bounds or NetworkBounds(), spec.plant.tolerance or Tolerance(), len(A)
        names, outputs, p = list(spec.agents), spec.output_slices, len(spec.output_names)
        G = np.eye(n) if spec.plant.G is None else spec.plant.G
        self._rng, self._hold = rng, _HELD_GAPS * spec.time_scale
        on_outputs, on_estimates = np.zeros((len(names), p)), np.zeros((len(names), len(names) * n))
        for i, k in zip(*np.nonzero(spec.adjacency), strict=True):
            link = bounds.link(names[i], names[k])
            on_outputs[i, outputs[k]] = spread(link.measurement, outputs[k].stop - outputs[k].start)
            on_estimates[i, k * n : (k + 1) * n] = spread(link.estimate, n)
        sizes = (spread(bounds.process, G.shape[1]), spread(bounds.measurement, p), on_outputs, on_estimates)
        self._signals = [self._signed(size, size.shape) for size in sizes]
        self._w, self._v, self.on_outputs, self.on_estimates = self._signals
        self._wrong_C = self._signed(tolerance.C, (p, n))
        self._flow = Flow(np.block([[A + self._signed(tolerance.A, A.shape), G], [np.zeros((len(G.T), n + len(G.T)))]]))

    def _signed(self, sizes: Matrix | None, shape: tuple[int, ...]) -> Matrix:
        return np.zeros(shape) if sizes is None else sizes * self._rng.choice([-1.0, 1.0], shape)

    def apply(self, x: Vector, duration: float) -> Vector:
        """The plant's state after this time."""
        for signal in self._signals:
            signal[self._rng.random(signal.shape) < -math.expm1(-duration / self._hold)] *= -1
        return self._flow.apply(np.append(x, self._w), duration)[: len(x)]

    def output_error(self, x: Vector) -> Vector:
        return self._wrong_C @ x + self._v
