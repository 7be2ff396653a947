"""The built-in backend: a primal-dual interior-point method, with Nesterov–Todd scaling and Mehrotra's corrector.

It maximises bᵀy subject to S = C + Σ yᵢ Fᵢ ⪰ 0, and keeps a multiplier X ⪰ 0 for each such LMI.

It is made for programs of many small LMIs, and factors their dense Schur complement. Clarabel factors the whole sparse
system, and for six states and four sensors needs 1.6 s an iteration where this needs 0.1 s. The solvers that work as
this one does are under the GPL.
"""

from __future__ import annotations

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..linear import Matrix, Vector
from .expressions import Affine, Unknowns, block_matrix, trace
from .program import ACCURACY, NormBound, Program, Solution, Status

_ITERATIONS = 70
_TO_BOUNDARY = 0.93  # the share of the longest feasible step that is taken
_LEAST_CENTRING = 0.03  # no step aims at less than this share of the duality gap
_FEW_UNKNOWNS = 150  # up to these in one constraint, its share of the Schur complement is added entry by entry
_START = 10.0  # the size of the first slack, for data of about unit size
_NEARLY_FEASIBLE = 1e-6  # once this share of the first residual is left, the points are tested for feasibility
_LEAST_GAP = 1e-9  # below this duality gap, rounding decides the steps
_DIVERGED = 1e12  # a duality gap from which the method does not return
_ENDLESS = 1e9  # times the size of the data: a point this far away counts as infinitely far


def solve(program: Program, deadline: float) -> Solution:
    """It ends when the goal is near enough to its bound, or at the deadline with the best feasible point so far."""
    unknowns = Unknowns(program.count)
    inequalities = [*program.inequalities, *(M for own in program.norm_bounds for M in _as_lmis(own, unknowns))]
    inequalities = inequalities or [unknowns.number() * 0 + 1]  # the steps need at least one cone
    equations = _Equations(program.zeros, unknowns.count)
    if not equations.are_consistent:
        return Solution(Status.INFEASIBLE)
    alike = defaultdict(list)
    for M in inequalities:
        alike[M.shape, sum(map(len, M.terms.values()))].append(M)
    blocks = []
    for group in alike.values():
        if time.monotonic() >= deadline:
            return Solution(Status.OUT_OF_TIME)
        blocks.append(_Blocks(group))
    b = program.goal.coefficients(unknowns.count)[0]
    return _Method(blocks, equations, b).run(program.short_by, deadline)


def _as_lmis(constraint: NormBound, unknowns: Unknowns) -> list[Affine]:
    """The Frobenius norm of M is at most t exactly if some Z ⪰ Mᵀ M / t has a trace of at most t."""
    M = constraint.M if constraint.M.shape[0] >= constraint.M.shape[1] else constraint.M.T
    rows, columns = M.shape
    Z = unknowns.symmetric(columns)
    return [block_matrix([[constraint.bound * np.eye(rows), M], [M.T, Z]]), constraint.bound - trace(Z)]


class _Equations:
    """They hold at `start`, and go on holding along each step that the orthonormal `rows` map to 0."""

    def __init__(self, zeros: Sequence[Affine], count: int) -> None:
        self.rows = np.zeros((0, count))
        self.start = np.zeros(count)
        self.are_consistent = True
        if zeros:
            E = np.vstack([M.coefficients(count) for M in zeros])
            wanted = -np.concatenate([M.constant.ravel() for M in zeros])
            self.rows = scipy.linalg.orth(E.T).T
            self.start = np.linalg.lstsq(E, wanted, rcond=None)[0]
            self.are_consistent = np.abs(E @ self.start - wanted).max() <= ACCURACY * (1 + np.abs(wanted).max())

    def free_part(self, vector: Vector) -> Vector:
        return vector - self.rows.T @ (self.rows @ vector)


class _Newton:
    """Solves H Δy = r + Eᵀ λ with E Δy = 0, for the Schur complement H and the rows E of the equations."""

    def __init__(self, schur: Matrix, E: Matrix) -> None:
        self._E = E
        if len(E):  # this changes no solution, and makes H definite in unknowns that only the equations hold
            schur += E.T @ E * max(float(np.median(schur.diagonal()[E.any(axis=0)])), 1.0)
        schur[np.diag_indices(len(schur))] = schur.diagonal() * (1 + 1e-13) + 1e-30
        self._factor = scipy.linalg.cho_factor(schur.T, lower=True, overwrite_a=True, check_finite=False)
        self._responses = self._unconstrained(E.T) if len(E) else E.T

    def _unconstrained(self, right: Matrix) -> Matrix:
        return scipy.linalg.cho_solve(self._factor, right, check_finite=False)

    def step(self, right: Vector) -> Vector:
        E = self._E
        change = self._unconstrained(right)
        if not len(E):
            return change
        change = change - self._responses @ np.linalg.solve(E @ self._responses, E @ change)
        return change - E.T @ (E @ change)  # removes what rounding left


