"""Proposes constant gains Lc and Ld."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ...model.schedule import even_steps
from ...numerics.continuous import riccati_gain
from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, abscissa, norm, symmetric
from ...numerics.scaling import rescaled, row_sizes
from ...numerics.search import Aim, Search
from ...proof.steps import flow_map
from ...synthesis.problem import Piece
from ...synthesis.rates import rising_rates
from ...synthesis.routes import CONVEX_STATES, QUICK_STATES, find_certificate, find_gain
from ..base import Proposal
from .analysis import Decomposition
from .design_decomposition import solutions
from .flow_jump import gap_map
from .spec import Certificate, Gains, Hybrid

Proposals = Iterator[Proposal[Gains, Certificate]]


def _gains(Lc: Matrix, Ld: Matrix) -> Gains:
    return Gains(method="flow-jump", Lc=Lc if Lc.size else None, Ld=Ld if Ld.size else None)


def propose(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    plant, n = spec.plant, len(spec.plant.F)
    routes = [_flow_gain_first, _through_the_jump_map]
    if (len(plant.flow_output) or math.isinf(spec.timing.interval[1])) and n <= CONVEX_STATES:
        routes.insert(0 if n <= QUICK_STATES else len(routes), _by_lmis)
    for route in routes:
        yield from route(spec, aim, search) if not search.expired else ()


def _flow_gain_first(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    for Lc in _flow_gains(spec, aim.rate):
        yield from _with_flow_gain(spec, Lc, aim, search)


def _with_flow_gain(spec: Hybrid, Lc: Matrix, aim: Aim, search: Search) -> Proposals:
    """For a fixed Lc, finding Ld and P is convex."""
    plant, (low, high), gains = spec.plant, spec.timing.interval, _gains(Lc, np.zeros(0))
    if math.isinf(high):
        yield from _endless(spec, gains, plant.jump_output, aim, search)
        return
    M = gap_map(spec, gains)
    if len(plant.jump_output):
        piece = Piece(flow_map(M.generator, low, high, plant.J), plant.jump_output)
        points = find_gain([piece], spec.scales, aim, search, spec.relaxation)
    else:
        points = find_certificate([M], spec.scales, aim, search)
    for point in points:
        yield Proposal(_gains(Lc, point.L), Certificate(P=point.P), point.rate, point.proposed_by)


def _through_the_jump_map(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    """Lets Lc correct the hidden states too, with what the jump map passed on from them.

    With Lc = D_o L_o + D_no L_no, the error e_no − X e_o moves freely in a flow when X (F_o − L_o H) − F_n X =
    F_no − L_no H. So X acts like K_no in (33), and L_no is fitted to make X J_ono = K_no J_ono. Unlike the
    observer (43), this also suits a stiff F_o.
    """
    parts, plant, (low, high) = Decomposition.of(spec), spec.plant, spec.timing.interval
    (V_o, V_no), J_ono, H = parts.V, parts.jump[2], plant.flow_output @ parts.D_o
    if not (J_ono.any() and low > 0 and math.isfinite(high)):
        return
    found = next(solutions(spec, parts, even_steps(low, high, 1), Aim(aim.rate, polish=False), search), None)
    if found is None or not found[0].rate > aim.rate:
        return
    K, shape = found[0].L[:, -len(J_ono) :], (len(parts.F_n), len(H))
    for Lc in _flow_gains(spec, aim.rate):
        closed = V_o @ (plant.F - Lc @ plant.flow_output) @ parts.D_o
        sources = [V_no @ plant.F @ parts.D_o, *(-np.eye(math.prod(shape)).reshape(-1, *shape) @ H)]
        free, *effects = ((scipy.linalg.solve_sylvester(-parts.F_n, closed, S) @ J_ono).ravel() for S in sources)
        L_no = np.linalg.lstsq(np.array(effects).T, (K @ J_ono).ravel() - free, rcond=None)[0].reshape(shape)
        yield from _with_flow_gain(spec, Lc + parts.D_no @ L_no, aim, search)


def certify(spec: Hybrid, gains: Gains, aim: Aim, search: Search) -> Proposals:
    if math.isinf(spec.timing.interval[1]):
        yield from _endless(spec, gains, spec.plant.jump_output[:0], aim, search)
    else:
        for point in find_certificate([gap_map(spec, gains)], spec.scales, aim, search):
            yield Proposal(gains, Certificate(P=point.P), point.rate, point.proposed_by)


def _flow_gains(spec: Hybrid, rate: float) -> Iterator[Matrix]:
    """Ever faster Riccati gains for what flows reveal."""
    parts, plant = Decomposition.of(spec), spec.plant
    if not parts.D_o.size:
        yield np.zeros(plant.flow_output.T.shape)
        return
    A, C, short = (
        parts.V[0] @ plant.F @ parts.D_o,
        plant.flow_output @ parts.D_o,
        spec.timing.interval[0] or spec.time_scale,
    )
    for speed in (1 / spec.time_scale, 3 / short, 12 / short):
        if found := riccati_gain(A, C, rate + speed, speed):
            yield parts.D_o @ found[0]


def _endless(spec: Hybrid, gains: Gains, Hd: Matrix, aim: Aim, search: Search) -> Proposals:
    """With no longest flow and a fixed Lc: flows contract, and so does the shortest one with its jump.

    Ld is found too if `Hd` has rows. The program is solved where a Lyapunov function of the flow is |x|².
    """
    import cvxpy as cp

    from ...numerics.solver import at_least, proposer, solve

    M, low, scales = gap_map(spec, gains), spec.timing.interval[0], spec.scales
    balanced, identity = rescaled(M.generator, scales), np.eye(len(scales))
    if not (fastest := -abscissa(balanced)) > aim.rate:
        return

    def find(rate: float) -> tuple[Gains, Certificate] | None:
        if not rate < fastest:
            return None
        shifted = balanced + (rate + fastest) / 2 * identity
        try:
            R = scipy.linalg.cholesky(symmetric(scipy.linalg.solve_continuous_lyapunov(shifted.T, -identity)))
        except np.linalg.LinAlgError:
            return None
        R = R / norm(R) / scales
        inverse = np.linalg.inv(R)
        G, sizes = R @ M.generator @ inverse + rate * identity, row_sizes(Hd @ inverse)
        if M.from_identity:
            return gains, Certificate(P=symmetric(R.T @ R))
        P, Y, margin = cp.Variable(G.shape, symmetric=True), cp.Variable((len(G), len(Hd) + 1)), cp.Variable()
        H = np.vstack([Hd @ inverse / sizes[:, None], np.zeros(len(G))])
        after = (P @ (R @ M.left @ inverse) - Y @ H) @ Flow(G)(low)
        constraints = [
            at_least(-P @ G / (fastest - rate), margin),
            at_least(cp.bmat([[P, after.T], [after, P]]), margin),
            cp.trace(P) == len(G),
        ]
        best = solve(cp.Maximize(margin - 1e-6 * cp.norm(Y, "fro")), constraints, search)
        if not best or best.objective < 1e-7:
            return None
        Ld = inverse @ np.linalg.solve(best[P], best[Y])[:, :-1] / sizes
        found = gains.model_copy(update={"Ld": Ld}) if len(Hd) else gains
        return found, Certificate(P=symmetric(R.T @ best[P] @ R))

    for rate, (found, certificate) in rising_rates(find, aim, spec.time_scale, search):
        yield Proposal(found, certificate, rate, proposer(search, "flow-jump LMIs"), exact=True)


def _by_lmis(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    """He(P (F − Lc Hc)) ⪯ a_c P, (J − Ld Hd)ᵀ P (J − Ld Hd) ⪯ exp(a_d) P, and (a_c + 2α) v + a_d < 0 at both ends."""
    import cvxpy as cp

    from ...numerics.solver import at_least, proposer, solve

    plant, scales, time, n = spec.plant, spec.scales, spec.time_scale, len(spec.plant.F)
    low, high = spec.timing.interval
    M = gap_map(spec, Gains())
    F, J = rescaled(M.generator, scales) * time, rescaled(M.left, scales)
    outputs = [H * scales for H in (plant.flow_output, plant.jump_output)]
    Hc, Hd = (np.vstack([H / row_sizes(H)[:, None], np.zeros((1, n))]) for H in outputs)

    def attempt(rate: float, surplus: float) -> tuple[Gains, Certificate] | None:
        """`surplus` is a_c + 2α in units of the time scale."""
        a_c, a_d = surplus - 2 * rate * time, -surplus * (high if surplus > 0 else low) / time
        P, Yc, Yd, margin = (
            cp.Variable((n, n), symmetric=True),
            cp.Variable(Hc.T.shape),
            cp.Variable(Hd.T.shape),
            cp.Variable(),
        )
        after, speed = (P @ J - Yd @ Hd) * math.exp(min(-a_d / 2, 20.0)), 1 + abs(a_c)
        constraints = [
            at_least((a_c * P - 2 * (P @ F - Yc @ Hc)) / speed, margin),
            at_least(P, margin),
            cp.trace(P) == n,
        ]
        neutral = M.from_identity and surplus < 0 and (len(Hd) == 1 or low == 0)
        constraints.append(Yd == 0 if neutral else at_least(cp.bmat([[P, after.T], [after, P]]), margin))
        effort = cp.norm(Yc, "fro") / speed + cp.norm(Yd, "fro")
        best = solve(cp.Maximize(margin), [*constraints, effort <= 1e3], search)
        if not best or best.objective < 1e-7:
            return None
        if aim.polish:
            best = solve(cp.Minimize(effort), [*constraints, margin == best.objective / 2], search) or best
        Lc, Ld = (
            scales[:, None] * np.linalg.solve(best[P], best[Y])[:, :-1] / row_sizes(H)
            for Y, H in zip((Yc, Yd), outputs, strict=True)
        )
        gains = _gains(Lc / time, 0 * Ld if neutral else Ld)
        return gains, Certificate(P=symmetric(best[P]) / np.outer(scales, scales))

    def find(rate: float) -> tuple[Gains, Certificate] | None:
        surpluses = [-0.01, -0.5, -2.0, -6.0, -20.0][: 5 if low else 1] + [0.3, 1.5, 5.0] * math.isfinite(high)
        return next(filter(None, (attempt(rate, surplus) for surplus in surpluses)), None)

    for rate, (gains, certificate) in rising_rates(find, aim, time, search):
        yield Proposal(gains, certificate, rate, proposer(search, "flow-jump LMIs"), exact=True)
