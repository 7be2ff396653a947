"""Which proposer is tried when. Points come out in the user's units, the most promising first."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..kernel.arithmetic.base import Unproven
from ..kernel.gap_maps.graph import Graph, Prover
from ..kernel.gap_maps.steps import GapMap
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, Vector
from ..numerics.search import Aim, GiveUp, Search
from .descent import WORST_CONDITION, descend
from .problem import Move, Noise, Piece, Point, Problem
from .relaxations import MOST_VERTICES, RELAXATIONS, Polytopic
from .seeds import design_seeds, gentle_seeds, kalman_seed, lyapunov_seeds, plain_noise

if TYPE_CHECKING:
    from .convex import Convex

QUICK_STATES = 8  # up to here the convex program is tried first
CONVEX_STATES = 24  # and up to here it is the fallback
FLAT_CONDITION = 1e3  # beyond it, the fastest point competes with a rounder one at a slightly lower rate
# The variance of a sample, over that which the process adds within a gap. A larger program is solved only once.
_GENTLE, _GENTLE_AT_ONCE = (100.0, 1e5), (1e3,)
_GENTLE_CONDITION = 1e4
_GENTLE_SPARE = 1.18  # of the rate: with none to spare, the slowest poles meet and the error peaks high and late

Attempt = Callable[[], list[Point]]


class _Route:
    def __init__(self, problem: Problem, aim: Aim, search: Search, relaxation: str) -> None:
        self.problem, self.aim, self.search, self.relaxation = problem, aim, search, relaxation
        self.steps: list[Move] = problem.grid(2)
        self.best: Point | None = None

    def convex(self) -> Convex:
        from .convex import Convex

        relaxation = RELAXATIONS[self.relaxation](self.problem, self.steps)
        if isinstance(relaxation, Polytopic) and relaxation.vertex_count > MOST_VERTICES:
            raise GiveUp(
                f"the polytopic relaxation would need {relaxation.vertex_count} vertices. Use `relaxation: adaptive`"
            )
        return Convex(self.problem, relaxation, self.relaxation, self.search)

    def descent(self, start: Point, rounds: int = 60, aim: Aim | None = None) -> list[Point]:
        self.steps += [step for step in self.problem.grid(3) if step not in self.steps]
        return descend(self.problem, start, aim or self.aim, self.search, self.steps, rounds)

    def meets(self, point: Point) -> bool:
        return point.rate > self.aim.rate

    def run(self, attempts: Iterable[Attempt]) -> Iterator[Point]:
        """Each attempt's points, best first. Being asked for more means that the judge refused."""
        for attempt in attempts:
            for _ in range(4):
                points = attempt()
                for point in points[-1:]:
                    self.best = point if self.best is None or point.rate > self.best.rate else self.best
                good = [point for point in points if self.meets(point)]
                for point in _best_first(good, self.aim)[:8]:
                    yield self.problem.in_user_units(point)
                if not good or self.search.expired or not self._learn_from(good[-1]):
                    break
            if self.search.expired:
                break
        if self.best is not None and not self.meets(self.best):
            yield self.problem.in_user_units(self.best)

    def _learn_from(self, point: Point) -> bool:
        """Adds the gap at which the prover finds fault with a point that the scan passed."""
        for index, piece in enumerate(self.problem.pieces):
            try:
                Prover(FLOAT.metric(point.P, "P"), self.aim.rate, FLOAT).prove(Graph.loops([piece.closed(point.L)]))
            except Unproven as failure:
                if failure.gap is not None and not failure.rounding and (index, failure.gap) not in self.steps:
                    self.steps.append((index, failure.gap))
                    self.problem.watch((index, failure.gap))
                    return True
        return False


def _best_first(points: list[Point], aim: Aim) -> list[Point]:
    """The latest first. But P degenerates towards the fastest rate, so a tenfold rounder one is worth 1.5% of it."""
    if not aim.fastest or any(point.bounds_covariance for point in points):
        return points[::-1]
    return sorted(points, key=lambda point: 0.015 * np.log10(np.linalg.cond(point.R)) - np.log(point.rate))


def _usable(seeds: Iterable[Point]) -> Iterator[Point]:
    return (seed for seed in seeds if seed.condition < WORST_CONDITION and np.isfinite(seed.rate))


def _ranked(seeds: Iterable[Point], enough: Callable[[Point], bool], search: Search) -> list[Point]:
    """The first seed that is good enough as it stands, else all of them, best first."""
    found = []
    for seed in _usable(seeds):
        if enough(seed):
            return [seed]
        found.append(seed)
        if search.expired:
            break
    return sorted(found, key=lambda seed: -seed.rate)