def _transposed(stack: Matrix) -> Matrix:
    return stack.swapaxes(-1, -2)


def _symmetric(stack: Matrix) -> Matrix:
    return (stack + _transposed(stack)) / 2


class _Blocks:
    """Constraints of one shape, stacked: S = C + Σ yᵢ Fᵢ ⪰ 0, with their multipliers X ⪰ 0."""

    def __init__(self, constraints: Sequence[Affine]) -> None:
        terms = [sorted(M.terms.items()) for M in constraints]
        self.runs = [[slice(first, first + len(stack)) for first, stack in own] for own in terms]
        self.index = np.array([np.r_[tuple(runs)] for runs in self.runs])
        C = np.array([M.constant for M in constraints])
        self.C = _symmetric(C)
        self.F = _symmetric(np.array([np.concatenate([stack for _, stack in own]) for own in terms]))
        self.flat = self.F.reshape(*self.index.shape, -1)
        self.size = C.shape[1]
        self.identity = np.eye(self.size)
        self.S = (_START + np.abs(self.C).max(axis=(1, 2), keepdims=True)) * self.identity
        self.X = np.broadcast_to(self.identity, C.shape)

    def at(self, y: Vector) -> Matrix:
        """Σ yᵢ Fᵢ."""
        return (y[self.index][:, None] @ self.flat).reshape(self.C.shape)

    def adjoint(self, X: Matrix, count: int) -> Vector:
        """The inner product of X with each Fᵢ."""
        return np.bincount(self.index.ravel(), (self.flat @ X.reshape(len(X), -1, 1)).ravel(), count)

    def rescale(self, y: Vector) -> None:
        """Finds the Nesterov–Todd scaling: the G for which Gᵀ S G = G⁻¹ X G⁻ᵀ is a diagonal Λ."""
        root = np.linalg.cholesky(self.X)
        _, values, rows = np.linalg.svd(_transposed(np.linalg.cholesky(self.S)) @ root)
        self.G = root @ _transposed(rows) / np.sqrt(values)[:, None]
        self.values = values[:, None]
        self.Lambda = self.values * self.identity
        self.residual = self.C + self.at(y) - self.S

    def add_to(self, schur: Matrix) -> None:
        """Adds the inner products of all Gᵀ Fᵢ G, at least to the upper triangle."""
        scaled = self.F
        for _ in range(2):
            scaled = _transposed((scaled.reshape(len(self.G), -1, self.size) @ self.G).reshape(self.F.shape))
        i, j = np.triu_indices(self.size)
        scaled = scaled[..., i, j] * np.where(i == j, 1.0, math.sqrt(2))
        if self.index.shape[1] <= _FEW_UNKNOWNS:
            places = self.index[:, :, None] * len(schur) + self.index[:, None]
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
        self.dX = target - self.dS
        units = np.sqrt(self.values * _transposed(self.values))
        return -np.linalg.eigvalsh(np.array([self.dS, self.dX]) / units)[..., 0].min(axis=1)

    def corrected(self, gap: float) -> Matrix:
        """Mehrotra's target: the central path at this gap for each eigenvalue, less the predictor's second order."""
        second = self.dX @ self.dS
        wanted = 2 * (gap * self.identity - self.Lambda**2) - second - _transposed(second)
        return wanted / (self.values + _transposed(self.values))


class _Step(NamedTuple):
    """A change of y, with the shares of their steps that the slacks S and the multipliers X can take."""

    change: Vector
    of_slacks: float
    of_multipliers: float


