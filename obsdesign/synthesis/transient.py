"""For a given gain, the P that proves a rate with the least overshoot.

With E(s) = exp((A + αI) s), ask for P ⪰ E(s)ᵀ E(s) up to the longest gap. The overshoot is then the largest P-norm
of a unit error after its first sample, which is minimised.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.interior import Unknowns, maximise
from ..numerics.linear import Matrix, norm
from ..numerics.search import Search
from ..numerics.steps import nearest_step
from .problem import Move, Point, Problem

_AGES, _ROUNDS, _TOLERANCE = 12, 8, 0.02
_WORTH_IT = 0.9  # of the overshoot before


def with_least_overshoot(problem: Problem, point: Point, rate: float, search: Search) -> Point:
    """The point itself, unless another P is clearly better and proves a little more than `rate`."""
    ages = {nearest_step(age, problem.dt) for age in np.linspace(0, problem.longest, _AGES).tolist()}
    flows = [problem.pieces[0].flow(age) * math.exp(rate * age) for age in ages]
    closed = [piece.closed(point.L) for piece in problem.pieces]
    leaving = [problem.scales[:, None] * E for E in flows]
    entering = [own.left @ E / problem.scales for own in closed for E in flows]

    def sizes(R: Matrix) -> tuple[float, float]:
        return max(norm(E @ np.linalg.inv(R)) for E in leaving), max(norm(R @ M) for M in entering)

    best, R, steps, level = point, point.R, problem.grid(3), (2 * rate + point.rate) / 3
    for _ in range(_ROUNDS):
        R = R * sizes(R)[0]
        inverse, unknowns, size = np.linalg.inv(R), Unknowns(), sizes(R)[1] or 1.0
        P, bound = unknowns.symmetric(problem.n), unknowns.symmetric()
        stated: list[Any] = [P - (E @ inverse).T @ (E @ inverse) for E in leaving]
        stated += [P - 1e-4 * np.eye(problem.n), 1e2 * np.eye(problem.n) - P]
        stated += [bound * np.eye(problem.n) - (R @ M).T @ P @ (R @ M) * size**-2 for M in entering]

        def contraction(step: Move, P: Any = P, R: Matrix = R, inverse: Matrix = inverse) -> Any:
            M = R @ closed[step[0]](step[1]) @ inverse * math.exp(level * step[1])
            return (P - M.T @ P @ M) * (problem.longest / problem.weight(step))

        if (
            search.expired
            or (y := maximise(-bound, [*stated, *map(contraction, steps)], unknowns, _TOLERANCE, search)) is None
        ):
            break
        moved = replace(point, R=np.linalg.cholesky(P.value(y)).T @ R)
        found, worst = problem.scan(moved, (rate + level) / 2)
        if fresh := [step for step in worst if step not in steps]:
            steps += fresh
        elif worst or not math.prod(sizes(moved.R)) < _WORTH_IT * math.prod(sizes(best.R)):
            break
        else:
            best, R = replace(moved, rate=found), moved.R
            if bound.value(y).item() > 0.01:  # else the limits on P may have held it back
                break
    return best
