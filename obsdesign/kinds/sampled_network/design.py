"""Proposes gains and certificates block by block, with one small problem per agent, or for the network as one."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...kernel.arithmetic.precision import NUMERICAL
from ...numerics.continuous import riccati_gain
from ...numerics.exponential import Flow
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix, Vector, abscissa, block_diagonal, spectral_radius, with_held_input
from ...numerics.search import Aim, Search
from ...synthesis.problem import FASTEST, Point, Problem
from ...synthesis.routes import find_certificate, improve_gain
from ...synthesis.seeds import lyapunov_matrix
from .. import central
from ..base import Proposal
from ..design_lifting import lifted
from ..network import network_scales
from . import paper
from .decomposition import Split, modal_split, splits, stays_hidden, unobserved_block
from .dynamics import gap_maps, graph, held_maps, hidden_bases, local_gains, projections
from .overshoot import SMALL, tamed
from .overshoot import tightened as tightened
from .spec import Certificate, Gains, SampledNetwork
from .together import Together, held_pieces
from .tracking import follower_design

Proposals = Iterator[Proposal[Gains, Certificate]]
_NOTHING = Point(np.zeros((0, 0)), np.zeros((0, 0)), math.inf)
_OWN_SHARES = (0.95, 0.8)  # of a stable plant's own rate; towards all of it, P degenerates
_FAIR_OVERSHOOT = 1e3  # in balanced units; a design by blocks that is within it needs no rival
_LONGEST_CHAIN = 4  # observed states per output; beyond it, local gains grow steeply


def propose(spec: SampledNetwork, aim: Aim, search: Search) -> Proposals:
    for name in spec.followers:
        follower_design(spec, name, None, aim.rate, aim.rate)
    if spec.method == "paper":
        gains = paper.design(spec, aim.rate or 0.02 / spec.timing.longest)
        yield from (
            replace(found, proposed_by="Algorithm 1 of Wang, Pan and Guay")
            for found in certify(spec, gains, aim, search)
        )
        return
    own = min(-abscissa(spec.plant.A), FASTEST / spec.timing.longest)
    if own > aim.rate and not aim.polish:
        yield from _uncorrected(spec, own, aim, search)
    # A stable plant decays by itself, so gains must do about as well to be worth having. Followers have their own say.
    floor = aim.rate if spec.followers else max(aim.rate, _OWN_SHARES[0] * own)
    designs = _corrected(spec, replace(aim, rate=floor), search)
    if own > aim.rate:
        with contextlib.suppress(*NUMERICAL):  # zero gains will do
            yield from (found for found in designs if found.rate >= floor)
    else:
        yield from designs
    if own > 0:
        yield from _uncorrected(spec, own, aim, search)


def _uncorrected(spec: SampledNetwork, own: float, aim: Aim, search: Search) -> Proposals:
    """Zero gains, and for every agent the plant's own Lyapunov function."""
    names, n = spec.agents, len(spec.plant.A)
    gains = Gains(gamma=0.0, M=dict.fromkeys(names, np.eye(n)))
    for share in _OWN_SHARES:
        rate = max(share * own, aim.rate + share / 2 * (own - aim.rate)) if own > aim.rate else share * own
        R = np.kron(np.eye(len(names)), np.linalg.cholesky(lyapunov_matrix(spec.plant.A, rate)).T)
        point = Point(np.zeros((len(R), 0)), R, rate, "zero gains; Lyapunov equation")
        yield from _completed(spec, gains, [point], replace(aim, polish=False), search)


def _corrected(spec: SampledNetwork, aim: Aim, search: Search) -> Proposals:
    """By blocks, which is quick at any size, and as one network. Where it is in doubt, their first designs compete."""
    network = functools.cache(lambda: Together(spec, aim, search))
    choices = functools.cache(lambda: _choices(spec, aim))
    routes = [_by_blocks(spec, choices, aim, search), _together(spec, network, aim, search)]
    if unpromising := _sees_faintly(spec) or choices()[0].best_rate <= aim.rate:
        routes.reverse()

    def overshoot(found: Proposal[Gains, Certificate]) -> float:
        return math.sqrt(np.linalg.cond(found.certificate.P * np.outer(*[_stacked_scales(spec)] * 2)))

    def merit(found: Proposal[Gains, Certificate]) -> tuple[bool, float]:
        return found.rate > aim.rate, found.rate if aim.fastest else -overshoot(found)

    firsts = list(itertools.islice(routes[0], 1))
    in_doubt = firsts and firsts[0].rate > aim.rate and aim.polish and not (unpromising or search.expired)
    if in_doubt and (network().rate > firsts[0].rate if aim.fastest else overshoot(firsts[0]) > _FAIR_OVERSHOOT):
        firsts = sorted([*firsts, *itertools.islice(routes[1], 1)], key=merit, reverse=True)
    yield from firsts
    for route in routes:
        if not search.expired:
            yield from route