def find_gain(
    pieces: Sequence[Piece],
    scales: Vector,
    aim: Aim,
    search: Search,
    relaxation: str = "adaptive",
    noise: Noise | None = None,
    *,
    free: Matrix | None = None,
    gentle: bool = False,
) -> Iterator[Point]:
    """Gains with certificates for pieces of the convex form; with `free`, gains that are 0 where it is false.

    With `gentle`, the first ones are those that pass on least of the samples' noise.
    """
    route = _Route(Problem(pieces, scales, free), aim, search, relaxation)
    problem, rate = route.problem, aim.rate or 0.02 / route.problem.longest
    convex_first = free is None and (problem.n <= QUICK_STATES or relaxation != "adaptive")
    gentle &= aim.polish and not aim.fastest and noise is None
    noise = None if noise is None else problem.balanced_noise(noise)

    def seeds(user_units: bool) -> list[Point]:
        found = design_seeds(problem, rate, user_units=user_units)
        return _ranked(found, lambda seed: route.meets(seed) and not aim.fastest, search)

    def start() -> Point:
        blank = Point(np.zeros((problem.n, problem.p)), np.eye(problem.n), proposed_by="balancing")
        return next(iter(seeds(False)), None) or problem.rated(blank)

    def gentlest(convex: Convex, centre: Point) -> Point | None:
        """The process noise is only there to keep P from degenerating, so it is lowered for as long as that works."""
        best, level = None, min(aim.rate * _GENTLE_SPARE, centre.rate)
        for measurement in _GENTLE if problem.n <= QUICK_STATES // 2 else _GENTLE_AT_ONCE:
            noise = plain_noise(problem, user_units=True, measurement=measurement)
            found = convex.least_covariance(best or centre, level, noise, exact=True)
            if found is None or not route.meets(found) or (best and found.condition > _GENTLE_CONDITION):
                break
            best, before = replace(found, bounds_covariance=False), best
            if before and np.linalg.norm(best.L) > 0.97 * np.linalg.norm(before.L):
                break
        return best

    def by_convex_program() -> list[Point]:
        convex = route.convex()
        points = convex.solve(start(), aim)
        reached, flat = points[-1].rate, points[-1].condition > FLAT_CONDITION
        if gentle and route.meets(points[-1]) and (quiet := gentlest(convex, points[-1])):
            return [*points, quiet]
        if aim.polish and route.meets(points[-1]) and (noise is not None or flat or not aim.fastest):
            wanted = noise or plain_noise(problem, user_units=True)
            level = (0.995 if noise is None else 0.9) * reached if aim.fastest else min(aim.rate * 1.02, reached)
            seed = kalman_seed(problem, wanted, level)
            for centre in (*_usable([seed] if seed else []), points[-1]):
                if (polished := convex.least_covariance(centre, level, wanted)) and route.meets(polished):
                    return [*points, replace(polished, bounds_covariance=noise is not None)]
        return points

    def attempts() -> Iterator[Attempt]:
        if convex_first or (noise is not None and free is None and problem.n <= 2 * QUICK_STATES):
            yield by_convex_program
        if relaxation != "adaptive":
            return
        if gentle and (quiet := next(filter(route.meets, _usable(gentle_seeds(problem, rate))), None)):
            yield lambda: [quiet]
        if noise is not None and (seed := kalman_seed(problem, noise, aim.rate * 1.02)):
            yield lambda: route.descent(problem.rated(seed))
        for user_units in (True, False) if aim.polish else (False,):
            for first in seeds(user_units)[: 1 if user_units else 2]:
                rounds = 15 if user_units and not aim.fastest else 60
                yield lambda first=first, rounds=rounds: route.descent(problem.rated(first), rounds)  # type: ignore[misc]
        if not convex_first and free is None and problem.n <= CONVEX_STATES:
            yield by_convex_program

    return route.run(attempts())


def improve_gain(
    pieces: Sequence[Piece], scales: Vector, gains: Iterable[Vector], aim: Aim, search: Search
) -> Iterator[Point]:
    """Gains with certificates by descent from given gains; for pieces that are not of the convex form."""
    route = _Route(Problem(pieces, scales), aim, search, "adaptive")
    problem = route.problem
    balanced = [L * np.outer(1 / scales, problem.output_sizes) for L in gains]
    seeds = itertools.chain.from_iterable(lyapunov_seeds(problem, L, aim.rate) for L in balanced)
    ranked = _ranked(seeds, lambda seed: route.meets(seed) and not aim.fastest, search)
    return route.run(lambda seed=seed: route.descent(seed) for seed in ranked[:2])  # type: ignore[misc]


def find_certificate(maps: Sequence[GapMap], scales: Vector, aim: Aim, search: Search) -> Iterator[Point]:
    """Norms in which given maps contract. A solver is called only if descent finds none."""
    route = _Route(Problem.analysis(maps, scales), aim, search, "adaptive")
    problem = route.problem
    seeds = lyapunov_seeds(problem, np.zeros((problem.n, 0)), aim.rate)
    ranked = _ranked(seeds, lambda seed: route.meets(seed) and not aim.fastest, search)

    def attempts() -> Iterator[Attempt]:
        if ranked:
            rounds = 60 if problem.n <= 60 else 6
            yield lambda: route.descent(problem.rated(ranked[0]), rounds)
            if problem.n <= CONVEX_STATES:
                yield lambda: route.convex().solve(route.best or ranked[0], aim)

    return route.run(attempts())
