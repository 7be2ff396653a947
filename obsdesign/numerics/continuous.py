"""Continuous-time Riccati gains and the H∞ norm."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .linear import Matrix, abscissa, norm
from .scaling import row_sizes


def riccati_gain(A: Matrix, C: Matrix, rate: float, speed: float) -> tuple[Matrix, Matrix] | None:
    """L that puts the eigenvalues of A − L C left of −rate, and Σ with He((A − L C + rate) Σ) ≺ 0.

    `speed` is about the eigenvalue that a measured integrator gets.
    """
    sizes = row_sizes(C)
    unit, shifted = C / sizes[:, None], (A + rate * np.eye(len(A))) / speed
    try:
        covariance = scipy.linalg.solve_continuous_are(shifted.T, unit.T, np.eye(len(A)), np.eye(len(C)))
    except (np.linalg.LinAlgError, ValueError):
        return None
    L = speed * covariance @ unit.T / sizes
    return (L, covariance) if np.isfinite(L).all() and abscissa(A - L @ C) < -rate else None


def h_infinity(A: Matrix, B: Matrix, C: Matrix) -> float:
    """The peak of ‖C (sI − A)⁻¹ B‖ on the imaginary axis (Bruinsma and Steinbuch); infinite if A is unstable."""
    if abscissa(A) >= 0:
        return math.inf

    def size(frequency: float) -> float:
        return float(np.linalg.norm(C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B), 2))

    peak = max(map(size, [0.0, *np.abs(np.linalg.eigvals(A))]))
    for _ in range(30 if peak else 0):
        level = peak * (1 + 1e-8)
        hamiltonian = np.block([[A, B @ B.T / level], [-C.T @ C / level, -A.T]])
        values = np.linalg.eigvals(hamiltonian)
        crossings = np.sort(values.imag[np.abs(values.real) < 1e-7 * norm(hamiltonian)])
        higher = max(map(size, (crossings[1:] + crossings[:-1]) / 2), default=0.0)
        if higher <= level:
            break
        peak = higher
    return peak