def _sees_faintly(spec: SampledNetwork) -> bool:
    """Whether some agent would have to recover a long chain of states from each of its outputs."""
    pairs = zip(hidden_bases(spec), spec.sensors, strict=True)
    return any(len(hidden) - hidden.shape[1] > _LONGEST_CHAIN * len(C) for hidden, C in pairs)


def _together(spec: SampledNetwork, seeded: Callable[[], Together], aim: Aim, search: Search) -> Proposals:
    network = seeded()
    if network.rate > aim.rate and not (aim.fastest and network.small):
        for found in _completed(spec, network.gains, _whole(spec, network.gains, aim, search), aim, search):
            yield replace(found, proposed_by=f"{central.NAME}; {found.proposed_by}")
    for gains, point in network.descended() if network.small and not search.expired else ():
        yield from _completed(spec, gains, [point], aim, search)


def _choices(spec: SampledNetwork, aim: Aim) -> list[_Consensus]:
    """The most promising first."""
    ample = math.inf if aim.fastest else 3 * aim.rate or math.inf
    choices = (_Consensus(spec, parts) for parts in _distinct_splits(spec))
    return sorted(choices, key=lambda choice: -min(choice.best_rate, ample))


def _by_blocks(spec: SampledNetwork, choices: Callable[[], list[_Consensus]], aim: Aim, search: Search) -> Proposals:
    for choice in choices():
        if choice is choices()[0] or not search.expired:
            yield from _designs(spec, choice, aim, search)


def _distinct_splits(spec: SampledNetwork) -> list[list[Split]]:
    """Projections that are orthogonal in the user's units, in balanced units, or along the plant's modes."""
    scales = network_scales(spec, spec.timing.longest)
    plain, balanced = splits(spec), splits(spec, scales / np.exp(np.log(scales).mean()))

    def same(first: list[Split], second: list[Split]) -> bool:
        return all(np.allclose(a.projection, b.projection, atol=1e-9) for a, b in zip(first, second, strict=True))

    found = [balanced] if same(plain, balanced) else [plain, balanced]
    modal = [modal_split(spec.plant.A, part) for part in balanced]
    return found if any(same(modal, parts) for parts in found) else [*found, modal]


def _designs(spec: SampledNetwork, consensus: _Consensus, aim: Aim, search: Search) -> Proposals:
    parts, (gamma, unobserved) = consensus.parts, consensus.certified_gain(aim, search)
    wanted = 1.3 * unobserved.rate if aim.fastest else 2 * aim.rate or 0.02 / spec.timing.longest
    own_aim, L, observed = Aim(wanted) if 0 < wanted < math.inf else aim, {}, []
    solved: dict[bytes, Point] = {}
    for name, C, part in zip(spec.agents, spec.sensors, parts, strict=True):
        if C.tobytes() not in solved:
            solved[C.tobytes()] = _local_gain(spec, C, part, own_aim, search) if part.V_o.shape[1] else _NOTHING
        observed.append(solved[C.tobytes()])
        if part.V_o.shape[1]:
            L[name] = part.V_o @ observed[-1].L
    gains = Gains(gamma=gamma, L=L, M={name: part.projection for name, part in zip(spec.agents, parts, strict=True)})
    yield from _from_blocks(spec, gains, _joined(spec, gains, parts, observed, unobserved, aim), aim, search)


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
    for L in _gentle_gains(A, C, sizes, 1.2 * aim.rate, longest) if aim.polish and not aim.fastest else ():
        point = _first(find_certificate(held_maps(A, -L @ C, spec.timing.gaps), sizes, aim, search), len(A))
        if point.rate > aim.rate:
            return replace(point, L=L)
    seeds = []
    for speed in np.array([0.3, 0.1, 0.8, 0.02]) / longest:
        if found := riccati_gain(A * np.outer(1 / sizes, sizes), C * sizes, aim.rate, speed):
            seeds.append(sizes[:, None] * found[0])
    seeds += [gain / 3 for gain in seeds[-1:]] or [np.zeros(C.T.shape)]
    return _first(improve_gain(held_pieces(A, C, spec.timing.gaps), sizes, seeds, aim, search), len(A), len(C))


