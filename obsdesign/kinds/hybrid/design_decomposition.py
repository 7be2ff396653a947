"""Proposes the observer (43): L_d,no and K_no from LMI (33), then a λ that suffices."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from ...kernel.arithmetic.base import Unproven
from ...kernel.gap_maps.interval import peak
from ...kernel.gap_maps.steps import GapMap
from ...kernel.lemmas.decomposition import FlowBounds
from ...kernel.rules import overlaps
from ...model.schedule import GainStep, even_steps, filled, ranges
from ...numerics.floats import FLOAT, float_map
from ...numerics.linear import Matrix, abscissa, norm, symmetric
from ...numerics.scaling import row_sizes
from ...numerics.search import Aim, GiveUp, Search
from ...synthesis.problem import FASTEST, Piece, Point
from ...synthesis.rates import RateSearch
from ...synthesis.routes import find_certificate, find_gain
from ..base import Proposal
from .analysis import Decomposition
from .decomposition import float_blocks
from .gains import DecompositionGains, Gains
from .spec import SINGULAR, Certificate, Hybrid

Proposals = Iterator[Proposal[Gains, Certificate]]


def present(**matrices: Matrix) -> dict[str, Any]:
    return {key: M for key, M in matrices.items() if M.size}


def flow_parameters(spec: Hybrid, parts: Decomposition, rate: float) -> Iterator[dict[str, Any]]:
    """Rising λ, each with the P0 at which Π stays still, so that the gain on what flows reveal is constant."""
    bases, (low, high) = present(D_o=parts.D_o, D_no=parts.D_no), spec.timing.interval
    if not parts.D_o.size:
        yield bases
        return
    if low == 0 and parts.D_no.size:
        raise GiveUp("this method needs a shortest flow above 0, in which to see what flows reveal")
    F_o, H = parts.revealed
    sizes, least = row_sizes(H), max(0.0, 2 * abscissa(-F_o))
    for k in range(14):
        forgetting = float(f"{least * 1.1 + 2 * rate + 2 * 1.5**k / (low or high):.3g}")
        unit = H / sizes[:, None] * math.sqrt(forgetting)
        P0 = symmetric(
            scipy.linalg.solve_continuous_lyapunov((F_o + forgetting / 2 * np.eye(len(F_o))).T, unit.T @ unit)
        )
        if not np.linalg.cond(P0 / np.sqrt(np.abs(np.outer(np.diag(P0), np.diag(P0))))) < SINGULAR:
            return
        yield {**bases, "lambda": forgetting, "P0": P0, "Rc": np.diag(sizes**2) / forgetting}


def propose(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    parts, (low, high) = Decomposition.of(spec), spec.timing.interval
    varies = high > low and parts.shows[: len(spec.plant.jump_output)].any()
    for count in [spec.gain_steps] if spec.gain_steps else (1, 4, 16) if varies else (1,):
        steps = even_steps(low, high, count)
        for point, rates in solutions(spec, parts, steps, aim, search):
            L, K = np.hsplit(point.L, [point.L.shape[1] - parts.D_o.shape[1]])
            own = {"method": "decomposition", **present(K_no=K), "L_d_no": filled(steps, L) if L.size else None}
            for rate in rates:
                for parameters in flow_parameters(spec, parts, max(rate, 0.0)):
                    gains = DecompositionGains(**own, **parameters)
                    if (P := _whole_norm(spec, gains, point, rate)) is not None or point.rate <= aim.rate:
                        yield Proposal(gains, Certificate(P=P), rate, point.proposed_by)
                        break
                    if search.expired:
                        return


def solutions(
    spec: Hybrid, parts: Decomposition, steps: list[GainStep], aim: Aim, search: Search
) -> Iterator[tuple[Point, list[float]]]:
    """Solutions of (33), each with rates for the whole error. What it reaches beyond them is room for the remainder."""
    (low, high), (J_no, H_no, J_ono), seen = spec.timing.interval, parts.jump, parts.D_o.shape[1]
    if not len(J_no):
        shares = (0.9, 0.5, 0.2, 0.05, 0.01) if aim.fastest else ()
        rates = [rate for share in shares if (rate := share * FASTEST / high) > aim.rate]
        point = Point(np.zeros((0, seen)), np.zeros((0, 0)), math.inf, "Lyapunov equation")
        yield point, [*rates, aim.rate * 1.1 + 1e-4 / high]
        return
    H_no, J_ono = np.vsplit(np.where(parts.shows[:, None], np.vstack([H_no, J_ono]), 0.0), [len(H_no)])
    pieces = [
        Piece(float_map(parts.F_n, a, b, J_no), np.vstack([np.kron(pick, H_no), J_ono]))
        for a, b, pick in overlaps(ranges(steps), [(low, high)])
    ]

    def points(goal: Aim, most: int) -> Iterator[Point]:
        if spec.lmi == "reduced":
            from . import design_reduced

            return itertools.islice(design_reduced.points(pieces, goal, search), most)
        return itertools.islice(find_gain(pieces, np.ones(len(J_no)), goal, search, spec.relaxation), most)

    if not seen:
        yield from ((point, [point.rate]) for point in points(aim, 8))
        return
    # At the fastest rate of (33) its certificate tends to be singular, so it is solved again somewhat below.
    top = max((point.rate for point in points(aim, 1)), default=0.0) if aim.fastest else 0.0
    wanted = [(share * top, 1.05) for share in (0.92, 0.75, 0.5, 0.2) if share * top > aim.rate]
    for rate, room in [*wanted, (aim.rate, 1.2), *([(aim.rate, 1.03)] if spec.required_rate else [])]:
        for point in points(Aim(rate * room + 1e-4 / high, polish=aim.polish), 2):
            if point.rate > rate:
                yield point, [rate + 0.3 * (point.rate - rate), rate or point.rate / 20]
            elif point.rate <= aim.rate:
                yield point, [point.rate]  # so that the verdict can say how near it came


def _whole_norm(spec: Hybrid, gains: DecompositionGains, point: Point, rate: float) -> Matrix | None:
    """P = Nᵀ Q N + ε² V_oᵀ V_o, with the largest ε at which the remainder fits."""
    blocks, R = float_blocks(spec, gains), point.R
    if not blocks.seen:
        return symmetric(blocks.N.T @ point.P @ blocks.N)
    try:
        flows = FlowBounds(blocks, max(rate, 0.0))
    except (Unproven, OverflowError, np.linalg.LinAlgError):
        return None
    if not np.isfinite(flows.coupling).all():
        return None
    jumps = blocks.jumps(*spec.timing.interval)
    spill = max(norm(blocks.V_o @ jump @ blocks.D_no @ np.linalg.inv(R)) for _, _, jump in jumps) * flows.w_any
    unit = 1 / spill if spill > 1e-9 * norm(np.linalg.inv(R)) > 0 else norm(R) or 1.0
    for weight in np.geomspace(1, 1e-3, 10) * unit:
        whole = np.vstack([weight * blocks.V_o, R @ blocks.N])
        inverse, worst = np.linalg.inv(whole), 0.0
        for low, high, jump in jumps:
            main = GapMap(whole @ jump @ blocks.D_no, blocks.F_n, blocks.N @ inverse, low, high).shifted(rate, FLOAT)
            if (remainder := flows.remainder(whole @ jump, FLOAT.lift(inverse))) < 1:
                remainder += peak(main, FLOAT, max(1e-6, min(0.004, (point.rate - rate) * low / 10)))
            worst = max(worst, remainder)
        if worst < 1:
            return symmetric(whole.T @ whole)
    return None


def certify(spec: Hybrid, gains: DecompositionGains, aim: Aim, search: Search) -> Proposals:
    parts, blocks = Decomposition.of(spec, gains), float_blocks(spec, gains)
    gains = gains.model_copy(update={"method": "decomposition", **present(D_o=parts.D_o, D_no=parts.D_no)})
    maps = [
        float_map(blocks.F_n, a, b, blocks.N @ jump @ blocks.D_no) for a, b, jump in blocks.jumps(*spec.timing.interval)
    ]
    sizes, top = 1 / np.linalg.norm(parts.D_no / spec.scales[:, None], axis=0), FASTEST / spec.time_scale
    goals = [aim] + [Aim(aim.rate * 1.2 + 0.3**k / spec.time_scale) for k in (1, 3, 6)]
    for goal in goals if blocks.unseen else goals[:1]:
        points = (
            find_certificate(maps, sizes, goal, search)
            if blocks.unseen
            else iter([Point(sizes, np.zeros((0, 0)), top)])
        )
        for point in itertools.islice(points, 1):
            for rate, P in _fastest_norms(spec, gains, point, aim.rate):
                yield Proposal(gains, Certificate(P=P), rate, point.proposed_by or "Lyapunov equation")


def _fastest_norms(spec: Hybrid, gains: DecompositionGains, point: Point, least: float) -> list[tuple[float, Matrix]]:
    """The rates with a certificate for the whole error, fastest first. Its few trials run even if time is up."""
    find, rate = functools.partial(_whole_norm, spec, gains, point), least + 1e-3 * (point.rate - least)
    if not point.rate > least or (P := find(rate)) is None:
        return []
    return [*RateSearch(rate, point.rate, Search(), trials=8).successes(find), (rate, P)]
