"""The ordinary time-varying Kalman filter, discretised exactly for each gap."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics.discretisation import Discretisation
from ..numerics.linear import Matrix, Vector, block_diagonal
from .sensors import SensorObserver, State


class _Whitened(NamedTuple):
    """`whitening` turns these outputs into some with independent noises of variance 1. Each has its row c and cᵀ."""

    outputs: Vector
    whitening: Matrix
    rows: list[tuple[Matrix, Matrix]]


class KalmanFilter(SensorObserver):
    """Its memory is the covariance P of z, in which the input has no uncertainty.

    Outputs are taken one at a time, so that no matrix is inverted, and P is updated in Joseph's form.
    """

    def __init__(self, *shared: Any, W: Matrix, P0: Matrix) -> None:
        super().__init__(*shared)
        padding = (0, len(self.generator) - len(W))
        self._discretised, self._P0 = Discretisation(self.generator, np.pad(W, padding)), np.pad(P0, padding)
        self._R, self._I = block_diagonal(*(sensor.R for sensor in self.sensors)), np.eye(len(self.generator))

    @property
    def footprint(self) -> int:
        return self._P0.size

    def covariance(self, state: State) -> Matrix:
        return np.array(state.memory[: len(self.estimates), : len(self.estimates)])

    def _first_memory(self) -> Matrix:
        return self._P0

    def _motion(self, duration: float) -> tuple[Matrix, Matrix]:
        return self._discretised.at(duration)

    def _motions(self, durations: Vector) -> Sequence[tuple[Matrix, Matrix]]:
        return self._discretised.each(durations)

    def _moved(self, z: Vector, P: Matrix, motion: tuple[Matrix, Matrix], duration: float) -> tuple[Vector, Matrix]:
        F, Q = motion
        return F.dot(z), F.dot(P).dot(F.T) + Q

    def _plan(self, outputs: Vector) -> _Whitened:
        whitening = np.linalg.inv(np.linalg.cholesky(self._R[np.ix_(outputs, outputs)]))
        return _Whitened(outputs, whitening, [(c[None], c[:, None]) for c in whitening @ self.predicted[outputs]])

    def _corrected(self, z: Vector, P: Matrix, plan: _Whitened, row: Vector) -> tuple[Vector, Matrix]:
        for y, (c, transposed) in zip(plan.whitening.dot(row[plan.outputs]).tolist(), plan.rows, strict=True):
            K = P.dot(transposed)
            K /= c.dot(K).item() + 1.0
            M = self._I - K.dot(c)
            z, P = z + K.ravel() * (y - c.dot(z).item()), M.dot(P).dot(M.T) + K.dot(K.T)
        return z, P
