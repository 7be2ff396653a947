"""An interior-point method for programs of many small LMIs (Nesterov–Todd scaling, Mehrotra's corrector).

It factors the dense Schur complement. Clarabel factors the whole sparse system, and for six states and four sensors
needs 1.6 s an iteration where this needs 0.1 s; the solvers that work as this one does are under the GPL.
It stops strictly inside the feasible set, which gives the judge its margin. Like any solver, it only proposes.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from .linear import Matrix, Vector
from .search import Search

_ITERATIONS = 70
_TO_BOUNDARY = 0.93  # the share of the longest feasible step that is taken
_FEW_UNKNOWNS = 150  # up to these in one constraint, its share of the Schur complement is added entry by entry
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


def _transposed(stack: Matrix) -> Matrix:
    return stack.swapaxes(-1, -2)


class _Blocks:
    """Constraints of one shape, stacked: S = C + Σ yᵢ Fᵢ ⪰ 0, with their multipliers X ⪰ 0."""

    def __init__(self, constraints: Sequence[Affine]) -> None:
        terms = [sorted(M.terms.items()) for M in constraints]
        self.runs = [[slice(first, first + len(stack)) for first, stack in own] for own in terms]
        self.index = np.array([np.r_[tuple(runs)] for runs in self.runs])
        F, C = (
            np.array([np.concatenate([stack for _, stack in own]) for own in terms]),
            np.array([M.constant for M in constraints]),
        )
        self.C, self.F, self.size = (C + _transposed(C)) / 2, (F + _transposed(F)) / 2, C.shape[1]
        self.flat, self.identity = self.F.reshape(*self.index.shape, -1), np.eye(self.size)
        self.S = (_START + np.abs(self.C).max(axis=(1, 2), keepdims=True)) * self.identity
        self.X = np.broadcast_to(self.identity, C.shape)

    def at(self, y: Vector) -> Matrix:
        return (y[self.index][:, None] @ self.flat).reshape(self.C.shape)

    def adjoint(self, X: Matrix, count: int) -> Vector:
        return np.bincount(self.index.ravel(), (self.flat @ X.reshape(len(X), -1, 1)).ravel(), count)

    def rescale(self, y: Vector, schur: Matrix) -> None:
        """Finds G with Gᵀ S G = G⁻¹ X G⁻ᵀ = Λ, and adds these constraints' share to the upper triangle of `schur`."""
        root = np.linalg.cholesky(self.X)
        _, values, rows = np.linalg.svd(_transposed(np.linalg.cholesky(self.S)) @ root)
        self.G, self.values = root @ _transposed(rows) / np.sqrt(values)[:, None], values[:, None]
        self.Lambda, self.residual = self.values * self.identity, self.C + self.at(y) - self.S
        scaled, (i, j) = self.F, np.triu_indices(self.size)
        for _ in range(2):
            scaled = _transposed((scaled.reshape(len(root), -1, self.size) @ self.G).reshape(self.F.shape))
        scaled = scaled[..., i, j] * np.where(i == j, 1.0, math.sqrt(2))
        if self.index.shape[1] <= _FEW_UNKNOWNS:
            places = self.index[:, :, None] * len(y) + self.index[:, None]
            np.add.at(schur.reshape(-1), places.ravel(), (scaled @ _transposed(scaled)).ravel())
            return
        for runs, own in zip(self.runs, scaled, strict=True):
            parts = zip(runs, np.split(own, np.cumsum([run.stop - run.start for run in runs[:-1]])), strict=True)
            for (upper, first), (lower, second) in itertools.combinations_with_replacement(parts, 2):
                schur[upper, lower] += first @ second.T

    def pull(self, target: Matrix, count: int) -> Vector:
        """These constraints' share of the right-hand side, for the scaled steps ΔX + ΔS = target."""
        G = self.G
        return self.adjoint(self.X + G @ (target - _transposed(G) @ self.residual @ G) @ _transposed(G), count)

    def steps(self, change: Vector, target: Matrix) -> Vector:
        """Keeps the steps of S and X, and returns one over the longest share of each that stays in the cone."""
        self.step = self.at(change) + self.residual
        self.dS = _transposed(self.G) @ self.step @ self.G
        self.dX, units = target - self.dS, np.sqrt(self.values * _transposed(self.values))
        return -np.linalg.eigvalsh(np.array([self.dS, self.dX]) / units)[..., 0].min(axis=1)

    def corrected(self, gap: float) -> Matrix:
        second = self.dX @ self.dS
        wanted = 2 * (gap * self.identity - self.Lambda**2) - second - _transposed(second)
        return wanted / (self.values + _transposed(self.values))


