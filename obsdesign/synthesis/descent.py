"""The first-order proposer: L-BFGS on a smoothed maximum of log σ(R M(v) R⁻¹) / v. A step costs n³."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..numerics.linear import Matrix, Vector
from ..numerics.minimise import minimise, soft_maximum
from ..numerics.search import Aim, Search
from .problem import FASTEST, SLOWEST, Move, Point, Problem, whitening

NAME = "first-order descent"
WORST_CONDITION = 1e6  # of R; P has its square, beyond which rounding hides any contraction

Cost = Callable[[Vector], tuple[float, Vector, float]]  # the smoothed value, its gradient, the true maximum


def descend(problem: Problem, start: Point, aim: Aim, search: Search, steps: list[Move], rounds: int) -> list[Point]:
    """Ever better points, until the aim is met or progress stops. Worst gaps are added to `steps`."""
    history, point, sharpness, stalls = [start], start, 10.0, 0
    goal = FASTEST / problem.longest if aim.fastest else aim.rate * 1.02 + SLOWEST / problem.longest
    for _ in range(rounds):
        best = history[-1].rate
        if best >= goal or search.expired:
            break
        search.report(f"descent: rate {best:.4g}")
        level = max(aim.rate, best) if aim.fastest else aim.rate
        enough = -math.inf if aim.fastest else -0.1 * aim.rate * problem.longest - 1e-3
        moved, gain = _round(problem, point, steps, level, sharpness, enough, search)
        if not moved.condition < WORST_CONDITION:
            break
        point = moved
        on_samples = _sampled_rate(problem, point, steps)
        rate, worst = problem.scan(point, on_samples - 0.003 * abs(on_samples))
        fresh = [step for step in worst if step not in steps]
        steps += fresh
        if rate > best:
            history.append(replace(point, rate=rate, proposed_by=NAME))
        if gain < 0.1 / sharpness and not (fresh and rate < on_samples - 0.3 / sharpness / problem.longest):
            scale = max(abs(rate), aim.rate, 1e-3 / problem.longest) * problem.longest
            stalls += 1 if sharpness * scale > 1500 else 0
            sharpness *= 1 if stalls else 3
            if stalls >= 2:
                break
    return history


def _sampled_rate(problem: Problem, point: Point, steps: Sequence[Move]) -> float:
    inverse, rates = np.linalg.inv(point.R), []
    for step in steps:
        X, U, V = problem.terms(step)
        M = X - (point.L if U is None else U @ point.L) @ V
        size = float(np.linalg.norm(point.R @ M @ inverse, 2))
        rate = -math.log(max(size, 1e-300)) / max(step[1], 1e-6 * problem.longest)
        rates.append(rate - point.rounding / max(step[1], 0.01 * problem.longest))
    return min(rates)


def _round(
    problem: Problem, point: Point, steps: Sequence[Move], rate: float, sharpness: float, enough: float, search: Search
) -> tuple[Point, float]:
    """Up to a hundred steps in the coordinates where the point's P is the identity; and what they gained."""
    n, p, inverse = problem.n, problem.p, np.linalg.inv(point.R)
    terms = [problem.terms(step) for step in steps]
    X = np.array([point.R @ (X - (point.L if U is None else U @ point.L) @ V) @ inverse for X, U, V in terms])
    S = whitening([V @ inverse for _, _, V in terms])
    V = np.array([S @ V @ inverse for _, _, V in terms])
    U = None if problem.convex else np.array([point.R @ U @ inverse for _, U, _ in terms]) / problem.longest
    weights = problem.longest / np.array([problem.weight(step) for step in steps])
    cost = _cost(X, U, V, weights, rate * np.array([gap for _, gap in steps]), sharpness)
    cost = _with_rounding(cost, point, point.rounding * min(weights.max(), 100.0))
    origin, basis = np.concatenate([np.eye(n).ravel(), np.zeros(n * p)]), None
    if problem.free is not None:  # the moves of the free entries, made orthonormal
        rows, columns = np.nonzero(problem.free)
        basis = np.linalg.qr(np.einsum("ik,kj->ijk", point.R[:, rows], np.linalg.inv(S)[columns]).reshape(n * p, -1))[0]

    def until_enough(x: Vector) -> tuple[float, Vector, bool]:
        value, gradient, largest = cost(x)
        if basis is not None:
            gradient[n * n :] = basis @ (basis.T @ gradient[n * n :])
        return value, gradient, largest < enough

    x, gain = minimise(until_enough, origin, 100 if n <= 60 else 40, search)
    R, L = x[: n * n].reshape(n, n) @ point.R, inverse @ x[n * n :].reshape(n, p) @ S
    L = L if problem.free is None else np.where(problem.free, L, 0.0)
    return Point(point.L + (L if U is None else L / problem.longest), R / np.abs(R).max()), gain


def _with_rounding(cost: Cost, point: Point, price: float) -> Cost:
    """Adds the prover's margin for rounding: `price` at the start, growing like the squared condition of R."""
    n, unit = len(point.R), point.R / np.linalg.norm(point.R, axis=0)
    back = np.linalg.inv(unit)
    forward, backward = unit @ unit.T / np.sum(unit * unit), back.T @ back / np.sum(back * back)

    def priced(x: Vector) -> tuple[float, Vector, float]:
        value, gradient, largest = cost(x)
        R = x[: n * n].reshape(n, n)
        inverse = np.linalg.inv(R)
        ahead, behind = R @ forward, inverse.T @ backward @ inverse
        size, inverse_size = np.sum(ahead * R), np.trace(behind)
        gradient[: n * n] += 2 * price * (inverse_size * ahead - size * behind @ inverse.T).ravel()
        return value + price * size * inverse_size, gradient, largest + price * size * inverse_size

    return priced if price > 1e-9 else cost


def _cost(X: Matrix, U: Matrix | None, V: Matrix, weights: Vector, shifts: Vector, sharpness: float) -> Cost:
    n, p = X.shape[1], V.shape[1]
    stiffness = 1e-2 / sharpness / n

    def cost(x: Vector) -> tuple[float, Vector, float]:
        R, L = x[: n * n].reshape(n, n), x[n * n :].reshape(n, p)
        inverse = np.linalg.inv(R)
        N = R @ (X - (L if U is None else U @ L) @ V) @ inverse
        squares, vectors = np.linalg.eigh(N.swapaxes(1, 2) @ N)
        squares = np.maximum(squares, 1e-14 * squares[:, -1:] + 1e-300)
        values = (np.log(squares) / 2 + shifts[:, None]) * weights[:, None]
        value, shares = soft_maximum(values, sharpness)
        inner = (vectors * (shares * weights[:, None] / squares)[:, None, :]) @ vectors.swapaxes(1, 2)
        G = N @ inner
        by_R = (G @ N.swapaxes(1, 2) - N.swapaxes(1, 2) @ G).sum(axis=0)
        pulled = R.T @ (G @ (V @ inverse).swapaxes(1, 2))
        by_L = -(pulled if U is None else U.swapaxes(1, 2) @ pulled).sum(axis=0)
        # A weak spring on R and R⁻¹ keeps P from degenerating for no gain.
        value += stiffness * (np.sum(R * R) + np.sum(inverse * inverse) - 2 * n) / 2
        by_R = (by_R - stiffness * inverse.T @ inverse) @ inverse.T + stiffness * R
        return value, np.concatenate([by_R.ravel(), by_L.ravel()]), float(values.max())

    return cost
