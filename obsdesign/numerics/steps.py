"""A plant that moves in steps of length dt, behind the interface of one that flows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..kernel.time_bases import nearest_step
from .exponential import Flow
from .linear import Matrix, Vector


def joined_steps(ranges: Sequence[tuple[float, float]], dt: float) -> list[tuple[float, float]]:
    """Rising ranges of whole steps, with neighbours joined."""
    found: list[tuple[float, float]] = []
    for low, high in ((nearest_step(low, dt), nearest_step(high, dt)) for low, high in ranges):
        found.append((found.pop()[0] if found and low < found[-1][1] + 1.5 * dt else low, high))
    return found


class Powers:
    """Aᵏ, and the noise Σ Aʲ W Aʲᵀ that k steps add, for the k nearest to each time."""

    def __init__(self, A: Matrix, dt: float, W: Matrix | None = None) -> None:
        self._dt, self._rungs = dt, [(A, W)]

    def _rung(self, level: int) -> tuple[Matrix, Matrix | None]:
        while len(self._rungs) <= level:
            F, Q = self._rungs[-1]
            self._rungs.append((F @ F, Q if Q is None else Q + F @ Q @ F.T))
        return self._rungs[level]

    def stacks(self, times: Vector) -> tuple[Matrix, Matrix]:
        counts, which = np.unique(np.minimum(np.rint(times / self._dt), 2.0**62).astype(np.int64), return_inverse=True)
        F = np.tile(np.eye(len(self._rungs[0][0])), (len(counts), 1, 1))
        Q = 0 * F
        for level in range(int(counts.max()).bit_length()):
            (step, added), own = self._rung(level), (counts >> level) % 2 == 1
            F[own] = step @ F[own]
            if added is not None:
                Q[own] = step @ Q[own] @ step.T + added
        return F[which], Q[which]

    def stack(self, times: Vector) -> Matrix:
        return self.stacks(times)[0]

    def __call__(self, time: float) -> Matrix:
        return np.linalg.matrix_power(self._rungs[0][0], round(time / self._dt))

    def apply(self, z: Vector, time: float) -> Vector:
        count = round(time / self._dt)
        for level in range(count.bit_length()):
            z = self._rung(level)[0].dot(z) if count >> level & 1 else z
        return z.copy()


def flow_of(A: Matrix, dt: float | None) -> Flow | Powers:
    return Flow(A) if dt is None else Powers(A, dt)


def drift(A: Matrix, dt: float | None) -> Matrix:
    """The change of the state per unit of time."""
    return A if dt is None else (A - np.eye(len(A))) / dt


def poles(A: Matrix, dt: float | None) -> Vector:
    """As rates: a step multiplies each mode by exp(pole · dt)."""
    values = np.linalg.eigvals(A).astype(complex)
    return values if dt is None else np.log(np.where(values == 0, 1e-300, values)) / dt
