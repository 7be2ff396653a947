"""Picks a method, and proposes the parameters of the observers that compute their gain online."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from ...kernel.views import View
from ...numerics.floats import FLOAT
from ...numerics.linear import rounded
from ...numerics.scaling import row_sizes
from ...numerics.search import Aim, GiveUp, Search
from ...synthesis.lifting import tightened_norms
from ...synthesis.routes import QUICK_STATES
from ..base import Proposal
from ..design_lifting import lifted
from . import design_decomposition, design_flow_jump, design_kkl
from .analysis import Decomposition
from .certificate import Mapped, timing
from .design_decomposition import Proposals, present
from .gains import DecompositionGains, FlowJumpGains, Gains, KalmanGains, KKLGains
from .spec import Certificate, Hybrid


def _sampled_rates(spec: Hybrid, aim: Aim) -> list[float]:
    """There are none for `limit`, which would need a program or simulations at each of its steps."""
    rates = [rounded(k / spec.time_scale, 3, up=False) for k in (2, 1, 0.5, 0.2, 0.05, 0.01)]
    wanted = [*rates, aim.rate] if aim.fastest else [aim.rate]
    return [rate for rate in wanted if rate >= aim.rate and rate > 0 and aim.polish]


def _proofs_first(spec: Hybrid, candidates: list[tuple[KalmanGains, float]], origin: str, search: Search) -> Proposals:
    """Gains with their rates, fastest first. Those with a certificate come before those to be checked on samples."""
    from .design_information import bound

    proofs, passed = list[Proposal[Gains, Certificate]](), 0.0
    for gains, rate in sorted(candidates, key=lambda candidate: candidate[1]):
        if rate > passed:
            if not (found := bound(spec, gains, passed := rate, search)):
                break
            proofs.append(Proposal(gains, Certificate(information=found), rate, origin, exact=True))
    yield from reversed(proofs)
    for gains, rate in candidates:
        yield Proposal(gains, Certificate(), rate, origin, exact=True)


def _kalman(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    plant, scales, time = spec.plant, spec.scales, spec.time_scale
    Rc, Rd = (np.diag(row_sizes(H * scales) ** 2) for H in (plant.flow_output, plant.jump_output))
    weights = present(P0=np.diag(scales**2), Rc=Rc * time / 100, Rd=Rd / 100)
    candidates = []
    for rate, eagerness in itertools.product(_sampled_rates(spec, aim), (1.0, 4.0)):
        gains = KalmanGains.parse({"method": "kalman", "gamma": 0.8, "lambda": 3 * rate + eagerness / time, **weights})
        candidates.append((gains, rate))
    return _proofs_first(spec, candidates, "forgetting factors from the rate", search)


def _kkl(spec: Hybrid, aim: Aim, search: Search) -> Proposals:
    return design_kkl.propose(spec, _sampled_rates(spec, aim), search)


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
    if isinstance(gains, KalmanGains):
        return _proofs_first(spec, [(gains, rate) for rate in _sampled_rates(spec, aim)], "the user", search)
    assert isinstance(gains, KKLGains)
    rates, split = _sampled_rates(spec, aim), Decomposition.of(spec, gains)
    own = gains.model_copy(update=present(D_o=split.D_o, D_no=split.D_no))
    return itertools.chain(
        *(design_kkl.proven(spec, [own], rate, "the user", search) for rate in rates),
        (Proposal(gains, Certificate(), rate, "the user", exact=True) for rate in rates),
    )


def tightened(
    spec: Hybrid, gains: Gains, certificate: Certificate, rate: float, view: View, search: Search
) -> Certificate | None:
    if not isinstance(gains, Mapped):
        return None
    keys = tightened_norms(timing(spec, gains, FLOAT), certificate, rate, view, spec.time_scale, search)
    return Certificate(**keys) if keys else None
