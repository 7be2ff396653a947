"""The convex proposer: the contraction LMI in P and Y = P L, in the coordinates of the latest point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.floats import evaluated
from ..numerics.linear import Matrix, square_root, symmetric
from ..numerics.lmi import (
    Affine,
    Constraint,
    Equal,
    NormBound,
    Solution,
    Unknowns,
    at_least,
    block_matrix,
    maximise,
    minimise,
    proposer,
    trace,
)
from ..numerics.search import Aim, Search
from .descent import WORST_CONDITION
from .problem import FASTEST, SLOWEST, Noise, Point, Problem, whitening
from .rates import RateSearch
from .relaxations import Adaptive, Sample

_NOISE_MARGIN = 1.001  # the noise is overstated by this much, so that the bound also holds between the sampled gaps
LEAST_MARGIN = 1e-8  # the solvers' own accuracy: a smaller margin is no sign of a solution


def contraction_lmi(P: Affine, after: Affine, margin: Any) -> Affine:
    """Mᵀ P M ⪯ P − margin·I, for `after` = P M."""
    return block_matrix([[at_least(P, margin), after.T], [after, P]])


def covariance_lmi(P: Affine, after: Affine, noise: Affine) -> Affine:
    """M P⁻¹ Mᵀ + N Nᵀ ⪯ P⁻¹, for `after` = P M and `noise` = P N."""
    n, k = noise.shape
    return block_matrix([[P, after, noise], [after.T, P, np.zeros((n, k))], [noise.T, np.zeros((k, n)), np.eye(k)]])


def widest_margin(
    inequalities: Sequence[Affine],
    norms: Sequence[Affine],
    unknowns: Unknowns,
    search: Search,
    *,
    subject_to: Sequence[Constraint] = (),
    least: float = LEAST_MARGIN,
    penalty: Affine | float = 0.0,
    then_least: Affine | None = None,
) -> Solution | None:
    """Makes `inequalities` and `norms` as positive definite as can be, with the norms' eigenvalues averaging 1.

    Half of that margin is then spent on making `then_least` small.
    """
    margin = unknowns.number()
    unit = Equal(sum(map(trace, norms), Affine.of(0.0)), sum(P.shape[0] for P in norms))
    constraints = [*(at_least(M, margin) for M in (*inequalities, *norms)), unit, *subject_to]
    best = maximise(margin - penalty, constraints, unknowns, search)
    if not best or best.objective <= least:
        return None
    if then_least is None:
        return best
    return minimise(then_least, [*constraints, Equal(margin, best.objective / 2)], unknowns, search) or best


class _Frame:
    """The unknowns P and Y as corrections to a point: P = I and Y = 0 give the point itself."""

    def __init__(self, problem: Problem, point: Point, samples: list[Sample]) -> None:
        self.problem, self.point, self.inverse = problem, point, np.linalg.inv(point.R)
        terms = [problem.pieces[sample.step[0]].terms(sample.flow) for sample in samples]
        self.S = whitening([V @ self.inverse for _, _, V in terms])
        self.maps = [(point.R @ (X - point.L @ V) @ self.inverse, self.S @ V @ self.inverse) for X, _, V in terms]
        self.unknowns = Unknowns()
        self.P = self.unknowns.symmetric(problem.n)
        self.Y = self.unknowns.matrix(problem.n, problem.p)

    def times_P(self, X: Matrix, V: Matrix) -> Affine:
        return self.P @ X - self.Y @ V if self.problem.p else self.P @ X

    def moved(self, solution: Solution) -> Point | None:
        if not solution:
            return None
        values, vectors = np.linalg.eigh(symmetric(solution[self.P]))
        if values[0] <= 0:
            return None
        step = (vectors / values) @ vectors.T @ solution[self.Y]
        return Point(self.point.L + self.inverse @ step @ self.S, (vectors * np.sqrt(values)).T @ self.point.R)


class Convex:
    def __init__(self, problem: Problem, relaxation: Adaptive, name: str, search: Search) -> None:
        self.problem, self.relaxation, self.search = problem, relaxation, search
        self.name = proposer(search, name)

    def _widest_margin(self, point: Point, rate: float) -> tuple[Point | None, float]:
        problem, samples = self.problem, self.relaxation.samples(rate)
        frame = _Frame(problem, point, samples)
        P = frame.P
        margin = frame.unknowns.number()
        constraints: list[Constraint] = []
        for sample, (X, V) in zip(samples, frame.maps, strict=True):
            if not (np.isfinite(X).all() and np.isfinite(V).all()):
                return None, -math.inf
            share = problem.weight(sample.step) / problem.longest
            if problem.p:
                constraints.append(contraction_lmi(P, frame.times_P(X, V), margin * share))
            else:
                constraints.append(at_least((P - X.T @ P @ X) / share, margin))
        constraints += [Equal(trace(P), problem.n), at_least(P, 0.01), NormBound(frame.Y, 100 * problem.n)]
        solution = maximise(margin, constraints, frame.unknowns, self.search)
        return frame.moved(solution), solution.objective

    def reach(self, start: Point, rate: float) -> Point:
        """A point that meets the rate, or else the best one met on the way."""
        best, point, previous, recentred = start, start, -math.inf, 0
        for _ in range(40):
            self.search.report(f"convex program: trying rate {rate:.4g}")
            moved, margin = self._widest_margin(point, rate)
            if moved is None or not moved.condition < WORST_CONDITION:
                break
            found, worst = self.problem.scan(moved, rate)
            point = replace(moved, rate=found, proposed_by=self.name)
            best = point if found >= best.rate or found > rate else best
            if found > rate:
                break
            if margin > 0:
                if not self.relaxation.tighten(worst):
                    break
            elif self.relaxation.loosen():
                previous = -math.inf
            elif recentred >= 6 or margin < 0.7 * previous:
                break
            else:  # P may only be held back by the bounds on its shape: solve again around the new one
                previous, recentred = margin, recentred + 1
                self.relaxation.tighten(worst)
        return best

    def solve(self, start: Point, aim: Aim) -> list[Point]:
        """Ever better points."""
        longest = self.problem.longest
        history = [self.reach(start, aim.rate * 1.005 + SLOWEST / longest)]
        faster = RateSearch(history[0].rate, FASTEST / longest, self.search, 0.002, first=0.1 / longest, growth=2.0)
        for rate in faster if aim.fastest and faster.low > 0 else ():
            if not (point := self.reach(history[-1], rate)).rate > rate:
                faster.missed(rate)
            if point.rate > faster.low:
                faster.low = point.rate
                history.append(point)
        return history

    def least_covariance(self, start: Point, rate: float, noise: Noise, *, exact: bool = False) -> Point | None:
        """The least trace of P⁻¹, in the user's units, such that P⁻¹ bounds the covariance after each sample.

        That is the covariance of the error times exp(rate · t), which implies the rate. With `exact` it is the error's
        own, and the rate is asked for beside it.
        """
        problem, point = self.problem, self._at_noise_level(start, noise)
        for _ in range(12):
            self.search.report("convex program: least error covariance")
            samples = self.relaxation.samples(rate)
            frame = _Frame(problem, point, samples)
            P = frame.P
            bound = frame.unknowns.symmetric(problem.n)
            constraints = [block_matrix([[bound, np.eye(problem.n)], [np.eye(problem.n), P]])]
            for sample, (X, V) in zip(samples, frame.maps, strict=True):
                direct, measured = self._noise_columns(point, sample.step, noise)
                noise_columns = frame.times_P(direct, frame.S @ measured)
                after = frame.times_P(X, V)
                if exact:
                    constraints.append(contraction_lmi(P, after, 0.0))
                constraints.append(covariance_lmi(P, after * math.exp(-rate * sample.step[1] * exact), noise_columns))
            user = problem.scales[:, None] * frame.inverse
            weight = user.T @ user / np.sum(user * user) + 1e-3 / problem.n * np.eye(problem.n)
            solution = minimise(trace(weight @ bound), constraints, frame.unknowns, self.search)
            if (moved := frame.moved(solution)) is None or not moved.condition < WORST_CONDITION:
                return None
            found, worst = problem.scan(moved, rate * 0.99 if rate else 0.0)
            point = replace(moved, rate=found, proposed_by=self.name, bounds_covariance=True)
            if not self.relaxation.tighten(worst or self._noisiest(point, noise)):
                break
        return point

    def _noise_columns(self, point: Point, step: tuple[int, float], noise: Noise) -> tuple[Matrix, Matrix]:
        """N = direct − ΔL·measured, in the point's coordinates, is what the noise adds in one step."""
        piece = self.problem.pieces[step[0]]
        process = square_root(piece.noise(noise.process, step[1]))
        used = np.abs(piece.out).sum(axis=1, keepdims=True) > 0
        measured = np.hstack([piece.out @ process, used * square_root(noise.measurement)]) * math.sqrt(_NOISE_MARGIN)
        kept = np.hstack([piece.left @ process, np.zeros(point.L.shape)]) * math.sqrt(_NOISE_MARGIN)
        return point.R @ (kept - point.L @ measured), measured

    def _at_noise_level(self, point: Point, noise: Noise) -> Point:
        """The point with R scaled so that the optimal P is near the identity."""
        size = max(np.linalg.norm(self._noise_columns(point, step, noise)[0], 2) for step in self.problem.grid(2))
        return replace(point, R=point.R / size) if size > 0 else point

    def _noisiest(self, point: Point, noise: Noise) -> list[tuple[int, float]]:
        inverse, sizes = np.linalg.inv(point.R), {}
        for step in self.problem.grid(24):
            M = point.R @ evaluated(self.problem.pieces[step[0]].closed(point.L), step[1]) @ inverse
            sizes[step] = np.linalg.norm(np.hstack([M, self._noise_columns(point, step, noise)[0]]), 2)
        worst = max(sizes, key=lambda step: sizes[step])
        return [worst] if sizes[worst] > 1.001 else []
