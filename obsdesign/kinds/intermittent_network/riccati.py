"""The Wirtinger inequality as a Riccati equation in P, for given multipliers. It needs no solver."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...numerics.linear import Matrix, abscissa, block_diagonal, norm, symmetric
from .balanced import Balanced, Setting
from .spec import Certificate


def riccati_certificate(network: Balanced, setting: Setting, rate: float, slack: float) -> Certificate | None:
    size = len(network.A)
    F = network.loop(setting).generator(rate * np.eye(size))
    A, C, D = F[:size, :size], F[size:, :size], F[size:, size:]
    R = list(setting.D.swapaxes(1, 2) @ setting.D)
    S = [block * (u**2 + 1e-6) for block, u in zip(R, setting.u, strict=True)] if setting.u.any() else None
    whole_R, whole_S = block_diagonal(*R), block_diagonal(*S) if S else np.zeros(A.shape)
    allowance = whole_R * np.repeat(network.omegas(slack) ** 2, network.n)
    room = symmetric(allowance - 2 * whole_S @ D - D.T @ whole_R @ D)
    if np.linalg.eigvalsh(room)[0] <= 0 or (decay := -abscissa(A)) <= 0:
        return None
    inverse, cross = np.linalg.inv(room), C.T @ (whole_S + whole_R @ D)
    drift, cost = A - inverse @ cross.T, C.T @ whole_R @ C + cross @ inverse @ cross.T
    # The surplus on the diagonal makes the inequality strict; more of it gives a rounder P and less overshoot.
    for share in (0.3, 0.03, 1e-3, 1e-5):
        surplus = share * (min(decay, 1.0) ** 2 / norm(inverse) * np.eye(size) + 0.01 * cost)
        if (P := _smallest_solution(drift, inverse, cost + surplus)) is None:
            continue
        for _ in range(2):  # Newton steps: on a stiff plant the Schur form alone leaves too large a residual
            residual = P @ drift + drift.T @ P + P @ inverse @ P + cost + surplus
            P = symmetric(P - scipy.linalg.solve_continuous_lyapunov((drift + inverse @ P).T, residual))
        if np.linalg.eigvalsh(P @ drift + drift.T @ P + P @ inverse @ P + cost + surplus / 2)[-1] < 0:
            return network.wirtinger_certificate("riccati", P, R, S, slack)
    return None


def _smallest_solution(A: Matrix, G: Matrix, Q: Matrix) -> Matrix | None:
    """P with He(P A) + P G P + Q = 0, from the stable subspace of the Hamiltonian."""
    try:
        _, vectors, stable = scipy.linalg.schur(np.block([[A, G], [-Q, -A.T]]), sort="lhp")
        top, bottom = np.vsplit(vectors[:, : len(A)], 2)
        return symmetric(np.linalg.solve(top.T, bottom.T)) if stable == len(A) else None
    except np.linalg.LinAlgError:
        return None
