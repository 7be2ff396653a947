"""Starting points from Riccati and Lyapunov equations at a middle gap."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ..kernel.time_bases import time_base
from ..numerics.floats import evaluated
from ..numerics.linear import Matrix, spectral_radius, square_root, symmetric
from .problem import Noise, Point, Problem


def _kalman(problem: Problem, noise: Noise, rate: float, position: float) -> Point | None:
    """The steady-state Kalman filter, shifted for the rate.

    With several pieces the covariance is that of the middle one, and each piece has its own gain.
    """
    count = len(problem.pieces)
    steps = [problem.move(i, low + position * (high - low)) for i in range(count) for low, high in [problem.bounds(i)]]
    parts = []
    for index, gap in steps:
        piece, shift = problem.pieces[index], math.exp(rate * gap)
        X, _, V = problem.terms((index, gap))
        Q = piece.noise(noise.process, max(gap, 0.05 * problem.longest))
        left, out = piece.left, piece.out
        parts.append((shift * X, shift * V, left @ Q @ left.T, left @ Q @ out.T, out @ Q @ out.T + noise.measurement))
    X, V, Q, cross, R = parts[count // 2]
    try:
        covariance = _riccati(X, V, Q, cross, R)
        if covariance is None:
            return None
        used = np.array([np.abs(piece.out).sum(axis=1) > 0 for piece in problem.pieces])
        if count > 1 and used.sum(axis=0).max() == 1:
            gains = [np.linalg.solve(V @ covariance @ V.T + R, V @ covariance @ X.T + S.T).T for X, V, _, S, R in parts]
            L = sum(gain * mask for gain, mask in zip(gains, used, strict=True))
        else:
            L = np.linalg.solve(V @ covariance @ V.T + R, V @ covariance @ X.T + cross.T).T
        # A singular jump leaves some state with no error at all, which would be no scale for it.
        floor = 1e-6 * covariance.diagonal().max() * (covariance.diagonal() <= 1e-30 * covariance.diagonal().max())
        L = np.asarray(L) * (1 if problem.free is None else problem.free)
        return Point(L, _inverse_factor(covariance + np.diag(floor + 1e-300)), proposed_by="Riccati equation")
    except (np.linalg.LinAlgError, ValueError):
        return None


def _riccati(X: Matrix, V: Matrix, Q: Matrix, cross: Matrix, R: Matrix) -> Matrix | None:
    """Σ = X Σ Xᵀ + Q − (X Σ Vᵀ + S)(V Σ Vᵀ + R)⁻¹(·)ᵀ by the doubling algorithm.

    SciPy's `solve_discrete_are` gives seeds that are no better, and takes 7 to 8 times as long at 100 and 200 states.
    """
    direct = np.linalg.solve(R, cross.T).T
    A, G, H = (X - direct @ V).T, V.T @ np.linalg.solve(R, V), symmetric(Q - direct @ cross.T)
    H = H + 1e-12 * np.diag(np.diag(Q))
    for _ in range(50):
        solved = np.linalg.solve(np.eye(len(A)) + G @ H, np.hstack([A, G]))
        moved, seen = solved[:, : len(A)], solved[:, len(A) :]
        added = symmetric(A.T @ H @ moved)
        A, G, H = A @ moved, symmetric(G + A @ seen @ A.T), H + added
        if not np.isfinite(H).all():
            return None
        if (np.abs(np.diag(added)) <= 1e-12 * np.abs(np.diag(H))).all():
            return H
    return None


def _inverse_factor(covariance: Matrix) -> Matrix:
    """R with Rᵀ R = covariance⁻¹, the covariance being kept away from singular."""
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return (vectors / np.sqrt(np.maximum(values, 1e-11))).T / sizes


def plain_noise(problem: Problem, *, user_units: bool, measurement: float = 0.1) -> Noise:
    """Noise of one size on every state, in the user's units or in balanced ones."""
    right = problem.pieces[0].right
    spread = right / problem.scales * np.exp(np.log(problem.scales).mean()) if user_units else right
    process = spread @ spread.T
    seen = sum(np.einsum("ij,jk,ik->i", piece.out, process, piece.out) for piece in problem.pieces)
    return Noise(
        process * time_base(problem.dt).unit / problem.longest, np.diag(measurement * np.where(seen, seen, 1.0))
    )


def kalman_seed(problem: Problem, noise: Noise, rate: float, position: float = 0.5) -> Point | None:
    point = _kalman(problem, noise, rate, position)
    if point is None or not (np.isfinite(point.L).all() and np.isfinite(point.R).all()):
        return None
    return problem.rated(point)


def design_seeds(problem: Problem, rate: float, *, user_units: bool) -> Iterator[Point]:
    """Kalman filters of rising eagerness. Those for noise in the user's units keep the peak error low."""
    for measurement, shift, position in ((0.1, 1.2, 0.5), (1e-3, 2.0, 0.5), (10.0, 1.5, 0.5), (0.1, 1.05, 0.85)):
        noise = plain_noise(problem, user_units=user_units, measurement=measurement)
        if (point := kalman_seed(problem, noise, shift * rate, position)) is not None:
            yield point


def gentle_seeds(problem: Problem, rate: float) -> Iterator[Point]:
    """Kalman filters for ever less noisy samples. The first ones do little more than the rate needs."""
    for measurement, shift in ((1e5, 1.05), (1e3, 1.2), (30.0, 1.2)):
        noise = plain_noise(problem, user_units=True, measurement=measurement)
        if (point := kalman_seed(problem, noise, shift * rate)) is not None:
            yield point


def lyapunov_seeds(problem: Problem, L: Matrix, rate: float) -> Iterator[Point]:
    """Norms in which the map contracts at one gap, for a gain that is given."""
    for position in (0.5, 0.9):
        index = min(int(position * len(problem.pieces)), len(problem.pieces) - 1)
        low, high = problem.bounds(index)
        gap = low + position * (high - low)
        M = evaluated(problem.pieces[index].closed(L), gap)
        if math.isfinite(radius := spectral_radius(M)):
            ceiling = max(min(math.exp(-rate * gap), radius**0.5 if radius else 1e-3), radius * 1.001, 1e-3)
            factor = lyapunov_factor(M / ceiling)
            if np.isfinite(factor).all():
                yield problem.rated(Point(L, factor, proposed_by="Lyapunov equation"))
    yield problem.rated(Point(L, np.eye(problem.n), proposed_by="balancing"))


def lyapunov_matrix(F: Matrix, rate: float, weight: float = 1.0) -> Matrix:
    """P with He(P (F + rate)) = −weight·I in the coordinates that balance F."""
    F, (scale, _) = scipy.linalg.matrix_balance(F, permute=False, separate=True)
    P = scipy.linalg.solve_continuous_lyapunov((F + rate * np.eye(len(F))).T, -weight * np.eye(len(F)))
    return symmetric(P / np.outer(scale, scale))


def lyapunov_factor(M: Matrix, Q: Matrix | None = None) -> Matrix:
    """R with RᵀR = Σ (Mᵀ)ᵏ Q Mᵏ, by doubling on the factor."""
    R = np.eye(len(M)) if Q is None else square_root(Q).T
    for _ in range(40):
        moved = R @ M
        if not np.isfinite(moved).all():
            return moved
        R, M = scipy.linalg.qr(np.vstack([R, moved]), mode="r")[0][: len(M)], M @ M
        if np.abs(M).max() < 1e-8:
            break
    return R
