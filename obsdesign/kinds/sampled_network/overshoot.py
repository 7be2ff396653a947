"""Trades a little of a norm's rate for a smaller overshoot, which is about cond(R) in the user's coordinates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...kernel.gap_maps.steps import GapMap
from ...kernel.views import View
from ...numerics.floats import FLOAT, evaluated
from ...numerics.linear import Matrix, Vector, norm
from ...numerics.search import Aim, Search
from ...synthesis.descent import descend
from ...synthesis.lifting import tightened_norms
from ...synthesis.problem import Point, Problem
from ...synthesis.seeds import lyapunov_factor
from .dynamics import graph
from .spec import Certificate, Gains, SampledNetwork

SMALL = 60  # up to this many estimates, descent runs on the whole P
_SHARES = (0.99, 0.96, 0.92, 0.85, 0.75, 0.6)
_SETTLED = 1e-9


def tightened(
    spec: SampledNetwork, gains: Gains, certificate: Certificate, rate: float, view: View, search: Search
) -> Certificate | None:
    if any(proof.decay_rate <= 1.2 * rate for proof in (certificate.followers or {}).values()):
        return None  # the tracking overshoot grows without bound as the rate nears a follower's
    keys = tightened_norms(graph(spec, gains, FLOAT), certificate, rate, view, spec.time_scale, search)
    return Certificate(**keys) if keys else None


def tamed(maps: Sequence[GapMap], scales: Vector, point: Point, aim: Aim, search: Search) -> Point:
    """A norm of small overshoot at the required rate; for `fastest`, the one whose envelope reaches 1e-9 first."""
    problem = Problem.analysis(maps, scales)
    best = latest = replace(point, R=point.R * scales)

    def cost(candidate: Point) -> float:
        overshoot = float(np.linalg.cond(candidate.R / scales))
        return math.log(overshoot / _SETTLED) / candidate.rate if aim.fastest else overshoot

    shares = _SHARES if problem.n <= SMALL else _SHARES[1::2]
    rates = [share * point.rate for share in shares] if aim.fastest else [0.0]
    for k, rate in enumerate(dict.fromkeys(max(rate, 1.01 * aim.rate) for rate in rates)):
        if rate >= point.rate or search.expired:
            break
        search.report(f"lowering the overshoot at rate {rate:.4g}")
        latest = min(_candidates(problem, latest, rate, point.rate, search), key=cost)
        if cost(latest) < cost(best):
            best = latest
        elif k > 1:
            break
    return replace(best, R=best.R / scales, proposed_by=point.proposed_by)


def _candidates(problem: Problem, known: Point, rate: float, ceiling: float, search: Search) -> list[Point]:
    """Norms that prove `rate`, as `known` does, from a Lyapunov norm that weighs the user's states alike."""
    (low, high), seeds = problem.bounds(0), []
    for position in (0.5, 0.85, 0.15):
        gap = low + position * (high - low)
        step = evaluated(problem.pieces[0].open_loop, gap) * math.exp(
            min(rate + 0.1 * (ceiling - rate), 1.5 * rate) * gap
        )
        if np.isfinite(factor := lyapunov_factor(step, np.diag(problem.scales**2))).all():
            seeds.append(problem.rated(replace(known, R=factor)))
            if seeds[-1].rate > rate:
                return [known, seeds[-1]]
    if not seeds:
        return [known]
    seed = max(seeds, key=lambda seed: seed.rate)
    if problem.n <= SMALL:
        seed = descend(problem, seed, Aim(rate), search, problem.grid(3), 6)[-1]
    return [known, seed if seed.rate > rate else _least_mixture(problem, seed.R, known, rate)]


def _least_mixture(problem: Problem, R: Matrix, known: Point, rate: float) -> Point:
    """RᵀR + t·P with about the least t that proves the rate. The norms that do form a convex cone."""
    low, high = 0.01 / norm(known.R @ np.linalg.inv(R)), 10 * norm(R @ np.linalg.inv(known.R))
    best = known
    for _ in range(6 if problem.n <= SMALL else 3):
        weight = math.sqrt(low * high)
        mixed = problem.rated(replace(known, R=np.linalg.qr(np.vstack([R, weight * known.R])).R))
        low, high, best = (low, weight, mixed) if mixed.rate > rate else (weight, high, best)
    return best
