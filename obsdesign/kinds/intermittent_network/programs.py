"""The LMIs, in the letters of Li, Phillips and Sanfelice, and the programs that solve them in balanced units.

Each `*_lmi` is to be positive definite. F is the generator of (e, θ), their A_fθ, shifted by the rate.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...numerics.linear import Matrix, Vector, block_diagonal
from ...numerics.search import Search
from ...numerics.solver import Solution, at_least, solve
from ...synthesis.convex import widest_margin
from ...synthesis.rates import RateSearch
from .balanced import Balanced, Setting
from .spec import Certificate, PeakCertificate

Sides = tuple[Matrix, Matrix]  # of a `View`, in balanced units and of norm 1
Corner = Sequence[int]  # per agent: 0 for a timer that has run out, 1 for one just set
_STRICT = 1e-5  # the margin that the least overshoot keeps, so that the judge's rounding cannot decide
_PEAK_SLACK = 1e-4  # a peak does not depend on the weight of θ just after an event, so nothing asks for more
_FINSLER_MARGIN = 1e-6  # with less, ℛ is so near singular that the gains ℛ⁻¹ Y mean nothing


def wirtinger_lmi(
    F: Matrix, P: cp.Variable, R: Sequence[Any], S: Sequence[Any], omegas: Vector, weights: Any = None
) -> cp.Expression:
    """2 eᵀP e' + Σ (2 θᵢᵀSᵢ θᵢ' + θᵢ'ᵀRᵢ θᵢ' − ωᵢ² θᵢᵀRᵢ θᵢ) < 0. It is not in the paper; the manual derives it.

    With `weights` μ, F has a further column for each input wⱼ, and the right side is Σ μⱼ wⱼ².
    """
    theta_dot = F[len(F) // 2 :]
    allowance = _diagonal([np.zeros(P.shape), *(omega**2 * block for omega, block in zip(omegas, R, strict=True))])
    if weights is not None:
        allowance = _diagonal([allowance, cp.diag(weights)])
    return allowance - 2 * np.eye(*F.T.shape) @ _diagonal([P, *S]) @ F - theta_dot.T @ _diagonal(R) @ theta_dot


def corner_lmi(F: Matrix, P: cp.Variable, Q: Sequence[Any], delta: float, tau: Vector) -> cp.Expression:
    """Condition (19) of Theorem 3.6 at the timers τ: V = eᵀP e + Σ exp(δ τᵢ) θᵢᵀQᵢ θᵢ falls while they count down."""
    weights = _diagonal([P, *(np.exp(delta * timer) * block for timer, block in zip(tau, Q, strict=True))])
    return -weights @ (F - np.diag(np.repeat([0.0, delta / 2], len(F) // 2)))


def finsler_lmi(
    A: Matrix, P: cp.Variable, R: Any, RK: Any, RH: Any, w: Vector, delta: float, lead: float, rate: float
) -> cp.Expression:
    """Condition (19) for exp(δ τ) Q = diag(w) ℛ, made linear in ℛ, ℛ𝒦 and ℛH by Finsler's lemma.

    That is Proposition 3.12 with multipliers in proportion to one ℛ, as in Corollary 3.13. The vector is (e, θ, v),
    bound by v = e' − A e = 𝒦 e − θ. With Q in proportion to ℛ too, θ' = 𝒦 e' − H v can be substituted, which saves
    a quarter of the rows of (34). ℛ is block diagonal, so K has the zeros of ℛK on any graph: that is Remark 3.14.
    """
    e, theta, v = np.vsplit(np.eye(3 * len(A)), 3)
    e_dot = A @ e + v
    V_dot = e.T @ P @ (e_dot + rate * e) + (theta.T * w) @ (RK @ e_dot - RH @ v + (rate - delta / 2) * R @ theta)
    return -V_dot - (e + lead * v).T @ (RK @ e - R @ (theta + v))


def _diagonal(blocks: Sequence[Any]) -> cp.Expression:
    sizes = [block.shape[0] for block in blocks]
    return cp.bmat(
        [[block if i == j else np.zeros((sizes[i], k)) for j, k in enumerate(sizes)] for i, block in enumerate(blocks)]
    )


def _unknowns(network: Balanced) -> tuple[cp.Variable, list[cp.Variable]]:
    blocks = [cp.Variable((network.n, network.n), symmetric=True) for _ in range(network.count)]
    return cp.Variable(network.A.shape, symmetric=True), blocks


def wirtinger(
    network: Balanced, setting: Setting, rate: float, slack: float, search: Search, sides: Sides | None = None
) -> Certificate | None:
    """The Wirtinger inequality with the widest margin or, given the `sides` of a view, the least overshoot in it."""
    system, omegas = network.loop(setting), network.omegas(slack)
    # The unknowns are ω² Rᵢ, which are of one size however much the agents' timers differ.
    (P, S), allowed = _unknowns(network), _unknowns(network)[1]
    R = [block / omega**2 for block, omega in zip(allowed, omegas, strict=True)]
    inequality = wirtinger_lmi(system.generator(rate * np.eye(len(network.A))), P, R, S, omegas)
    if sides is not None:
        before, after = sides
        level, peaks = cp.Variable(), omegas / np.tan(np.pi * slack / (2 + 2 * slack))
        start = P + system.K.T @ _diagonal([s + r * x for s, r, x in zip(S, R, peaks, strict=True)]) @ system.K
        strict = [at_least(M, _STRICT) for M in (inequality, *allowed, *S)]
        bounds = [at_least(P - before.T @ before, _STRICT), at_least(-after.T @ start @ after, -level)]
        solution = solve(cp.Minimize(level), [*strict, *bounds], search) or None
    else:
        solution = widest_margin([inequality], [P, *allowed, *S], search)
    if solution is None:
        return None
    found = [solution[block] / omega**2 for block, omega in zip(allowed, omegas, strict=True)]
    return network.wirtinger_certificate("wirtinger", solution[P], found, [solution[s] for s in S], slack)


def least_peaks(
    network: Balanced, setting: Setting, inputs: Matrix, rate: float, rows: Matrix, search: Search
) -> PeakCertificate | None:
    """The least bound that all `rows` of e share. `inputs` is Γ in the user's units."""
    system, omegas = network.loop(setting), network.omegas(_PEAK_SLACK)
    inputs = inputs * network.time / np.tile(network.scales, network.count)[:, None]
    # The best weights are about in proportion to the columns' lengths. That factor is taken out of the unknowns.
    sizes = np.linalg.norm(inputs, axis=0)
    sizes = np.maximum(sizes, _STRICT * sizes.max())
    F = np.hstack(
        [
            system.generator(rate * np.eye(len(inputs))),
            np.vstack([inputs, system.K @ inputs]) / np.sqrt(sizes * sizes.sum()),
        ]
    )
    (P, S), allowed, weights = _unknowns(network), _unknowns(network)[1], cp.Variable(len(sizes))
    R = [block / omega**2 for block, omega in zip(allowed, omegas, strict=True)]
    strict = (wirtinger_lmi(F, P, R, S, omegas, weights), *allowed, *S, *(P - np.outer(row, row) for row in rows))
    if not (solution := solve(cp.Minimize(cp.sum(weights)), [at_least(M, _STRICT) for M in strict], search)):
        return None
    found = [solution[block] / omega**2 for block, omega in zip(allowed, omegas, strict=True)]
    norms = network.wirtinger_certificate("wirtinger", solution[P], found, [solution[s] for s in S], _PEAK_SLACK)
    mu = solution[weights] * sizes * sizes.sum() / network.time
    return PeakCertificate(
        rate=rate / network.time, slack=_PEAK_SLACK, weights=mu, **{key: getattr(norms, key) for key in "PRS"}
    )


