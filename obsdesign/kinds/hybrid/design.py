"""Picks a method, and proposes the parameters of the observers that compute their gain online."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from ...numerics.linear import norm, rounded
from ...numerics.scaling import row_sizes
from ...numerics.search import Aim, GiveUp, Search
from ...proof.arithmetic import FLOAT
from ...proof.views import View
from ...synthesis.lifting import tightened_norms
from ...synthesis.routes import QUICK_STATES
from ..base import Proposal
from ..design_lifting import lifted
from . import design_decomposition, design_flow_jump
from .analysis import Decomposition
from .certificate import Mapped, timing
from .design_decomposition import Proposals, flow_parameters, present
from .gains import DecompositionGains, FlowJumpGains, Gains, KalmanGains, KKLGains
from .laws import KKL
from .spec import SINGULAR, Certificate, Hybrid

_FILTER_POLE = 0.3


def _sampled_rates(spec: Hybrid, aim: Aim) -> list[float]:
    """`limit` asks for proofs, which these methods do not have."""
    rates = [rounded(k / spec.time_scale, 3, up=False) for k in (2, 1, 0.5, 0.2, 0.05, 0.01)]
    wanted = [*rates, aim.rate] if aim.fastest else [aim.rate]
    return [rate for rate in wanted if rate >= aim.rate and rate > 0 and aim.polish]


def _kalman(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    plant, scales, time = spec.plant, spec.scales, spec.time_scale
    Rc, Rd = (np.diag(row_sizes(H * scales) ** 2) for H in (plant.flow_output, plant.jump_output))
    weights = present(P0=np.diag(scales**2), Rc=Rc * time / 100, Rd=Rd / 100)
    for rate, eagerness in itertools.product(_sampled_rates(spec, aim), (1.0, 4.0)):
        gains = KalmanGains.parse({"method": "kalman", "gamma": 0.8, "lambda": 3 * rate + eagerness / time, **weights})
        yield Proposal(gains, Certificate(), rate, "forgetting factors from the rate", exact=True)


def _kkl(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    parts, (low, high) = Decomposition.of(spec), spec.timing.interval
    if not (size := len(parts.F_n)):
        raise GiveUp("flows reveal every state, which leaves nothing for the KKL filter. Use `method: flow-jump`")
    J_no, H_no, J_ono = parts.jump
    shown = np.flatnonzero(parts.shows)
    if not np.linalg.cond(J_no) < SINGULAR or not len(shown):
        raise GiveUp(
            "the KKL observer needs an invertible J_no and some sight of the hidden states. Try `method: decomposition`"
        )
    # One chain of delays for each output that shows something; γ keeps the sum that defines T convergent.
    A = np.kron(np.eye(len(shown)), _FILTER_POLE * np.eye(size) + np.eye(size, k=-1))
    rows = np.vstack([H_no, J_ono])
    B_d, B_o = np.hsplit(np.kron(np.eye(len(rows))[shown] / row_sizes(rows), np.eye(size, 1)), [len(H_no)])
    backwards = max(norm(np.linalg.inv(J_no @ parts.flow(gap))) for gap in np.linspace(low, high, 20))
    for rate in _sampled_rates(spec, aim):
        gamma = rounded(min(1 / backwards, math.exp(-2 * rate * high)), 3, up=False)
        for parameters in itertools.islice(flow_parameters(spec, parts, rate), 3 if parts.D_o.size else 0, None, 2):
            keys = {"method": "kkl", "gamma": gamma, "A": A, **present(B_d=B_d, B_o=B_o), **parameters}
            observer = KKL(spec, KKLGains(**keys))
            T = observer.T0
            for _ in range(3 * size + 10):
                T = observer.next_T(T, (low + high) / 2)
            gains = KKLGains(**keys, T0=T)
            yield Proposal(gains, Certificate(), rate, "gamma and lambda from sampled flows", exact=True)
            if search.expired:
                return


_DESIGNS = {
    "flow-jump": design_flow_jump.propose,
    "decomposition": design_decomposition.propose,
    "kalman": _kalman,
    "kkl": _kkl,
}


def propose(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    """With no method given: the simplest first, and those with a proof before those without."""
    if spec.method is not None or math.isinf(spec.timing.interval[1]):
        yield from _DESIGNS[spec.method or "flow-jump"](spec, aim, search)
        return
    # With no goal, the aim is lowered in steps. A proof at any of them beats a mere check, so checks wait for the last.
    free = not spec.required_rate and not aim.fastest
    attempts = [(design_flow_jump.propose, aim), (design_decomposition.propose, aim)]
    if len(spec.plant.F) > QUICK_STATES and all(D.size for D in spec.bases()):
        attempts.reverse()  # (33) is the smaller program, and constant gains are slow to fail
    if not free:
        attempts += [(_kalman, aim), (_kkl, aim)]
    elif aim.rate * spec.time_scale < 1e-4:
        rates = [rounded(k / spec.time_scale, 3, up=True) for k in (0.1, 0.02)]
        attempts += [(design, replace(aim, rate=rate)) for rate in rates for design in (_kalman, _kkl)]
    for design, goal in attempts:
        try:
            yield from design(spec, goal, search) if not search.expired else ()
        except (GiveUp, ArithmeticError, np.linalg.LinAlgError):
            continue


def certify(spec: Hybrid, gains: Gains, aim: Aim, search: Search) -> Proposals:
    gains = gains.model_copy(update={"method": gains.METHOD})
    if isinstance(gains, FlowJumpGains):
        last: Proposals = lifted(Certificate, gains, timing(spec, gains, FLOAT), aim, spec.time_scale, search)
        return itertools.chain(design_flow_jump.certify(spec, gains, aim, search), last)
    if isinstance(gains, DecompositionGains):
        return design_decomposition.certify(spec, gains, aim, search)
    return (Proposal(gains, Certificate(), rate, "the user", exact=True) for rate in _sampled_rates(spec, aim))


def tightened(
    spec: Hybrid, gains: Gains, certificate: Certificate, rate: float, view: View, search: Search
) -> Certificate | None:
    if not isinstance(gains, Mapped):
        return None
    keys = tightened_norms(timing(spec, gains, FLOAT), certificate, rate, view, spec.time_scale, search)
    return Certificate(**keys) if keys else None
