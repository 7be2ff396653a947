"""An interior-point method for programs of many small LMIs (Nesterov–Todd scaling, Mehrotra's corrector).

It factors the dense Schur complement. Clarabel factors the whole sparse system, and for six states and four sensors
needs 1.6 s an iteration where this needs 0.1 s; the solvers that work as this one does are under the GPL.
It stops strictly inside the feasible set, which gives the judge its margin. Like any solver, it only proposes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from .linear import Matrix, Vector
from .search import Search

_ITERATIONS = 70
_TO_BOUNDARY = 0.93  # the share of the longest feasible step that is taken
_START = 10.0  # the size of the first slack, for data of about unit size


class Affine:
    """A matrix that is affine in the unknowns: `terms` maps the first of a run of them to their coefficients."""

    __array_ufunc__ = None  # makes NumPy defer to the reflected operators

    def __init__(self, constant: Matrix, terms: dict[int, Matrix]) -> None:
        self.constant, self.terms, self.shape = constant, terms, constant.shape

    def mapped(self, linear: Callable[[Matrix], Matrix]) -> Affine:
        return Affine(linear(self.constant), {first: linear(stack) for first, stack in self.terms.items()})

    @property
    def T(self) -> Affine:
        return self.mapped(lambda M: M.swapaxes(-1, -2))

    def __add__(self, other: Any) -> Affine:
        if not isinstance(other, Affine):
            return Affine(self.constant + other, self.terms)
        shared = {first: self.terms[first] + other.terms[first] for first in self.terms.keys() & other.terms.keys()}
        return Affine(self.constant + other.constant, self.terms | other.terms | shared)

    def __mul__(self, factor: Any) -> Affine:
        return self.mapped(lambda M: M * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Any) -> Affine:
        return self + -other

    def __rsub__(self, other: Any) -> Affine:
        return -self + other

    def __matmul__(self, other: Matrix) -> Affine:
        return self.mapped(lambda M: M @ other)

    def __rmatmul__(self, other: Matrix) -> Affine:
        return self.mapped(lambda M: other @ M)

    def value(self, y: Vector) -> Matrix:
        parts = (np.tensordot(y[first : first + len(stack)], stack, 1) for first, stack in self.terms.items())
        return sum(parts, self.constant)


class Unknowns:
    def __init__(self) -> None:
        self.count = 0

    def _new(self, basis: Matrix) -> Affine:
        first, self.count = self.count, self.count + len(basis)
        return Affine(np.zeros(basis.shape[1:]), {first: basis})

    def matrix(self, rows: int, columns: int) -> Affine:
        return self._new(np.eye(rows * columns).reshape(-1, rows, columns))

    def symmetric(self, size: int = 1) -> Affine:
        """A number is a matrix of size 1; times a matrix it scales that matrix."""
        (i, j), basis = np.triu_indices(size), np.zeros((size * (size + 1) // 2, size, size))
        basis[np.arange(len(i)), i, j] = basis[np.arange(len(i)), j, i] = 1.0
        return self._new(basis)


class _Block:
    """S = C + Σ yᵢ Fᵢ ⪰ 0, and its multiplier X ⪰ 0."""

    def __init__(self, M: Affine) -> None:
        M, firsts = (M + M.T) * 0.5, sorted(M.terms)
        self.C, self.F = M.constant, np.concatenate([M.terms[first] for first in firsts])
        ends = np.cumsum([len(M.terms[first]) for first in firsts])
        self.runs = [
            (slice(a, a + len(M.terms[a])), slice(b - len(M.terms[a]), b)) for a, b in zip(firsts, ends, strict=True)
        ]
        self.index = np.concatenate([np.arange(run.start, run.stop) for run, _ in self.runs])
        self.identity, self.upper = np.eye(len(self.C)), np.triu_indices(len(self.C))
        self.weights = np.where(self.upper[0] == self.upper[1], 1.0, math.sqrt(2))
        self.S, self.X = (_START + np.abs(self.C).max()) * self.identity, self.identity

    def at(self, y: Vector) -> Matrix:
        return np.tensordot(y[self.index], self.F, 1)

    def rescale(self, y: Vector, schur: Matrix) -> None:
        """Finds G with Gᵀ S G = G⁻¹ X G⁻ᵀ = diag(λ), and adds this block's share to the upper triangle of `schur`."""
        root = np.linalg.cholesky(self.X)
        _, self.values, rows = np.linalg.svd(np.linalg.cholesky(self.S).T @ root)
        self.G, self.residual = root @ rows.T / np.sqrt(self.values), self.C + self.at(y) - self.S
        half = (self.F.reshape(-1, len(self.G)) @ self.G).reshape(self.F.shape).swapaxes(1, 2)
        scaled = (half.reshape(-1, len(self.G)) @ self.G).reshape(self.F.shape)[:, *self.upper] * self.weights
        products = scaled @ scaled.T
        for k, (rows_in, own_rows) in enumerate(self.runs):
            for columns_in, own_columns in self.runs[k:]:
                schur[rows_in, columns_in] += products[own_rows, own_columns]

    def pull(self, target: Matrix) -> Vector:
        """This block's share of the right-hand side, for the scaled steps ΔX + ΔS = target."""
        X = self.X + self.G @ (target - self.G.T @ self.residual @ self.G) @ self.G.T
        return self.F.reshape(len(self.F), -1) @ X.ravel()

    def steps(self, change: Vector, target: Matrix) -> tuple[float, float]:
        """Keeps the steps of S and X, and returns one over the longest share of each that stays in the cone."""
        self.step = self.at(change) + self.residual
        self.dS = self.G.T @ self.step @ self.G
        self.dX, units = target - self.dS, np.sqrt(np.outer(self.values, self.values))
        first, second = -np.linalg.eigvalsh(np.array([self.dS, self.dX]) / units)[:, 0]
        return first, second

    def corrected(self, gap: float) -> Matrix:
        second = self.dX @ self.dS
        return (2 * np.diag(gap - self.values**2) - second - second.T) / np.add.outer(self.values, self.values)