def _timers(network: Balanced, corner: Corner) -> Vector:
    """Counted from half the longest gap, which keeps the unknown weights of one size."""
    return network.longest * (np.array(corner) - 0.5)


def all_corners(network: Balanced) -> list[Corner]:
    return list(itertools.product((0, 1), repeat=network.count))


def corners(
    network: Balanced,
    setting: Setting,
    rate: float,
    delta: float,
    search: Search,
    tested: Sequence[Corner] | None = None,
) -> Certificate | None:
    """Condition (19) at the `tested` corners of the timer box; only all of them make a proof."""
    F, (P, Q) = network.loop(setting).generator(rate * np.eye(len(network.A))), _unknowns(network)
    inequalities = [corner_lmi(F, P, Q, delta, _timers(network, corner)) for corner in tested or all_corners(network)]
    if (solution := widest_margin(inequalities, [P, *Q], search)) is None:
        return None
    return network.corner_certificate(
        solution[P], [solution[q] * np.exp(-delta * T / 2) for q, T in zip(Q, network.longest, strict=True)], delta
    )


class _Multipliers(NamedTuple):
    """The scalars of `finsler_lmi` that enter bilinearly, with the longest gap as the unit of time."""

    gamma: float
    weight: float
    lead: float
    shrink: float = 1.0  # the share of the gaps that the inequality is posed for


