"""The ordinary time-varying Kalman filter, discretised exactly for each gap."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.linear import Matrix, Vector
from ..numerics.recursions import joseph, kalman_gains, riccati
from .sensors import Rows, SensorObserver, State, Steps

UNKNOWN_START = 100.0  # an error about which nothing is known is taken to be this many times a usual one


def masked(C: Matrix, R: Matrix, present: Matrix) -> tuple[Matrix, Matrix]:
    """C and R for each row. An absent output sees nothing, and has a noise of 1 that is tied to no other."""
    return C * present[:, :, None], np.where(present[:, :, None] & present[:, None], R, np.eye(len(C)))


class KalmanFilter(SensorObserver):
    """It starts from the covariance P0, and updates it in Joseph's form.

    With `start_is_known`, P0 is the covariance of a given first estimate, and may be small.
    """

    def __init__(self, *shared: Any, P0: Matrix, start_is_known: bool = False) -> None:
        super().__init__(*shared)
        self.P0 = P0
        self._start_is_known = start_is_known

    def _placed(self, state: State, outputs: Vector, row: Vector) -> tuple[State, Matrix, Vector]:
        """Where a sample places the estimate, nothing that was known of the first one holds any more."""
        state, K, new = super()._placed(state, outputs, row)
        if self._start_is_known and state.P is not None:
            state = state._replace(P=state.P + UNKNOWN_START**2 * K @ self.noise(row)[np.ix_(new, new)] @ K.T)
        return state, K, new

    def _first_covariance(self) -> Matrix | None:
        return self.P0

    def _corrected(self, state: State, outputs: Vector, row: Vector) -> State:
        z, C, R = state.z.copy(), self.C[outputs], self.noise(row)[outputs][:, outputs]
        assert state.P is not None
        K = kalman_gains(state.P, C, R)
        z[: len(K)] += K.dot(row[outputs] - self.predicted[outputs].dot(z))
        return State(z, joseph(state.P, K, C, R), *state[2:])

    def _steps(self, state: State, rows: Rows) -> Steps:
        assert state.P is not None and rows.Q is not None
        X, K = riccati(rows.F, rows.Q, *masked(self.C, rows.R, rows.present), state.P)
        return Steps(K, X, lambda _: None)