def maximise(
    goal: Affine, constraints: Iterable[Any], unknowns: Unknowns, tolerance: float, search: Search
) -> Vector | None:
    """Unknowns at which every constraint's symmetric part is positive definite, and `goal` about greatest.

    It ends when the goal is within a relative `tolerance` of its bound, or with the best point so far at the deadline.
    """
    blocks, b = [_Block(M) for M in search.in_time(constraints) if isinstance(M, Affine)], np.zeros(unknowns.count)
    for first, stack in goal.terms.items():
        b[first : first + len(stack)] = stack[:, 0, 0]
    y, best, infeasibility, size = np.zeros(len(b)), None, 1.0, sum(len(block.C) for block in blocks)
    for _ in range(_ITERATIONS):
        try:
            y, reach, gap, unmet = _iteration(blocks, b, y, size)
        except (np.linalg.LinAlgError, ValueError):
            break
        infeasibility *= 1 - reach
        if infeasibility < 1e-6 and all(np.linalg.eigvalsh(block.C + block.at(y))[0] > 0 for block in blocks):
            best = y if best is None or b @ y > b @ best else best
            if max(gap, unmet) < tolerance * abs(b @ y):
                break
        if gap < 1e-9 or gap > 1e12 or search.expired:
            break
    return best


def _iteration(blocks: Sequence[_Block], b: Vector, y: Vector, size: int) -> tuple[Vector, float, float, float]:
    """The new point, the share of a full step that it took, the duality gap, and the multipliers' residual."""
    schur = np.zeros((len(b), len(b)))
    for block in blocks:
        block.rescale(y, schur)
    schur[np.diag_indices(len(b))] = schur.diagonal() * (1 + 1e-13) + 1e-30
    factor = scipy.linalg.cho_factor(schur.T, lower=True, overwrite_a=True, check_finite=False)

    def direction(targets: list[Matrix], share: float) -> tuple[Vector, float, float]:
        right = b.copy()
        for block, target in zip(blocks, targets, strict=True):
            right[block.index] += block.pull(target)
        change = scipy.linalg.cho_solve(factor, right, check_finite=False)
        worst = np.max([block.steps(change, target) for block, target in zip(blocks, targets, strict=True)], axis=0)
        return change, *(share / np.maximum(worst, share))

    def gap_after(s: float, x: float) -> float:
        return sum(np.sum((np.diag(k.values) + s * k.dS) * (np.diag(k.values) + x * k.dX)) for k in blocks)

    _, s, x = direction([-np.diag(block.values) for block in blocks], 1.0)
    gap = gap_after(0.0, 0.0)
    centring = max(0.03, min(1.0, gap_after(s, x) / gap) ** 2)
    change, s, x = direction([block.corrected(centring * gap / size) for block in blocks], _TO_BOUNDARY)
    unmet = b.copy()
    for block in blocks:
        X = block.X + x * block.G @ block.dX @ block.G.T
        block.S, block.X = block.S + s * block.step, (X + X.T) / 2
        unmet[block.index] += block.F.reshape(len(block.F), -1) @ block.X.ravel()
    return y + s * change, s, gap_after(s, x), float(abs(unmet @ y))