def _gentle_gains(A: Matrix, C: Matrix, sizes: Vector, rate: float, longest: float) -> list[Matrix]:
    """Of the Riccati gains that reach the rate at the longest gap, the two whose error peaks least."""
    E, G = np.hsplit(Flow(with_held_input(A, np.eye(len(A))))(longest)[: len(A)], 2)
    ranked = []
    for speed, units in itertools.product(np.geomspace(rate or 0.01 / longest, 0.5 / longest, 6), (sizes**0, sizes)):
        if found := riccati_gain(A * np.outer(1 / units, units), C * units, rate, speed):
            L, covariance = units[:, None] * found[0], found[1] * np.outer(units, units)
            if spectral_radius(E - G @ L @ C) < math.exp(-rate * longest):
                # The factor prefers a low gain among those that peak about alike.
                ranked.append((np.linalg.cond(covariance) * speed**0.5, L))
    return [L for _, L in sorted(ranked, key=lambda pair: pair[0])[:2]]


class _Consensus:
    """The choice of γ for given projections: by the spectra at a few constant gaps, then by certificates."""

    def __init__(self, spec: SampledNetwork, parts: list[Split]) -> None:
        self.spec, self.parts = spec, parts
        self.A, self.coupling = unobserved_block(spec, parts, [part.projection for part in parts])
        longest, size = spec.timing.longest, len(self.A)
        self.blocks, self.best_gamma, self.best_rate = [], 0.0, math.inf
        if size:
            flow = Flow(with_held_input(self.A, self.coupling))
            gaps = np.linspace(spec.timing.interval[0] or longest / 100, longest, 5 if size <= SMALL else 2)
            self.blocks = [(gap, *np.hsplit(flow(gap)[:size], 2)) for gap in gaps]
            ceiling = 4 / longest / (spectral_radius(self.coupling) or math.inf)
            self.best_gamma, self.best_rate = _peak_of(self.spectral_rate, ceiling)

    def spectral_rate(self, gamma: float) -> float:
        rates = (-math.log(spectral_radius(E - gamma * G) + 1e-300) / gap for gap, E, G in self.blocks)
        return min(rates, default=math.inf)

    def certified_gain(self, aim: Aim, search: Search) -> tuple[float, Point]:
        if not len(self.A):
            return 0.0, _NOTHING
        sizes, best = _sizes(self.spec, [part.V_u for part in self.parts]), self.best_gamma
        goal, tried = aim if aim.fastest else replace(aim, rate=aim.rate * 1.05), dict[float, Point]()
        ample = max(20, len(self.parts)) * max(aim.rate, spectral_radius(self.A)) or math.inf
        while aim.polish and not aim.fastest and best and self.spectral_rate(best / 2) > ample:
            best /= 2  # short gaps bear a far larger γ than the rate has use for
        promising = [x for x in (0.85 * best, 0.97 * best, 0.6 * best, best) if self.spectral_rate(x) > aim.rate]
        for gamma in dict.fromkeys(promising[:3] or [best]):
            search.report(f"consensus gain {gamma:.4g}")
            maps = held_maps(self.A, -gamma * self.coupling, self.spec.timing.gaps)
            tried[gamma] = _first(find_certificate(maps, sizes, goal, search), len(self.A))
            if search.expired or (tried[gamma].rate > goal.rate and not aim.fastest):
                break
        return max(tried.items(), key=lambda pair: pair[1].rate)


def _peak_of(value: Callable[[float], float], ceiling: float) -> tuple[float, float]:
    cached = functools.cache(value)
    best, reach = max((ceiling * k / 8 for k in range(9)), key=cached), ceiling / 16
    for _ in range(6):
        best, reach = max((best, max(best - reach, 0.0), best + reach), key=cached), reach / 2
    return best, cached(best)


def certify(spec: SampledNetwork, gains: Gains, aim: Aim, search: Search) -> Proposals:
    gains = Gains(**{**dict(gains), "M": dict(zip(spec.agents, projections(spec, gains), strict=True))})
    yield from _with_one_P(spec, gains, aim, search)
    for found in lifted(Certificate, gains, graph(spec, gains, FLOAT), aim, spec.time_scale, search):
        yield _with_followers(spec, found, aim)


