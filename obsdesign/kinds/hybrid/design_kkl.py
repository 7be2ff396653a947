"""Proposes the KKL observer (76), with a certificate where one is found."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.linalg

from ...kernel.arithmetic.base import Unproven
from ...kernel.arithmetic.precision import NUMERICAL
from ...kernel.lemmas.immersion import Immersion
from ...kernel.lemmas.kkl import envelope, require_exact_split
from ...kernel.views import PLAIN
from ...numerics.linear import Matrix, norm, rounded, spectral_radius, symmetric
from ...numerics.scaling import row_sizes
from ...numerics.search import GiveUp, Search
from ..base import Proposal
from .analysis import Decomposition
from .decomposition import filter_of, float_blocks, plant_of
from .design_decomposition import Proposals, flow_parameters, present
from .gains import KKLGains
from .laws import KKL
from .spec import SINGULAR, Certificate, Hybrid

_FILTER_POLE = 0.3
_FOR_A_PROOF = 0.25  # of the largest γ: T then depends on few flows, which keeps its enclosure small


def _candidates(spec: Hybrid, rate: float, share: float) -> Iterator[KKLGains]:
    """By rising λ, with this share of the largest γ that suits the rate."""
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
    gamma = rounded(share * min(1 / backwards, math.exp(-2 * rate * high)), 3, up=False)
    for parameters in itertools.islice(flow_parameters(spec, parts, rate), 3 if parts.D_o.size else 0, None):
        keys = {"method": "kkl", "gamma": gamma, "A": A, **present(B_d=B_d, B_o=B_o), **parameters}
        observer = KKL(spec, KKLGains(**keys))
        T = observer.T0
        for _ in range(3 * size + 10):
            T = observer.next_T(T, (low + high) / 2)
        yield KKLGains(**keys, T0=T)


def _filter_norm(gains: KKLGains, rate: float, longest: float) -> Matrix:
    """One in which the filter's factor is at most halfway from its spectral radius to what the rate allows."""
    A, allowed = gains.gamma * gains.A, math.exp(-rate * longest)
    A = A / ((spectral_radius(A) + allowed) / 2)
    return symmetric(scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(len(A))))


def proven(spec: Hybrid, candidates: Iterable[KKLGains], rate: float, origin: str, search: Search) -> Proposals:
    """Of candidates that differ in their flows only, the better of the first two that pass in floating point."""
    passed, inverse = list[tuple[float, KKLGains, Matrix]](), None
    for gains in candidates:
        try:
            require_exact_split(plant_of(spec), spec.bases(gains)[1])
            blocks = float_blocks(spec, gains)
            T = Immersion(blocks, filter_of(spec, gains), inverse)
        except (Unproven, *NUMERICAL):
            break
        inverse = T.inverse
        with contextlib.suppress(Unproven, *NUMERICAL):
            Q = _filter_norm(gains, rate, spec.timing.interval[1])
            passed.append((envelope(blocks, T, Q, rate, PLAIN), gains, Q))
        if len(passed) == 2 or search.expired:
            break
    for _, gains, Q in sorted(passed, key=lambda found: found[0]):
        yield Proposal(gains, Certificate(filter_norm=Q), rate, origin, exact=True)


def propose(spec: Hybrid, rates: Sequence[float], search: Search) -> Proposals:
    """Those with a certificate come before those to be checked on samples."""
    for rate in rates:
        yield from proven(spec, _candidates(spec, rate, _FOR_A_PROOF), rate, "lambda from the enclosure of T", search)
    for rate in rates:
        for gains in itertools.islice(_candidates(spec, rate, 1.0), 0, None, 2):
            yield Proposal(gains, Certificate(), rate, "gamma and lambda from sampled flows", exact=True)
            if search.expired:
                return