def maximise(
    goal: Affine, constraints: Iterable[Affine], unknowns: Unknowns, tolerance: float, search: Search
) -> Vector | None:
    """Unknowns at which every constraint's symmetric part is positive definite, and `goal` about greatest.

    It ends when the goal is within a relative `tolerance` of its bound, or with the best point so far at the deadline.
    """
    shapes, b = defaultdict(list), np.zeros(unknowns.count)
    for M in constraints:
        shapes[M.shape, sum(map(len, M.terms.values()))].append(M)
    blocks = [_Blocks(alike) for alike in search.in_time(shapes.values())]
    for first, stack in goal.terms.items():
        b[first : first + len(stack)] = stack[:, 0, 0]
    y, best, infeasibility = np.zeros(len(b)), None, 1.0
    for _ in range(_ITERATIONS):
        try:
            y, reach, gap, unmet = _iteration(blocks, b, y)
        except (np.linalg.LinAlgError, ValueError):
            break
        infeasibility *= 1 - reach
        if infeasibility < 1e-6 and all(np.linalg.eigvalsh(block.C + block.at(y)).min() > 0 for block in blocks):
            best = y if best is None or b @ y > b @ best else best
            if max(gap, unmet) < tolerance * abs(b @ y):
                break
        if not 1e-9 < gap < 1e12 or search.expired:
            break
    return best


def _iteration(blocks: Sequence[_Blocks], b: Vector, y: Vector) -> tuple[Vector, float, float, float]:
    """The new point, the share of a full step that it took, the duality gap, and the multipliers' residual."""
    schur = np.zeros((len(b), len(b)))
    for block in blocks:
        block.rescale(y, schur)
    schur[np.diag_indices(len(b))] = schur.diagonal() * (1 + 1e-13) + 1e-30
    factor = scipy.linalg.cho_factor(schur.T, lower=True, overwrite_a=True, check_finite=False)

    def direction(targets: list[Matrix], share: float) -> tuple[Vector, float, float]:
        pairs = list(zip(blocks, targets, strict=True))
        change = scipy.linalg.cho_solve(factor, sum((k.pull(T, len(b)) for k, T in pairs), b), check_finite=False)
        s, x = share / np.maximum(np.max([block.steps(change, target) for block, target in pairs], axis=0), share)
        return change, s, x

    def gap_after(s: float, x: float) -> float:
        return sum(np.sum((k.Lambda + s * k.dS) * (k.Lambda + x * k.dX)) for k in blocks)

    _, s, x = direction([-block.Lambda for block in blocks], 1.0)
    gap, size = gap_after(0.0, 0.0), sum(block.values.size for block in blocks)
    centring = max(0.03, min(1.0, gap_after(s, x) / gap) ** 2)
    change, s, x = direction([block.corrected(centring * gap / size) for block in blocks], _TO_BOUNDARY)
    for block in blocks:
        X = block.X + x * block.G @ block.dX @ _transposed(block.G)
        block.S, block.X = block.S + s * block.step, (X + _transposed(X)) / 2
    unmet = sum((block.adjoint(block.X, len(b)) for block in blocks), b)
    return y + s * change, s, gap_after(s, x), float(abs(unmet @ y))
