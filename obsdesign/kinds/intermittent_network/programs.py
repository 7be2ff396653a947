"""The network's convex programs, in balanced units.

For given gains, `wirtinger`, `least_peaks` and `corners` solve the kernel's own `conditions`.
`finsler` seeks the gains too, so it has an LMI of its own, in the letters of Li, Phillips and Sanfelice.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ...kernel.storages.conditions import Dynamics, conditions
from ...kernel.storages.forms import Exponential, Wirtinger
from ...numerics.linear import Matrix, Vector
from ...numerics.lmi import (
    ALGEBRA,
    Affine,
    Constraint,
    Equal,
    Solution,
    Unknowns,
    at_least,
    block_diagonal,
    maximise,
    minimise,
    trace,
)
from ...numerics.search import Search
from ...synthesis.convex import widest_margin
from ...synthesis.rates import RateSearch
from .balanced import Balanced, Setting
from .spec import Certificate, PeakCertificate

Sides = tuple[Matrix, Matrix]  # of a `View`, in balanced units and of norm 1
Corner = Sequence[int]  # per agent: 0 for a timer that has run out, 1 for one just set
_STRICT = 1e-5  # the margin that the least overshoot keeps, so that the judge's rounding cannot decide
_PEAK_SLACK = 1e-4  # a peak does not depend on the weight of θ just after an event, so nothing asks for more
_FINSLER_MARGIN = 1e-6  # with less, ℛ is so near singular that the gains ℛ⁻¹ Y mean nothing


def finsler_lmi(
    A: Matrix, P: Any, R: Any, RK: Any, RH: Any, w: Vector, delta: float, lead: float, rate: float
) -> Affine:
    """Condition (19) for exp(δ τ) Q = diag(w) ℛ, made linear in ℛ, ℛ𝒦 and ℛH by Finsler's lemma.

    That is Proposition 3.12 with multipliers in proportion to one ℛ, as in Corollary 3.13. The vector is (e, θ, v),
    bound by v = e' − A e = 𝒦 e − θ. With Q in proportion to ℛ too, θ' = 𝒦 e' − H v can be substituted, which saves
    a quarter of the rows of (34). ℛ is block diagonal, so K has the zeros of ℛK on any graph: that is Remark 3.14.
    """
    e, theta, v = np.vsplit(np.eye(3 * len(A)), 3)
    e_dot = A @ e + v
    V_dot = e.T @ P @ (e_dot + rate * e) + (theta.T * w) @ (RK @ e_dot - RH @ v + (rate - delta / 2) * R @ theta)
    return -V_dot - (e + lead * v).T @ (RK @ e - R @ (theta + v))


def _for_each_agent(network: Balanced, unknowns: Unknowns) -> list[Affine]:
    return [unknowns.symmetric(network.n) for _ in range(network.count)]


class _WirtingerUnknowns:
    """A Wirtinger storage. It is sought through `allowed` = ω² Rᵢ, which are of one size however the timers differ."""

    def __init__(self, network: Balanced, slack: float, unknowns: Unknowns) -> None:
        self.network = network
        self.slack = slack
        self.P = unknowns.symmetric(len(network.A))
        self.S = _for_each_agent(network, unknowns)
        self.allowed = _for_each_agent(network, unknowns)
        self.R = [block / omega**2 for block, omega in zip(self.allowed, network.omegas(slack), strict=True)]

    def inequality(self, dynamics: Dynamics) -> Affine:
        (condition,) = conditions(dynamics, Wirtinger(self.P, self.R, self.S, self.slack), ALGEBRA)
        return condition.constant

    def at_start(self, K: Matrix) -> Affine:
        """V as a form in e at the start, where θ = 𝒦 e and each cotangent is at its largest."""
        peaks = self.network.omegas(self.slack) / np.tan(np.pi * self.slack / (2 + 2 * self.slack))
        on_theta = block_diagonal(*(S + R * peak for S, R, peak in zip(self.S, self.R, peaks, strict=True)))
        return self.P + K.T @ on_theta @ K

    def certificate(self, solution: Solution) -> Certificate:
        R = [solution[block] for block in self.R]
        S = [solution[block] for block in self.S]
        return self.network.wirtinger_certificate("wirtinger", solution[self.P], R, S, self.slack)


def wirtinger(
    network: Balanced, setting: Setting, rate: float, slack: float, search: Search, sides: Sides | None = None
) -> Certificate | None:
    """The Wirtinger inequality with the widest margin or, given the `sides` of a view, the least overshoot in it."""
    unknowns = Unknowns()
    V = _WirtingerUnknowns(network, slack, unknowns)
    inequality = V.inequality(network.dynamics(setting, rate))
    if sides is None:
        solution = widest_margin([inequality], [V.P, *V.allowed, *V.S], unknowns, search)
    else:
        before, after = sides
        level = unknowns.number()
        strict = [at_least(M, _STRICT) for M in (inequality, *V.allowed, *V.S, V.P - before.T @ before)]
        below_level = at_least(-after.T @ V.at_start(network.loop(setting).K) @ after, -level)
        solution = minimise(level, [*strict, below_level], unknowns, search)
    return V.certificate(solution) if solution else None


def least_peaks(
    network: Balanced, setting: Setting, inputs: Matrix, rate: float, rows: Matrix, search: Search
) -> PeakCertificate | None:
    """The least bound that all `rows` of e share. `inputs` is Γ in the user's units."""
    inputs = inputs * network.time / np.tile(network.scales, network.count)[:, None]
    # The best weights are about in proportion to the columns' lengths. That factor is taken out of the unknowns.
    sizes = np.linalg.norm(inputs, axis=0)
    sizes = np.maximum(sizes, _STRICT * sizes.max())
    factors = sizes * sizes.sum()
    G = np.vstack([inputs, network.loop(setting).K @ inputs]) / np.sqrt(factors)

    unknowns = Unknowns()
    V = _WirtingerUnknowns(network, _PEAK_SLACK, unknowns)
    weights = unknowns.diagonal(len(sizes))
    inequality = V.inequality(replace(network.dynamics(setting, rate), G=G, supply=cast(Matrix, weights)))
    strict = (inequality, *V.allowed, *V.S, *(V.P - np.outer(row, row) for row in rows))
    if not (solution := minimise(trace(weights), [at_least(M, _STRICT) for M in strict], unknowns, search)):
        return None
    norms = V.certificate(solution)
    return PeakCertificate(
        rate=rate / network.time,
        slack=_PEAK_SLACK,
        weights=np.diag(solution[weights]) * factors / network.time,
        **{key: getattr(norms, key) for key in "PRS"},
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
    unknowns = Unknowns()
    P = unknowns.symmetric(len(network.A))
    halfway = _for_each_agent(network, unknowns)  # exp(δ Tᵢ / 2) Qᵢ, which are of one size
    Q = [block * np.exp(-delta * T / 2) for block, T in zip(halfway, network.longest, strict=True)]
    stated = conditions(network.dynamics(setting, rate), Exponential(P, Q, delta / network.time), ALGEBRA)
    at_corners = zip(all_corners(network), stated, strict=True)
    inequalities = [condition.constant for corner, condition in at_corners if not tested or corner in tested]
    if (solution := widest_margin(inequalities, [P, *halfway], unknowns, search)) is None:
        return None
    return network.corner_certificate(solution[P], [solution[block] for block in Q], delta)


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


class _FinslerUnknowns:
    """P, the `blocks` of ℛ, and Y = ℛ K with the zeros that the graph asks of K."""

    def __init__(self, network: Balanced, unknowns: Unknowns) -> None:
        self.P = unknowns.symmetric(len(network.A))
        self.blocks = _for_each_agent(network, unknowns)
        self.Y = unknowns.matrix(*network.mask.shape) * network.mask


def _at_corner(
    network: Balanced,
    multipliers: _Multipliers,
    sought: _FinslerUnknowns,
    blocks: Sequence[Any],
    scalars: _Scalars,
    rate: float,
    corner: Corner,
) -> Affine:
    """The inequality at one corner. Either the `blocks` of ℛ or the `scalars` may be unknown."""
    _, weight, lead, shrink = multipliers
    R = block_diagonal(*blocks)
    RK = -sought.Y @ network.C - scalars.gamma * (R @ network.laplacian)
    RH = block_diagonal(*(h * block for h, block in zip(scalars.h, blocks, strict=True)))
    w = np.repeat(weight * shrink * np.exp(_DELTA * _timers(network, corner)), network.n)
    return finsler_lmi(network.A, sought.P, R, RK, RH, w, _DELTA / shrink, lead, rate)


def _end_corners(network: Balanced) -> list[Corner]:
    return [(0,) * network.count, (1,) * network.count]


def _scalars(network: Balanced, multipliers: _Multipliers, rate: float, search: Search) -> _Scalars:
    """γ and each hᵢ, by turns with ℛ. No turn lowers the margin at two corners, which are enough for a guess."""
    unknowns = Unknowns()
    margin = unknowns.number()
    sought = _FinslerUnknowns(network, unknowns)
    free = _Scalars(unknowns.number(), [unknowns.number() for _ in range(network.count)])
    unit = Equal(trace(block_diagonal(*sought.blocks)), len(network.A))
    round_blocks: list[Constraint] = [unit, *(at_least(block, _ROUNDEST) for block in sought.blocks)]

    def widest(blocks: Sequence[Any], scalars: _Scalars, more: list[Constraint]) -> Solution:
        stated = (_at_corner(network, multipliers, sought, blocks, scalars, rate, at) for at in _end_corners(network))
        constraints = [*(at_least(M, margin) for M in stated), at_least(sought.P, _ROUNDEST), *more]
        return maximise(margin, constraints, unknowns, search)

    scalars = _Scalars(multipliers.gamma, np.zeros(network.count))
    for _ in range(_ROUNDS):
        if not (first := widest(sought.blocks, scalars, round_blocks)):
            break
        if not (second := widest([first[block] for block in sought.blocks], free, [])):
            break
        scalars = _Scalars(second[free.gamma].item(), np.array([second[h].item() for h in free.h]))
        if second.objective > 0:
            break
    return scalars


def _gains_at(
    network: Balanced, multipliers: _Multipliers, scalars: _Scalars, search: Search, rate: float
) -> Setting | None:
    unknowns = Unknowns()
    sought = _FinslerUnknowns(network, unknowns)

    def solved(tested: list[Corner]) -> Solution | None:
        stated = [_at_corner(network, multipliers, sought, sought.blocks, scalars, rate, at) for at in tested]
        return widest_margin(stated, [sought.P, *sought.blocks], unknowns, search, least=_FINSLER_MARGIN)

    # Two corners prove nothing, but they rule out bad multipliers at a fraction of the cost.
    if network.count > 2 and not solved(_end_corners(network)):
        return None
    if not (solution := solved(all_corners(network))):
        return None
    K = np.linalg.solve(solution[block_diagonal(*sought.blocks)], solution[sought.Y])
    return network.plain(K, *scalars)
