"""Proposes gains and certificates block by block: one small problem per agent, and one for the consensus."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...numerics.continuous import riccati_gain
from ...numerics.linear import Flow, Matrix, Vector, block_diagonal, spectral_radius, with_held_input
from ...numerics.search import Aim, Search
from ...proof.gapmap import GapMap
from ...synthesis.problem import Piece, Point, Problem
from ...synthesis.routes import find_certificate, improve_gain
from ..base import Proposal
from ..network import network_scales
from . import paper
from .decomposition import Split, splits, unobserved_block
from .dynamics import gap_maps, held_maps, local_gains, projections
from .spec import Certificate, Gains, SampledNetwork
from .tracking import follower_design

Proposals = Iterator[Proposal[Gains, Certificate]]
_NOTHING = Point(np.zeros((0, 0)), np.zeros((0, 0)), math.inf)
_WHOLE = 60  # up to this many estimates, the whole P is searched if the blocks fall short


def propose(spec: SampledNetwork, aim: Aim, search: Search) -> Proposals:
    for name in spec.followers:
        follower_design(spec, name, None, aim.rate)
    if spec.method == "paper":
        gains = paper.design(spec, aim.rate or 0.02 / spec.timing.longest)
        yield from (
            replace(found, proposed_by="Algorithm 1 of Wang, Pan and Guay")
            for found in certify(spec, gains, aim, search)
        )
        return
    scales = network_scales(spec, spec.timing.longest)
    plain, balanced = splits(spec), splits(spec, scales / np.exp(np.log(scales).mean()))
    same = all(np.allclose(a.projection, b.projection, atol=1e-9) for a, b in zip(plain, balanced, strict=True))
    for parts in [balanced] if same else [plain, balanced]:
        yield from _designs(spec, parts, aim, search)


def _designs(spec: SampledNetwork, parts: list[Split], aim: Aim, search: Search) -> Proposals:
    gamma, unobserved = _consensus_gain(spec, parts, aim, search)
    wanted = 1.3 * unobserved.rate if aim.fastest else max(2 * aim.rate, 0.02 / spec.timing.longest)
    own_aim, L, observed = Aim(wanted) if 0 < wanted < math.inf else aim, {}, []
    solved: dict[bytes, Point] = {}
    for name, C, part in zip(spec.agents, spec.sensors, parts, strict=True):
        if C.tobytes() not in solved:
            solved[C.tobytes()] = _local_gain(spec, C, part, own_aim, search) if part.V_o.shape[1] else _NOTHING
        observed.append(solved[C.tobytes()])
        if part.V_o.shape[1]:
            L[name] = part.V_o @ observed[-1].L
    gains = Gains(gamma=gamma, L=L, M={name: part.projection for name, part in zip(spec.agents, parts, strict=True)})
    yield from _completed(spec, gains, _joined(spec, gains, parts, observed, unobserved, aim), aim, search)


def _sizes(spec: SampledNetwork, bases: Sequence[Matrix]) -> Vector:
    """Scales for coordinates along the columns of the bases."""
    scales = network_scales(spec, spec.timing.longest)
    return 1 / np.linalg.norm(np.hstack(bases) / scales[:, None], axis=0)


def _first(points: Iterator[Point], size: int, outputs: int = 0) -> Point:
    return next(points, Point(np.zeros((size, outputs)), np.eye(size)))


def _local_gain(spec: SampledNetwork, C: Matrix, part: Split, aim: Aim, search: Search) -> Point:
    """L_o for exp(A_o v) − ∫₀ᵛ exp(A_o s) ds · L_o C_o, by descent from Riccati gains."""
    sizes, longest = _sizes(spec, [part.V_o]), spec.timing.longest
    A, C = part.W_o @ spec.plant.A @ part.V_o, C @ part.V_o
    identity, zero = np.eye(len(A)), np.zeros(A.shape)
    left, into, generator = (
        np.hstack([identity, zero]),
        np.vstack([zero, identity]),
        with_held_input(A, identity / longest),
    )
    pieces = [Piece(GapMap(left, generator, left.T, *gaps, True), C, into * longest) for gaps in spec.timing.gaps]
    seeds = []
    for speed in np.array([0.3, 0.1, 0.8, 0.02]) / longest:
        if found := riccati_gain(A * np.outer(1 / sizes, sizes), C * sizes, aim.rate, speed):
            seeds.append(sizes[:, None] * found[0])
    seeds += [gain / 3 for gain in seeds[-1:]] or [np.zeros(C.T.shape)]
    return _first(improve_gain(pieces, sizes, seeds, aim, search), len(A), len(C))


def _consensus_gain(spec: SampledNetwork, parts: list[Split], aim: Aim, search: Search) -> tuple[float, Point]:
    """γ from the spectra at a few constant gaps; then the first nearby value that has a certificate."""
    A, coupling = unobserved_block(spec, parts)
    if not len(A):
        return 0.0, _NOTHING
    longest, sizes = spec.timing.longest, _sizes(spec, [part.V_u for part in parts])
    flow, size = Flow(with_held_input(A, coupling)), len(A)
    gaps = np.linspace(spec.timing.interval[0] or longest / 100, longest, 5 if size <= _WHOLE else 2)
    blocks = [(gap, *np.hsplit(flow(gap)[:size], 2)) for gap in gaps]

    def spectral_rate(gamma: float) -> float:
        return min(-math.log(spectral_radius(E - gamma * G) + 1e-300) / gap for gap, E, G in blocks)

    ceiling = 4 / longest / (spectral_radius(coupling) or math.inf)
    best = _peak_of(spectral_rate, ceiling)

    @functools.cache
    def certified(gamma: float, goal: Aim) -> Point:
        search.report(f"consensus gain {gamma:.4g}")
        return _first(find_certificate(held_maps(A, -gamma * coupling, spec.timing.gaps), sizes, goal, search), size)

    tried: list[float] = []
    goal = aim if aim.fastest else replace(aim, rate=aim.rate * 1.05)
    for gamma in dict.fromkeys(best * share for share in (0.85, 0.97, 0.6)):
        if not tried or (spectral_rate(gamma) > aim.rate and not search.expired):
            tried.append(gamma)
            if spectral_rate(gamma) <= aim.rate and spectral_rate(best) > aim.rate:
                tried[-1] = best
            if certified(tried[-1], goal).rate > goal.rate and not aim.fastest:
                break
    gamma = max(tried, key=lambda gamma: certified(gamma, goal).rate)
    return gamma, certified(gamma, goal)


def _peak_of(value: Callable[[float], float], ceiling: float) -> float:
    cached = functools.cache(value)
    best, reach = max((ceiling * k / 8 for k in range(9)), key=cached), ceiling / 16
    for _ in range(6):
        best, reach = max((best, max(best - reach, 0.0), best + reach), key=cached), reach / 2
    return best


def certify(spec: SampledNetwork, gains: Gains, aim: Aim, search: Search) -> Proposals:
    gains = Gains(**{**dict(gains), "M": dict(zip(spec.agents, projections(spec, gains), strict=True))})
    parts, gaps, A = splits(spec), spec.timing.gaps, spec.plant.A
    solved: dict[bytes, Point] = {}

    def block(A: Matrix, K: Matrix, bases: list[Matrix], goal: Aim) -> Point:
        if len(A) and (key := A.tobytes() + K.tobytes()) not in solved:
            solved[key] = _first(find_certificate(held_maps(A, K, gaps), _sizes(spec, bases), goal, search), len(A))
        return solved[A.tobytes() + K.tobytes()] if len(A) else _NOTHING

    A_u, coupling = unobserved_block(spec, parts)
    unobserved = block(A_u, -gains.gamma * coupling, [part.V_u for part in parts], aim)
    own_aim = Aim(1.3 * unobserved.rate) if aim.fastest and 0 < unobserved.rate < math.inf else aim
    observed = [
        block(part.W_o @ A @ part.V_o, -part.W_o @ L @ C @ part.V_o, [part.V_o], own_aim)
        for part, L, C in zip(parts, local_gains(spec, gains), spec.sensors, strict=True)
    ]
    yield from _completed(spec, gains, _joined(spec, gains, parts, observed, unobserved, aim), aim, search)


def _joined(
    spec: SampledNetwork, gains: Gains, parts: list[Split], observed: list[Point], unobserved: Point, aim: Aim
) -> list[Point]:
    """Norms for the whole error, best first: the observed blocks drive the rest, so they get a large weight."""

    def unit(R: Matrix, W: Matrix) -> Matrix:
        return R @ W / np.linalg.norm(R @ W, 2) if R.size else W

    top = block_diagonal(*(unit(point.R, part.W_o) for point, part in zip(observed, parts, strict=True)))
    bottom = unit(unobserved.R, block_diagonal(*(part.W_u for part in parts)))
    ceiling = min(point.rate for point in (*observed, unobserved))
    none, name = np.zeros((top.shape[1], 0)), "first-order descent by blocks"
    if ceiling <= aim.rate or not (top.size and bottom.size):
        return [Point(none, np.vstack([top, bottom]), ceiling, name)]
    problem, points = Problem.analysis(gap_maps(spec, gains), np.ones(top.shape[1])), []
    scales = np.tile(network_scales(spec, spec.timing.longest), len(parts))
    weight = np.linalg.norm(bottom * scales, 2) / np.linalg.norm(top * scales, 2)
    enough = 0.97 * ceiling if aim.fastest else aim.rate + 0.3 * (ceiling - aim.rate)
    for _ in range(12):
        points.append(problem.rated(Point(none, np.vstack([weight * top, bottom]), proposed_by=name)))
        if points[-1].rate >= enough:
            break
        weight *= 2.5 if points[-1].rate > -ceiling else 6
    return sorted(points, key=lambda point: -point.rate)[:3]


def _completed(spec: SampledNetwork, gains: Gains, points: list[Point], aim: Aim, search: Search) -> Proposals:
    """Adds the followers to each norm, and falls back on a search over the whole P."""

    def whole() -> Iterator[Point]:
        if (
            len(spec.agents) > 1
            and len(points[0].R) <= _WHOLE
            and points[0].rate > aim.rate - 0.05 / spec.timing.longest
        ):
            scales = np.tile(network_scales(spec, spec.timing.longest), len(spec.agents))
            yield from find_certificate(gap_maps(spec, gains), scales, aim, search)

    for point in itertools.chain(points, whole()):
        given, rate = gains.feedback or {}, max(point.rate, aim.rate)
        loops = {name: follower_design(spec, name, given.get(name), rate) for name in spec.followers}
        feedback, proofs = ({name: loop[k] for name, loop in loops.items()} or None for k in (0, 1))
        yield Proposal(
            Gains(**{**dict(gains), "feedback": feedback}),
            Certificate(P=point.P, followers=proofs),
            min([point.rate, *(0.9 * proof.decay_rate for _, proof in loops.values())]),
            point.proposed_by,
        )
