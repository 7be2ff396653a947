"""Proposes constant gains Lc and Ld."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from ...model.schedule import even_steps
from ...numerics.continuous import riccati_gain
from ...numerics.exponential import Flow
from ...numerics.floats import float_map, plain
from ...numerics.linear import Matrix, abscissa, least_squares, norm, symmetric
from ...numerics.lmi import proposer
from ...numerics.scaling import rescaled
from ...numerics.search import Aim, Search
from ...synthesis.problem import Piece
from ...synthesis.rates import rising_rates
from ...synthesis.routes import CONVEX_STATES, QUICK_STATES, find_certificate, find_gain
from ..base import Proposal
from .analysis import Decomposition
from .design_decomposition import Proposals, present, solutions
from .flow_jump import gap_map
from .gains import FlowJumpGains
from .spec import Certificate, Hybrid

Found = tuple[FlowJumpGains, Matrix]  # with P
_LEAST_A_D = -40.0  # a jump that shrinks V by more is deadbeat, and exp(−a_d / 2) would swamp the program


def _with(gains: FlowJumpGains | None = None, **matrices: Matrix) -> FlowJumpGains:
    return FlowJumpGains(**{**dict(gains or ()), "method": "flow-jump", **present(**matrices)})


def propose(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    plant, n = spec.plant, len(spec.plant.F)
    routes = [_flow_gain_first, _through_the_jump_map]
    if (len(plant.flow_output) or math.isinf(spec.timing.interval[1])) and n <= CONVEX_STATES:
        routes.insert(0 if n <= QUICK_STATES else len(routes), _by_lmis)
    for route in routes:
        yield from route(spec, aim, search) if not search.expired else ()


def _flow_gain_first(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    for Lc in _flow_gains(spec, aim.rate):
        yield from _completed(spec, _with(Lc=Lc), spec.plant.jump_output, aim, search)


def _completed(spec: Hybrid, gains: FlowJumpGains, Hd: Matrix, aim: Aim, search: Search) -> Proposals:
    """For a fixed Lc, finding P is convex; and so is finding Ld with it, which is done if `Hd` has rows."""
    if math.isinf(spec.timing.interval[1]):
        return _endless(spec, gains, Hd, aim, search)
    M = gap_map(spec, gains)
    if len(Hd):
        piece = Piece(float_map(plain(M.generator), M.low, M.high, spec.plant.J), Hd)
        points = find_gain([piece], spec.scales, aim, search, spec.relaxation)
    else:
        points = find_certificate([M], spec.scales, aim, search)
    return (Proposal(_with(gains, Ld=x.L), Certificate(P=x.P), x.rate, x.proposed_by) for x in points)


def _through_the_jump_map(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    """Lets Lc correct the hidden states too, with what the jump map passed on from them.

    With Lc = D_o L_o + D_no L_no, the error e_no − X e_o moves freely in a flow when X (F_o − L_o H) − F_n X =
    F_no − L_no H. So X acts like K_no in (33), and L_no is fitted to make X J_ono = K_no J_ono. Unlike the
    observer (43), this also suits a stiff F_o.
    """
    parts, plant, (low, high) = Decomposition.of(spec), spec.plant, spec.timing.interval
    (V_o, V_no), J_ono, H = parts.V, parts.jump[2], parts.revealed[1]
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
        L_no = least_squares(np.array(effects).T, (K @ J_ono).ravel() - free).reshape(shape)
        yield from _completed(spec, _with(Lc=Lc + parts.D_no @ L_no), plant.jump_output, aim, search)


def certify(spec: Hybrid, gains: FlowJumpGains, aim: Aim, search: Search) -> Proposals:
    return _completed(spec, gains, spec.plant.jump_output[:0], aim, search)


def _flow_gains(spec: Hybrid, rate: float) -> Iterator[Matrix]:
    """Ever faster Riccati gains for what flows reveal."""
    parts, plant = Decomposition.of(spec), spec.plant
    if not parts.D_o.size:
        yield np.zeros(plant.flow_output.T.shape)
        return
    short = spec.timing.interval[0] or spec.time_scale
    for speed in (1 / spec.time_scale, 3 / short, 12 / short):
        if found := riccati_gain(*parts.revealed, rate + speed, speed):
            yield parts.D_o @ found[0]


def _at_rising_rates(spec: Hybrid, find: Callable[[float], Found | None], aim: Aim, search: Search) -> Proposals:
    for rate, (gains, P) in rising_rates(find, aim, spec.time_scale, search):
        yield Proposal(gains, Certificate(P=P), rate, proposer(search, "flow-jump LMIs"), exact=True)


def _endless(spec: Hybrid, gains: FlowJumpGains, Hd: Matrix, aim: Aim, search: Search) -> Proposals:
    """With no longest flow and a fixed Lc: flows contract, and so does the shortest one with its jump.

    The program is solved where a Lyapunov function of the flow is |x|².
    """
    from .programs import jump_gain

    M, low, scales = gap_map(spec, gains), spec.timing.interval[0], spec.scales
    balanced, identity = rescaled(plain(M.generator), scales), np.eye(len(scales))
    fastest = -abscissa(balanced)

    def find(rate: float) -> Found | None:
        if not rate < fastest:
            return None
        shifted = balanced + (rate + fastest) / 2 * identity
        try:
            R = scipy.linalg.cholesky(symmetric(scipy.linalg.solve_continuous_lyapunov(shifted.T, -identity)))
        except np.linalg.LinAlgError:
            return None
        R = R / norm(R) / scales
        if M.from_identity:
            return gains, symmetric(R.T @ R)
        inverse = np.linalg.inv(R)
        G = R @ plain(M.generator) @ inverse + rate * identity
        if not (
            found := jump_gain(G / (fastest - rate), Flow(G)(low), R @ plain(M.left) @ inverse, Hd @ inverse, search)
        ):
            return None
        return _with(gains, Ld=inverse @ found[1]), symmetric(R.T @ found[0] @ R)

    return _at_rising_rates(spec, find, aim, search)


def _by_lmis(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    """Tries pairs with (a_c + 2α) v + a_d ≤ 0 at both ends of the interval, in balanced units and on the time scale."""
    from .programs import both_gains

    scales, time, (low, high), M = spec.scales, spec.time_scale, spec.timing.interval, gap_map(spec, FlowJumpGains())
    F, J = rescaled(plain(M.generator), scales) * time, rescaled(plain(M.left), scales)
    Hc, Hd = spec.plant.flow_output * scales, spec.plant.jump_output * scales
    falling, rising = (-0.01, -0.5, -2.0, -6.0, -20.0) if low else (-0.01,), (0.3, 1.5, 5.0) if high < math.inf else ()

    def find(rate: float) -> Found | None:
        for surplus in falling + rising:  # a_c + 2α
            idle = M.from_identity and surplus < 0 and (not len(Hd) or low == 0)
            a_d = None if idle else max(-surplus * (high if surplus > 0 else low) / time, _LEAST_A_D)
            if found := both_gains(F, Hc, surplus - 2 * rate * time, J, Hd, a_d, search, polish=aim.polish):
                P, Lc, Ld = found
                return _with(Lc=scales[:, None] * Lc / time, Ld=scales[:, None] * Ld), P / np.outer(scales, scales)
        return None

    return _at_rising_rates(spec, find, aim, search)