class _Method:
    """The iteration. It starts from slacks that do not fit y, and each step removes a share of that residual."""

    def __init__(self, blocks: Sequence[_Blocks], equations: _Equations, b: Vector) -> None:
        self.blocks = blocks
        self.equations = equations
        self.b = b
        self.y = equations.start
        self.gap = math.inf
        self.residual_left = 1.0
        self.unmet = b  # b + the adjoint of X, which is 0 once the multipliers bound the goal
        self.far: float = _ENDLESS * max(1.0, np.abs(self.y).max(), *(np.abs(block.C).max() for block in blocks))

    def run(self, short_by: float | None, deadline: float) -> Solution:
        b = self.b
        tolerance = ACCURACY if short_by is None else short_by
        floor = -ACCURACY if short_by is None else 0.0
        best = None
        for _ in range(_ITERATIONS):
            try:
                self._advance()
                is_feasible = self.residual_left < _NEARLY_FEASIBLE and self._is_above(floor)
            except (np.linalg.LinAlgError, ValueError):
                break
            if is_feasible:
                best = self.y if best is None or b @ self.y > b @ best else best
                if max(self.gap, abs(float(self.unmet @ self.y))) < tolerance * abs(b @ self.y):
                    break
            if best is None and self._shows_infeasible(self.far):
                return Solution(Status.INFEASIBLE)
            if best is not None and b @ best > self.far * float(np.linalg.norm(b)):
                return Solution(Status.UNBOUNDED)
            if self.gap > _DIVERGED or not (self.gap > _LEAST_GAP or self._is_multiplier_lost()):
                break
            if time.monotonic() >= deadline:
                return Solution(Status.OUT_OF_TIME, best)
        if best is not None:
            return Solution(Status.SOLVED, best)
        # The steps of an infeasible program often break down before its evidence is complete.
        return Solution(Status.INFEASIBLE if self._shows_infeasible(math.sqrt(self.far)) else Status.FAILED)

    def _is_above(self, floor: float) -> bool:
        return all(np.linalg.eigvalsh(block.C + block.at(self.y)).min() > floor for block in self.blocks)

    def _is_multiplier_lost(self) -> bool:
        """Whether X is still far from bounding the goal, so that a small gap says nothing."""
        return bool(np.linalg.norm(self.unmet) > 0.01 * np.linalg.norm(self.b) > 0)

    def _shows_infeasible(self, radius: float) -> bool:
        """Farkas' lemma: a feasible y has ⟨C + Σ yᵢ Fᵢ, X⟩ ≥ 0. Whether that rules out every y within this radius."""
        start = self.equations.start
        at_start = sum(np.vdot(block.C + block.at(start), block.X) for block in self.blocks)
        slope = np.linalg.norm(self.unmet - self.equations.free_part(self.b))
        return bool(at_start + radius * slope < 0)

    def _advance(self) -> None:
        """One predictor and one corrector, which share a factorisation."""
        blocks = self.blocks
        count = len(self.b)
        schur = np.zeros((count, count))
        for block in blocks:
            block.rescale(self.y)
            block.add_to(schur)
        newton = _Newton(schur, self.equations.rows)

        predictor = self._direction(newton, [-block.Lambda for block in blocks], 1.0)
        gap = self._gap_after(0.0, 0.0)
        shrinks_to = self._gap_after(predictor.of_slacks, predictor.of_multipliers) / gap
        centring = max(_LEAST_CENTRING, min(1.0, shrinks_to) ** 2)
        aimed_at = centring * gap / sum(block.values.size for block in blocks)
        step = self._direction(newton, [block.corrected(aimed_at) for block in blocks], _TO_BOUNDARY)

        for block in blocks:
            block.S = block.S + step.of_slacks * block.step
            block.X = _symmetric(block.X + step.of_multipliers * block.G @ block.dX @ _transposed(block.G))
        self.y = self.y + step.of_slacks * step.change
        self.gap = self._gap_after(step.of_slacks, step.of_multipliers)
        self.residual_left *= 1 - step.of_slacks
        self.unmet = self.equations.free_part(sum((block.adjoint(block.X, count) for block in blocks), self.b))

    def _direction(self, newton: _Newton, targets: list[Matrix], share: float) -> _Step:
        """The step towards these targets. It goes at most this share of the way to the boundary of the cones."""
        pairs = list(zip(self.blocks, targets, strict=True))
        change = newton.step(sum((block.pull(target, len(self.b)) for block, target in pairs), self.b))
        overreach = np.max([block.steps(change, target) for block, target in pairs], axis=0)
        return _Step(change, *(share / np.maximum(overreach, share)))

    def _gap_after(self, of_slacks: float, of_multipliers: float) -> float:
        """The duality gap ⟨S, X⟩ after these shares of the latest steps."""
        return sum(
            np.sum((block.Lambda + of_slacks * block.dS) * (block.Lambda + of_multipliers * block.dX))
            for block in self.blocks
        )
