"""Proposes a bound Σ on the error covariance after every sample of one sensor, and with it a gain if one is wanted."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernel.time_bases import nearest_step
from ..model.sampled import SampledSystem
from ..numerics.discretisation import discretised
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, Vector, spectral_radius, square_root, symmetric
from ..numerics.lmi import Affine, Unknowns, minimise
from ..numerics.search import Search
from .seeds import lyapunov_factor

PROGRAM_STATES = 24  # beyond these, Lyapunov equations take the place of the convex program
_TOLERANCE = 2e-3
_ROOM = 0.01  # the share of a gap's contraction that is left to the prover, for the gaps between those tried

_DIVERGED = 1e100  # over the first guess: a Σ that has grown so far has no limit, and would soon overflow
_MOST_NODES, _MOST_UNKNOWNS = 40, 1600

Step = tuple[float, int]  # a gap, and the link that it falls in


def kalman_gain(X: Matrix, C: Matrix, R: Matrix, free: Matrix | None = None) -> Matrix:
    """With `free`, each state is corrected as well as it can be from the outputs that are free for it."""
    S, seen, L = C @ X @ C.T + R, C @ X, np.zeros(C.T.shape)
    if free is None:
        return np.linalg.solve(S, seen).T
    for state, own in enumerate(free):
        L[state, own] = np.linalg.solve(S[np.ix_(own, own)], seen[own, state])
    return L


def covariance_lmi(Y: Affine, Z: Affine, E: Matrix, N: Matrix) -> Affine:
    """Positive definite exactly when E Y⁻¹ Eᵀ + N Nᵀ ≺ Z⁻¹."""
    (state, noise), F = np.vsplit(np.eye(len(E) + N.shape[1]), [len(E)]), np.hstack([E, N])
    return state.T @ Y @ state + noise.T @ noise - F.T @ Z @ F


def kalman_lmi(Y: Affine, Z: Affine, E: Matrix, N: Matrix, H: Matrix) -> Affine:
    """Positive definite exactly when Z ≺ (E Y⁻¹ Eᵀ + N Nᵀ)⁻¹ + HᵀH. A congruence keeps it of unit size."""
    _, sizes, rows = np.linalg.svd(H @ np.hstack([E, N]))
    squares = np.pad(sizes, (0, len(rows) - len(sizes))) ** 2
    V, (state, noise) = rows.T / np.sqrt(1 + squares), np.vsplit(np.eye(len(rows)), [len(E)])
    before, F = state @ V, np.hstack([E, N]) @ V
    return before.T @ Y @ before + (noise @ V).T @ (noise @ V) + np.diag(squares / (1 + squares)) - F.T @ Z @ F


def gain_lmi(Y: Affine, moved: Affine) -> Affine:
    """`covariance_lmi` after a Schur complement, for `moved` = Y [E, N], which is linear in Y and Y L."""
    n, width = moved.shape
    after, before, noise = np.vsplit(np.eye(n + width), [n, 2 * n])
    return (
        after.T @ Y @ after + before.T @ Y @ before + noise.T @ noise + after.T @ moved @ np.vstack([before, noise]) * 2
    )


class Solution(NamedTuple):
    """P for each node, and the gain."""

    P: list[Matrix]
    L: Matrix


class Program:
    """Works in coordinates where `covariance`, a guess at Σ, is the identity. `rate` makes Σ prove a decay as well.

    Under a rule for losses there is a Σ for each node of their graph, whose `window` is otherwise 0.
    """

    def __init__(self, plant: SampledSystem, covariance: Matrix, search: Search, rate: float = 0.0) -> None:
        (self.sensor,), self.n, self.search, self.rate = plant.sensors, len(plant.A), search, rate
        self.back, self.dt = np.linalg.cholesky(covariance), plant.dt
        self.T = T = np.linalg.inv(self.back)
        self.A, self.W, self.C = T @ plant.generator(FLOAT) @ self.back, T @ plant.W @ T.T, self.sensor.C @ self.back
        self.window = self.sensor.window(min(_MOST_NODES, _MOST_UNKNOWNS // (self.n * (self.n + 1))))
        self.links = self.sensor.gain_links(self.window)
        self.ages, self.gains = (
            self.sensor.oldest_ages(self.links),
            [L if L is None else T @ L for *_, L in self.links],
        )
        self.at, values = functools.cache(discretised(self.A, self.W, self.dt).at), plant.poles
        self.turning = float(np.abs(values.imag[values.real * self.sensor.shortest > -8]).max(initial=0.0))
        most, pieces = 300 if self.n <= 12 else 40 if self.n <= 60 else 10, len({link[2:4] for link in self.links})
        count = max(2, int(np.clip(6 * self.turning * self.sensor.longest, min(most, 30), most)) // pieces)
        self.grid = sorted(
            {
                (nearest_step(float(gap), self.dt), k)
                for k, (_, _, low, high, _) in enumerate(self.links)
                for gap in [
                    *np.linspace(low, high, count),
                    *np.geomspace(low or high / 1e3, high or 1.0, min(count, 20)),
                ]
                if gap <= high
            }
        )
        last = max(step for step in self.grid if self.links[step[1]][:2] == (0, 0))
        self.contraction = -math.log(max(spectral_radius(self.closed(last, np.eye(self.n))[0]), 0.1)) / last[0]

    def room(self, gap: float) -> float:
        """By how much the covariance after this gap is to stay below Σ."""
        return min(_ROOM * max(self.contraction, 0.0) * gap, 3e-3)

    def kept(self, L: Matrix) -> Matrix:
        return (np.eye(self.n) - L @ self.C) * self.sensor.inflation

    def closed(self, step: Step, covariance: Matrix) -> tuple[Matrix, Matrix]:
        """M and the added covariance, for a gap and its sample."""
        (E, Q), L = self.at(step[0]), self.gains[step[1]]
        E = E * math.exp(self.rate * step[0])
        L = kalman_gain(E @ covariance @ E.T + Q, self.C, self.sensor.R) if L is None else L
        kept = self.kept(L)
        return kept @ E, kept @ Q @ kept.T + L @ self.sensor.R @ L.T

    def excess(self, step: Step, covariance: Matrix, target: Matrix | None = None) -> Matrix:
        M, added = self.closed(step, covariance)
        after = symmetric(M @ covariance @ M.T + added) * (1 + self.room(step[0]) / 2)
        return after - (covariance if target is None else target)

    def violated(self, *covariances: Matrix) -> list[Step]:
        """The gaps at which the bound fails most, locally; the worst first."""
        frames = [np.linalg.inv(np.linalg.cholesky(covariance)) for covariance in covariances]

        def size(step: Step) -> float:
            source, target = self.links[step[1]][:2]
            T = frames[target]
            return np.linalg.eigvalsh(T @ self.excess(step, covariances[source], covariances[target]) @ T.T)[-1]

        grid = sorted(self.grid, key=lambda step: self.links[step[1]][:2])
        sizes = np.array(list(map(size, self.search.in_time(grid))))
        padded = np.pad(sizes, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((sizes > 0) & (sizes >= padded[:-2]) & (sizes >= padded[2:]))
        return [grid[k] for k in peaks[np.argsort(-sizes[peaks])][: 6 * len(frames)]]

    def _inequality(self, step: Step, Ys: list[Affine], correction: Affine | None) -> Affine:
        (E, Q), L, grown = self.at(step[0]), self.gains[step[1]], math.sqrt(1 + self.room(step[0]))
        E, N, root = (
            E * grown * math.exp(self.rate * step[0]),
            square_root(Q) * grown,
            square_root(self.sensor.R) * grown,
        )
        Y, Z = (Ys[node] for node in self.links[step[1]][:2])
        if L is None:
            return kalman_lmi(Y, Z, E, N, np.linalg.solve(root, self.C))
        kept = self.kept(L)
        if correction is None:
            return covariance_lmi(Y, Z, kept @ E, np.linalg.qr(np.hstack([kept @ N, L @ root]).T).R.T)
        return gain_lmi(
            Y, Y @ np.hstack([kept @ E, kept @ N, L @ root]) + correction @ np.hstack([-self.C @ E, -self.C @ N, root])
        )

    def _within_targets(self, Y: Affine, X: Affine, oldest: float, shares: list[Affine], rows: Matrix) -> list[Any]:
        """X ⪰ Y⁻¹, and each variance that follows from X is below its share."""
        upper, lower = np.vsplit(np.eye(2 * self.n), 2)
        stated: list[Any] = [upper.T @ X @ upper + lower.T @ Y @ lower + 2 * upper.T @ lower, 1e4 * np.eye(self.n) - X]
        count = int(np.clip(4 * self.turning * oldest, 2, max(2, 200 // self.n // len(self.ages))))
        for E, Q in map(self.at, {nearest_step(age, self.dt) for age in np.linspace(0, oldest, count).tolist()}):
            stated += [s - (g @ E)[None] @ X @ (g @ E)[:, None] - g @ Q @ g for s, g in zip(shares, rows, strict=True)]
        return stated + [1e6 * np.eye(self.n) - Y] * bool(self.window)

    def least_variances(self, targets: Vector, weights: Vector, *, gain: bool = False) -> Solution | None:
        """P = Σ⁻¹ that minimises the largest weighted variance over its target; and the gain, improved if `gain`."""
        unknowns = Unknowns()
        Ys, Xs = ([unknowns.symmetric(self.n) for _ in self.ages] for _ in range(2))
        largest, correction = unknowns.number(), None
        if gain:
            E, Q = self.at(self.sensor.longest)
            whitening = np.linalg.inv(np.linalg.cholesky(self.C @ (E @ E.T + Q) @ self.C.T + self.sensor.R))
            correction = unknowns.matrix(*self.C.T.shape) @ whitening
        rows, shares = self.back / np.sqrt(targets)[:, None], [unknowns.number() for _ in targets]
        fixed = [largest - share * max(weight, 0.01) for share, weight in zip(shares, weights, strict=True)]
        for node, oldest in self.ages.items():
            fixed += self._within_targets(Ys[node], Xs[node], oldest, shares, rows)
        steps, first = sorted({self.grid[0], self.grid[len(self.grid) // 2], self.grid[-1]}), list(self.gains)
        if self.window:
            steps = sorted({(gap, k) for k, link in enumerate(self.links) for gap in (link.low, link.high)})
        for _ in range(10):
            self.gains = list(first)
            cost = largest + sum(shares) * (0.1 / self.n)
            stated = fixed + [self._inequality(step, Ys, correction) for step in steps]
            if not (solution := minimise(cost, stated, unknowns, self.search, short_by=_TOLERANCE)):
                return None
            covariances = [symmetric(np.linalg.inv(solution[Y])) for Y in Ys]
            if correction is not None:
                self.gains = [L + covariances[0] @ solution[correction] for L in first]
            if not (fresh := [step for step in self.violated(*covariances) if step not in steps]):
                L = 0 * self.C.T if self.gains[0] is None else self.back @ self.gains[0]
                return Solution(list(map(self._in_user_units, covariances)), L)
            steps += fresh
        return None

    def keys(self, P: list[Matrix]) -> dict[str, Any]:
        """Of a `Bound`."""
        return {"window": self.window, "by_debt": P} if self.window else {"P": P[0]}

    def _in_user_units(self, covariance: Matrix) -> Matrix:
        return symmetric(self.T.T @ np.linalg.solve(covariance, self.T))

    def repaired(self, contracting: Matrix | None) -> Matrix | None:
        """P with no solver: where a gap exceeds Σ, add what that excess would build up to.

        For fixed gains, the inverse of a P in which they contract then covers what is left.
        """
        covariance = np.eye(self.n)
        for _ in range(8 if contracting is not None else 60):
            if not (steps := self.violated(covariance)):
                return self._in_user_units(covariance)
            values, vectors = np.linalg.eigh(self.excess(steps[0], covariance) + self.room(steps[0][0]) * covariance)
            M = self.closed(steps[0], covariance)[0] * math.sqrt(1 + self.room(steps[0][0]))
            if not spectral_radius(M) < 1:  # the excess would build up without end, so no Σ exists
                return None
            root = lyapunov_factor(M.T, (vectors * np.maximum(values, 0)) @ vectors.T)
            covariance = covariance + root.T @ root
            if not np.abs(covariance).max() < _DIVERGED:
                return None
        if contracting is None:
            return None
        R = np.linalg.cholesky(self.back.T @ contracting @ self.back).T
        inverse, needed = np.linalg.inv(R), 0.0
        for step in self.search.in_time(self.grid):
            if (room := 1 - np.linalg.norm(R @ self.closed(step, covariance)[0] @ inverse, 2) ** 2) <= 0:
                return None
            needed = max(needed, np.linalg.eigvalsh(R @ self.excess(step, covariance) @ R.T)[-1] / room)
        return self._in_user_units(covariance + 1.2 * needed * inverse @ inverse.T)
