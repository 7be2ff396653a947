"""Proposes a bound Σ on the error covariance after every sample of one sensor, and with it a gain if one is wanted."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..numerics.exponential import Flow, accumulated_noise
from ..numerics.interior import Affine, Unknowns, maximise
from ..numerics.linear import Matrix, Vector, spectral_radius, square_root, symmetric
from ..numerics.search import Search
from ..proof.sensing import Sensed
from .seeds import lyapunov_factor

PROGRAM_STATES = 24  # beyond these, Lyapunov equations take the place of the convex program
_TOLERANCE = 2e-3
_ROOM = 0.01  # the share of a gap's contraction that is left to the prover, for the gaps between those tried

Step = tuple[float, int]  # a gap, and the piece of the gain that it falls in


def kalman_gain(X: Matrix, C: Matrix, R: Matrix) -> Matrix:
    return np.linalg.solve(C @ X @ C.T + R, C @ X).T


def covariance_lmi(Y: Affine, E: Matrix, N: Matrix) -> Affine:
    """Positive definite exactly when E Y⁻¹ Eᵀ + N Nᵀ ≺ Y⁻¹."""
    (state, noise), F = np.vsplit(np.eye(len(E) + N.shape[1]), [len(E)]), np.hstack([E, N])
    return state.T @ Y @ state + noise.T @ noise - F.T @ Y @ F


def kalman_lmi(Y: Affine, E: Matrix, N: Matrix, H: Matrix) -> Affine:
    """Positive definite exactly when Y ≺ (E Y⁻¹ Eᵀ + N Nᵀ)⁻¹ + HᵀH. A congruence keeps it of unit size."""
    _, sizes, rows = np.linalg.svd(H @ np.hstack([E, N]))
    squares = np.pad(sizes, (0, len(rows) - len(sizes))) ** 2
    V, (state, noise) = rows.T / np.sqrt(1 + squares), np.vsplit(np.eye(len(rows)), [len(E)])
    before, F = state @ V, np.hstack([E, N]) @ V
    return before.T @ Y @ before + (noise @ V).T @ (noise @ V) + np.diag(squares / (1 + squares)) - F.T @ Y @ F


def gain_lmi(Y: Affine, moved: Affine) -> Affine:
    """`covariance_lmi` after a Schur complement, for `moved` = Y [E, N], which is linear in Y and Y L."""
    n, width = moved.shape
    after, before, noise = np.vsplit(np.eye(n + width), [n, 2 * n])
    return (
        after.T @ Y @ after + before.T @ Y @ before + noise.T @ noise + after.T @ moved @ np.vstack([before, noise]) * 2
    )


class Program:
    """Works in coordinates where `covariance`, a guess at Σ, is the identity. `rate` makes Σ prove a decay as well."""

    def __init__(self, plant: Sensed, covariance: Matrix, search: Search, rate: float = 0.0) -> None:
        (self.sensor,), self.n, self.search, self.rate = plant.sensors, len(plant.A), search, rate
        self.back = np.linalg.cholesky(covariance)
        self.T = T = np.linalg.inv(self.back)
        self.A, self.W, self.C = T @ plant.A @ self.back, T @ plant.W @ T.T, self.sensor.C @ self.back
        self.gains = [None if L is None else T @ L for _, _, L in self.sensor.pieces]
        self.flow, self.at = Flow(self.A), functools.cache(self._at)
        values = np.linalg.eigvals(self.A)
        self.turning = float(np.abs(values.imag[values.real * self.sensor.shortest > -8]).max(initial=0.0))
        most = 300 if self.n <= 12 else 40 if self.n <= 60 else 10
        count = max(2, int(np.clip(6 * self.turning * self.sensor.longest, min(most, 30), most)) // len(self.gains))
        self.grid = sorted(
            {
                (float(gap), k)
                for k, (low, high, _) in enumerate(self.sensor.pieces)
                for gap in [*np.linspace(low, high, count), *np.geomspace(low or high / 1e3, high, min(count, 20))]
            }
        )
        gap, _ = self.grid[-1]
        self.contraction = -math.log(max(spectral_radius(self.closed(self.grid[-1], np.eye(self.n))[0]), 0.1)) / gap

    def _at(self, age: float) -> tuple[Matrix, Matrix]:
        return self.flow(age), accumulated_noise(self.A, self.W, age)

    def room(self, gap: float) -> float:
        """By how much the covariance after this gap is to stay below Σ."""
        return min(_ROOM * max(self.contraction, 0.0) * gap, 3e-3)

    def closed(self, step: Step, covariance: Matrix) -> tuple[Matrix, Matrix]:
        """M and the added covariance, for a gap and its sample."""
        (E, Q), L = self.at(step[0]), self.gains[step[1]]
        E = E * math.exp(self.rate * step[0])
        L = kalman_gain(E @ covariance @ E.T + Q, self.C, self.sensor.R) if L is None else L
        kept = np.eye(self.n) - L @ self.C
        return kept @ E, kept @ Q @ kept.T + L @ self.sensor.R @ L.T

    def excess(self, step: Step, covariance: Matrix) -> Matrix:
        M, added = self.closed(step, covariance)
        return symmetric(M @ covariance @ M.T + added) * (1 + self.room(step[0]) / 2) - covariance

    def violated(self, covariance: Matrix) -> list[Step]:
        """The gaps at which the bound fails most, locally; the worst first."""
        T = np.linalg.inv(np.linalg.cholesky(covariance))
        sizes = np.array(
            [np.linalg.eigvalsh(T @ self.excess(step, covariance) @ T.T)[-1] for step in self.search.in_time(self.grid)]
        )
        padded = np.pad(sizes, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((sizes > 0) & (sizes >= padded[:-2]) & (sizes >= padded[2:]))
        return [self.grid[k] for k in peaks[np.argsort(-sizes[peaks])][:6]]

    def _inequality(self, step: Step, Y: Affine, correction: Affine | None) -> Affine:
        (E, Q), L, grown = self.at(step[0]), self.gains[step[1]], math.sqrt(1 + self.room(step[0]))
        E, N, root = (
            E * grown * math.exp(self.rate * step[0]),
            square_root(Q) * grown,
            square_root(self.sensor.R) * grown,
        )
        if L is None:
            return kalman_lmi(Y, E, N, np.linalg.solve(root, self.C))
        kept = np.eye(self.n) - L @ self.C
        if correction is None:
            return covariance_lmi(Y, kept @ E, np.linalg.qr(np.hstack([kept @ N, L @ root]).T).R.T)
        return gain_lmi(
            Y, Y @ np.hstack([kept @ E, kept @ N, L @ root]) + correction @ np.hstack([-self.C @ E, -self.C @ N, root])
        )

    def least_variances(self, targets: Vector, weights: Vector, *, gain: bool = False) -> tuple[Matrix, Matrix] | None:
        """P = Σ⁻¹ that minimises the largest weighted variance over its target; and the gain, improved if `gain`."""
        unknowns, (upper, lower) = Unknowns(), np.vsplit(np.eye(2 * self.n), 2)
        Y, X, largest = unknowns.symmetric(self.n), unknowns.symmetric(self.n), unknowns.symmetric()
        E, Q = self.at(self.sensor.longest)
        whitening = np.linalg.inv(np.linalg.cholesky(self.C @ (E @ E.T + Q) @ self.C.T + self.sensor.R))
        correction = unknowns.matrix(*self.C.T.shape) @ whitening if gain else None
        rows, shares = self.back / np.sqrt(targets)[:, None], [unknowns.symmetric() for _ in targets]
        fixed: list[Any] = [upper.T @ X @ upper + lower.T @ Y @ lower + 2 * upper.T @ lower, 1e4 * np.eye(self.n) - X]
        fixed += [largest - share * max(weight, 0.01) for share, weight in zip(shares, weights, strict=True)]
        for age in np.linspace(
            0, self.sensor.oldest, int(np.clip(4 * self.turning * self.sensor.oldest, 2, 200 // self.n))
        ):
            E, Q = self.at(age)
            fixed += [s - (g @ E)[None] @ X @ (g @ E)[:, None] - g @ Q @ g for s, g in zip(shares, rows, strict=True)]
        steps, first = sorted({self.grid[0], self.grid[len(self.grid) // 2], self.grid[-1]}), list(self.gains)
        for _ in range(10):
            self.gains, goal = list(first), -largest - sum(shares) * (0.1 / self.n)
            stated = fixed + [self._inequality(step, Y, correction) for step in steps]
            if (y := maximise(goal, stated, unknowns, _TOLERANCE, self.search)) is None:
                return None
            covariance = symmetric(np.linalg.inv(Y.value(y)))
            if correction is not None:
                self.gains = [L + covariance @ correction.value(y) for L in first]
            if not (fresh := [step for step in self.violated(covariance) if step not in steps]):
                return self._in_user_units(covariance)
            steps += fresh
        return None

    def _in_user_units(self, covariance: Matrix) -> tuple[Matrix, Matrix]:
        L = 0 * self.C.T if self.gains[0] is None else self.back @ self.gains[0]
        return symmetric(self.T.T @ np.linalg.solve(covariance, self.T)), L

    def repaired(self, contracting: Matrix | None) -> Matrix | None:
        """P with no solver: where a gap exceeds Σ, add what that excess would build up to.

        For fixed gains, the inverse of a P in which they contract then covers what is left.
        """
        covariance = np.eye(self.n)
        for _ in range(8 if contracting is not None else 60):
            if not (steps := self.violated(covariance)):
                return self._in_user_units(covariance)[0]
            values, vectors = np.linalg.eigh(self.excess(steps[0], covariance) + self.room(steps[0][0]) * covariance)
            M = self.closed(steps[0], covariance)[0] * math.sqrt(1 + self.room(steps[0][0]))
            root = lyapunov_factor(M.T, (vectors * np.maximum(values, 0)) @ vectors.T)
            covariance = covariance + root.T @ root
        if contracting is None:
            return None
        R = np.linalg.cholesky(self.back.T @ contracting @ self.back).T
        inverse, needed = np.linalg.inv(R), 0.0
        for step in self.search.in_time(self.grid):
            if (room := 1 - np.linalg.norm(R @ self.closed(step, covariance)[0] @ inverse, 2) ** 2) <= 0:
                return None
            needed = max(needed, np.linalg.eigvalsh(R @ self.excess(step, covariance) @ R.T)[-1] / room)
        return self._in_user_units(covariance + 1.2 * needed * inverse @ inverse.T)[0]