class _Scalars(NamedTuple):
    """The gains that multiply ℛ."""

    gamma: Any
    h: Any


_DELTA = 2.5
_ROUNDS = 2
_ROUNDEST = 0.02  # the least eigenvalue of ℛ while the scalars are tuned, or a singular ℛ would hide their effect
_MULTIPLIERS = (
    _Multipliers(0.35, 12.0, 4.0),
    _Multipliers(0.7, 5.0, 2.0),
    _Multipliers(0.35, 12.0, 4.0, 0.5),
    _Multipliers(0.7, 12.0, 2.0, 0.25),
    _Multipliers(0.35, 30.0, 4.0, 0.1),
    _Multipliers(0.1, 60.0, 12.0, 0.5),
)


def finsler(network: Balanced, rate: float, search: Search, *, fastest: bool) -> Iterator[Setting]:
    """Gains from `finsler_lmi`. It is cautious, so it is also posed for shorter gaps than the real ones.

    That is sound because these gains only propose: their certificate is sought afterwards, for the real gaps.
    """
    for multipliers in _MULTIPLIERS:
        search.report(f"Finsler LMI with gamma {multipliers.gamma / network.time / network.degree:.3g}")
        find = functools.partial(_gains_at, network, multipliers, _scalars(network, multipliers, rate, search), search)
        if (setting := find(rate)) is not None:
            faster = RateSearch(rate, multipliers.gamma, search, trials=4).successes(find) if fastest else []
            yield from [*(found for _, found in faster), setting]


def _at_corners(
    network: Balanced, multipliers: _Multipliers, P: cp.Variable, blocks: Sequence[Any], scalars: _Scalars, rate: float
) -> tuple[cp.Variable, list[cp.Expression]]:
    """Y = ℛ K, and the inequality at each corner. Either the `blocks` of ℛ or the `scalars` may be unknown."""
    _, weight, lead, shrink = multipliers
    Y, R = cp.Variable(network.mask.shape), _diagonal(blocks)
    RK = -cp.multiply(network.mask, Y) @ network.C - scalars.gamma * (R @ network.laplacian)
    RH = _diagonal([scalars.h[i] * block for i, block in enumerate(blocks)])
    weights = (weight * shrink * np.exp(_DELTA * _timers(network, corner)) for corner in all_corners(network))
    return Y, [
        finsler_lmi(network.A, P, R, RK, RH, np.repeat(w, network.n), _DELTA / shrink, lead, rate) for w in weights
    ]


def _scalars(network: Balanced, multipliers: _Multipliers, rate: float, search: Search) -> _Scalars:
    """γ and each hᵢ, by turns with ℛ. No turn lowers the margin at two corners, which are enough for a guess."""
    scalars, margin, (P, blocks) = (
        _Scalars(multipliers.gamma, np.zeros(network.count)),
        cp.Variable(),
        _unknowns(network),
    )
    free = _Scalars(cp.Variable(), cp.Variable(network.count))

    def widest(R: Sequence[Any], scalars: _Scalars, constraints: list[Any]) -> Solution:
        stated = _at_corners(network, multipliers, P, R, scalars, rate)[1]
        ends = [at_least(M, margin) for M in (stated[0], stated[-1])]
        return solve(cp.Maximize(margin), [*ends, at_least(P, _ROUNDEST), *constraints], search)

    for _ in range(_ROUNDS):
        unit = sum(map(cp.trace, blocks)) == len(network.A)
        if not (first := widest(blocks, scalars, [unit, *(at_least(block, _ROUNDEST) for block in blocks)])):
            break
        if not (second := widest([first[block] for block in blocks], free, [])):
            break
        scalars = _Scalars(float(second[free.gamma]), second[free.h])
        if second.objective > 0:
            break
    return scalars


def _gains_at(
    network: Balanced, multipliers: _Multipliers, scalars: _Scalars, search: Search, rate: float
) -> Setting | None:
    P, blocks = _unknowns(network)
    Y, at_corners = _at_corners(network, multipliers, P, blocks, scalars, rate)
    # Two corners prove nothing, but they rule out bad multipliers at a fraction of the cost.
    solved = functools.partial(widest_margin, unknowns=[P, *blocks], search=search, least=_FINSLER_MARGIN)
    if (network.count > 2 and not solved([at_corners[0], at_corners[-1]])) or not (solution := solved(at_corners)):
        return None
    K = np.linalg.solve(block_diagonal(*(solution[block] for block in blocks)), solution[Y] * network.mask)
    return network.plain(K, *scalars)
