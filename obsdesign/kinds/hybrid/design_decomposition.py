"""Proposes the observer (43): L_d,no and K_no from LMI (33), then a λ that suffices."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from ...model.schedule import even_steps, filled, overlaps, ranges
from ...numerics.linear import Matrix, abscissa, norm, symmetric
from ...numerics.scaling import row_sizes
from ...numerics.search import Aim, GiveUp, Search
from ...proof.arithmetic import FLOAT, Unproven
from ...proof.gapmap import GapMap, flow_map
from ...proof.interval import peak
from ...synthesis.problem import FASTEST, Piece, Point
from ...synthesis.routes import find_certificate, find_gain
from ..base import Proposal
from .analysis import Decomposition
from .decomposition import Blocks, FlowBounds
from .spec import Certificate, Gains, Hybrid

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
    F_o, H = parts.V[0] @ spec.plant.F @ parts.D_o, spec.plant.flow_output @ parts.D_o
    sizes, least = row_sizes(H), max(0.0, 2 * abscissa(-F_o))
    for k in range(14):
        forgetting = float(f"{least * 1.1 + 2 * rate + 2 * 1.5**k / (low or high):.3g}")
        unit = H / sizes[:, None] * math.sqrt(forgetting)
        P0 = symmetric(
            scipy.linalg.solve_continuous_lyapunov((F_o + forgetting / 2 * np.eye(len(F_o))).T, unit.T @ unit)
        )
        if not np.linalg.cond(P0 / np.sqrt(np.abs(np.outer(np.diag(P0), np.diag(P0))))) < 1e12:
            return
        yield {**bases, "lambda": forgetting, "P0": P0, "Rc": np.diag(sizes**2) / forgetting}


def propose(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    parts, (low, high) = Decomposition.of(spec), spec.timing.interval
    (J_no, H_no, J_ono), seen = parts.jump, parts.D_o.shape[1]
    J_ono = J_ono * (np.abs(parts.extended_output[len(H_no) :]).max(axis=1, keepdims=True, initial=0.0) > 1e-11)
    H_no = H_no * (np.abs(parts.extended_output[: len(H_no)]).max(axis=1, keepdims=True, initial=0.0) > 1e-11)
    # The remainder needs room below 1, so (33) is solved for a somewhat higher rate.
    inner = Aim(aim.rate * 1.2 + 1e-4 / high, aim.fastest, aim.polish) if seen else aim
    for count in [spec.gain_steps] if spec.gain_steps else (1, 4, 16) if H_no.any() and high > low else (1,):
        steps = even_steps(low, high, count)
        if len(J_no):
            outs = [
                (a, b, np.vstack([np.kron(pick, H_no), J_ono])) for a, b, pick in overlaps(ranges(steps), [(low, high)])
            ]
            pieces = [Piece(flow_map(parts.F_n, a, b, J_no), out) for a, b, out in outs]
            points = find_gain(pieces, np.ones(len(J_no)), inner, search, spec.relaxation)
        else:
            points = iter(
                [
                    Point(
                        np.zeros((0, seen)),
                        np.zeros((0, 0)),
                        FASTEST / high if aim.fastest else 4 * inner.rate,
                        "Lyapunov equation",
                    )
                ]
            )
        for point in itertools.islice(points, 4):
            L, K = np.hsplit(point.L, [point.L.shape[1] - seen])
            own = {"method": "decomposition", **present(K_no=K), "L_d_no": filled(steps, L) if L.size else None}
            rate = _settled(point.rate, aim) if seen else point.rate
            for parameters in flow_parameters(spec, parts, max(rate, 0.0)):
                gains = Gains(**own, **parameters)
                if (P := _whole_norm(spec, gains, point, rate)) is not None or point.rate <= aim.rate:
                    yield Proposal(gains, Certificate(P=P), rate, point.proposed_by)
                    break


def _settled(reached: float, aim: Aim) -> float:
    return aim.rate + (reached - aim.rate) * (0.9 if aim.fastest else 0.3) if reached > aim.rate else reached


def _whole_norm(spec: Hybrid, gains: Gains, point: Point, rate: float) -> Matrix | None:
    """P = Nᵀ Q N + ε² V_oᵀ V_o, with the largest ε at which the remainder fits."""
    blocks, R = Blocks(spec, gains), point.R
    if not blocks.seen:
        return symmetric(blocks.N.T @ point.P @ blocks.N)
    try:
        flows = FlowBounds(spec, blocks, max(rate, 0.0), FLOAT)
    except (Unproven, OverflowError):
        return None
    jumps = blocks.jumps(*spec.timing.interval)
    spill = max(norm(blocks.V_o @ jump @ blocks.D_no @ np.linalg.inv(R)) for _, _, jump in jumps) * flows.w_any
    for weight in np.geomspace(1, 1e-3, 10) / (
        spill if spill > 1e-9 * norm(np.linalg.inv(R)) > 0 else 1 / (norm(R) or 1)
    ):
        whole = np.vstack([weight * blocks.V_o, R @ blocks.N])
        inverse, worst = np.linalg.inv(whole), 0.0
        for low, high, jump in jumps:
            main = GapMap(whole @ jump @ blocks.D_no, blocks.F_n, blocks.N @ inverse, low, high).shifted(rate, FLOAT)
            if (remainder := flows.remainder(whole @ jump, inverse)) < 1:
                remainder += peak(main, FLOAT, max(1e-6, min(0.004, (point.rate - rate) * low / 10)))
            worst = max(worst, remainder)
        if worst < 1:
            return symmetric(whole.T @ whole)
    return None


def certify(spec: Hybrid, gains: Gains, aim: Aim, search: Search) -> Proposals:
    parts, blocks = Decomposition.of(spec, gains), Blocks(spec, gains)
    gains = gains.model_copy(update={"method": "decomposition", **present(D_o=parts.D_o, D_no=parts.D_no)})
    maps = [
        flow_map(blocks.F_n, a, b, blocks.N @ jump @ blocks.D_no) for a, b, jump in blocks.jumps(*spec.timing.interval)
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
            for share in (0.9, 0.6, 0.3, 0.1, 0.02, 0.001) if point.rate > aim.rate else ():
                rate = aim.rate + share * (point.rate - aim.rate)
                if (P := _whole_norm(spec, gains, point, rate)) is not None:
                    yield Proposal(gains, Certificate(P=P), rate, point.proposed_by or "Lyapunov equation")