def _with_one_P(spec: SampledNetwork, gains: Gains, aim: Aim, search: Search) -> Proposals:
    parts, gaps, A = splits(spec), spec.timing.gaps, spec.plant.A
    solved: dict[bytes, Point] = {}
    if not all(map(stays_hidden, parts, projections(spec, gains))):
        yield from _completed(spec, gains, _whole(spec, gains, aim, search), aim, search)
        return

    def block(A: Matrix, K: Matrix, bases: list[Matrix], goal: Aim) -> Point:
        if len(A) and (key := A.tobytes() + K.tobytes()) not in solved:
            solved[key] = _first(find_certificate(held_maps(A, K, gaps), _sizes(spec, bases), goal, search), len(A))
        return solved[A.tobytes() + K.tobytes()] if len(A) else _NOTHING

    A_u, coupling = unobserved_block(spec, parts, projections(spec, gains))
    unobserved = block(A_u, -gains.gamma * coupling, [part.V_u for part in parts], aim)
    own_aim = Aim(1.3 * unobserved.rate) if aim.fastest and 0 < unobserved.rate < math.inf else aim
    observed = [
        block(part.W_o @ A @ part.V_o, -part.W_o @ L @ C @ part.V_o, [part.V_o], own_aim)
        for part, L, C in zip(parts, local_gains(spec, gains), spec.sensors, strict=True)
    ]
    yield from _from_blocks(spec, gains, _joined(spec, gains, parts, observed, unobserved, aim), aim, search)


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
    scales = _stacked_scales(spec)
    weight = np.linalg.norm(bottom * scales, 2) / np.linalg.norm(top * scales, 2)
    enough = 0.97 * ceiling if aim.fastest else aim.rate + 0.3 * (ceiling - aim.rate)
    for _ in range(12):
        points.append(problem.rated(Point(none, np.vstack([weight * top, bottom]), proposed_by=name)))
        if points[-1].rate >= enough:
            break
        weight *= 2.5 if points[-1].rate > -ceiling else 6
    return sorted(points, key=lambda point: -point.rate)[:3]


def _stacked_scales(spec: SampledNetwork) -> Vector:
    return np.tile(network_scales(spec, spec.timing.longest), len(spec.agents))


def _whole(spec: SampledNetwork, gains: Gains, aim: Aim, search: Search) -> Iterator[Point]:
    return find_certificate(gap_maps(spec, gains), _stacked_scales(spec), aim, search)


def _from_blocks(spec: SampledNetwork, gains: Gains, points: list[Point], aim: Aim, search: Search) -> Proposals:
    """The joined norms; then, for a small network that they came near, a search over the whole P."""
    yield from _completed(spec, gains, points, aim, search)
    if len(spec.agents) > 1 and len(points[0].R) <= SMALL and points[0].rate > aim.rate - 0.05 / spec.timing.longest:
        yield from _completed(spec, gains, _whole(spec, gains, aim, search), aim, search)


def _completed(spec: SampledNetwork, gains: Gains, points: Iterable[Point], aim: Aim, search: Search) -> Proposals:
    """Lowers the overshoot of the first norm, and adds the followers to each."""

    def norms() -> Iterator[Point]:
        for k, point in enumerate(points):
            if k == 0 and aim.polish and point.rate > aim.rate:
                yield tamed(gap_maps(spec, gains), _stacked_scales(spec), point, aim, search)
            yield point

    for point in norms():
        yield _with_followers(spec, Proposal(gains, Certificate(P=point.P), point.rate, point.proposed_by), aim)


def _with_followers(
    spec: SampledNetwork, found: Proposal[Gains, Certificate], aim: Aim
) -> Proposal[Gains, Certificate]:
    """With each follower's feedback and certificate, and at a rate that they all settle ahead of."""
    given = found.gains.feedback or {}
    rate = max(found.rate, aim.rate) if aim.fastest else aim.rate
    loops = {name: follower_design(spec, name, given.get(name), rate, aim.rate) for name in spec.followers}
    feedback = {name: loop for name, (loop, _) in loops.items()} or None
    proofs = {name: proof for name, (_, proof) in loops.items()} or None
    settled = [max(0.8 * proof.decay_rate, min(aim.rate, 0.999 * proof.decay_rate)) for _, proof in loops.values()]
    return Proposal(
        Gains(**{**dict(found.gains), "feedback": feedback}),
        Certificate(**{**dict(found.certificate), "followers": proofs}),
        min([found.rate, *settled]),
        found.proposed_by,
        exact=found.exact,
    )
