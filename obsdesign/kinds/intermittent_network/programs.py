"""The convex programs: certificates for given gains, and the design of Corollary 3.13."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...numerics.linear import block_diagonal
from ...numerics.search import Search
from ...numerics.solver import at_least, solve
from .balanced import Balanced, Setting
from .spec import Certificate

Corner = Sequence[int]  # per agent: 0 for a timer that has run out, 1 for one just set


def _diagonal(blocks: Sequence[Any]) -> cp.Expression:
    sizes = [block.shape[0] for block in blocks]
    return cp.bmat(
        [[block if i == j else np.zeros((sizes[i], k)) for j, k in enumerate(sizes)] for i, block in enumerate(blocks)]
    )


def _unknowns(network: Balanced) -> tuple[cp.Variable, list[cp.Variable]]:
    blocks = [cp.Variable((network.n, network.n), symmetric=True) for _ in range(network.count)]
    return cp.Variable(network.A.shape, symmetric=True), blocks


def _normalised(variables: Sequence[cp.Variable], margin: cp.Variable) -> list[cp.Constraint]:
    total = sum(cp.trace(variable) for variable in variables) == sum(variable.shape[0] for variable in variables)
    return [total, *(at_least(variable, margin) for variable in variables)]  # type: ignore[list-item]


def wirtinger(
    network: Balanced, setting: Setting, rate: float, slack: float, search: Search, *, least_overshoot: bool = False
) -> Certificate | None:
    """The Wirtinger inequality with the widest margin or, where it is known to hold, the least overshoot."""
    size, level, system, omegas = len(network.A), cp.Variable(), network.loop(setting), network.omegas(slack)
    F = system.generator(rate * np.eye(size))
    P, S = _unknowns(network)
    # The unknowns are ω² Rᵢ, which are of one size however much the agents' timers differ.
    allowed = _unknowns(network)[1]
    R = [block / omega**2 for block, omega in zip(allowed, omegas, strict=True)]
    allowance = _diagonal([np.zeros((size, size)), *allowed])
    inequality = allowance - 2 * _diagonal([P, *S]) @ F - F[size:].T @ _diagonal(R) @ F[size:]
    if least_overshoot:
        peaks = omegas / np.tan(np.pi * slack / (2 + 2 * slack))
        start = P + system.K.T @ _diagonal([s + r * x for s, r, x in zip(S, R, peaks, strict=True)]) @ system.K
        constraints = [at_least(M, 1e-5) for M in (inequality, *allowed, *S)]
        solution = solve(cp.Minimize(level), [*constraints, at_least(P, 1.0), at_least(-start, -level)], search)
    else:
        constraints = [at_least(inequality, level), *_normalised([P, *allowed, *S], level)]
        solution = solve(cp.Maximize(level), constraints, search)
    if not solution or solution.objective <= 1e-8:
        return None
    found = [solution[block] / omega**2 for block, omega in zip(allowed, omegas, strict=True)]
    return network.wirtinger_certificate("wirtinger", solution[P], found, [solution[s] for s in S], slack)


def _corner_weights(
    network: Balanced, P: cp.Variable, Q: list[cp.Variable], delta: float, corner: Corner
) -> cp.Expression:
    """Q stands for the weights at half the longest gap, which keeps the unknowns of one size."""
    return _diagonal(
        [P, *(q * np.exp(delta * T * (end - 0.5)) for q, T, end in zip(Q, network.longest, corner, strict=True))]
    )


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
    size, margin, (P, Q) = len(network.A), cp.Variable(), _unknowns(network)
    F = network.loop(setting).generator(rate * np.eye(size)) - np.diag(np.repeat([0.0, delta / 2], size))
    constraints = [
        at_least(-_corner_weights(network, P, Q, delta, corner) @ F, margin)
        for corner in tested or all_corners(network)
    ]
    solution = solve(cp.Maximize(margin), constraints + _normalised([P, *Q], margin), search)
    if not solution or solution.objective <= 1e-8:
        return None
    return network.corner_certificate(
        solution[P], [solution[q] * np.exp(-delta * T / 2) for q, T in zip(Q, network.longest, strict=True)], delta
    )


class _Multipliers(NamedTuple):
    """The scalars of Corollary 3.13 that enter bilinearly, with the longest gap as the unit of time."""

    gamma: float
    weight: float
    lead: float
    shrink: float = 1.0  # the share of the gaps that the inequality is posed for


_DELTA = 2.5
_MULTIPLIERS = (
    _Multipliers(0.35, 12.0, 4.0),
    _Multipliers(0.7, 5.0, 2.0),
    _Multipliers(0.35, 12.0, 4.0, 0.5),
    _Multipliers(0.7, 12.0, 2.0, 0.25),
    _Multipliers(0.35, 30.0, 4.0, 0.1),
    _Multipliers(0.1, 60.0, 12.0, 0.5),
)


def all_to_all(network: Balanced, rate: float, search: Search, *, fastest: bool) -> Iterator[Setting]:
    """Gains from Corollary 3.13. Its inequality is cautious, so it is also posed for shorter gaps than the real ones.

    That is sound because these gains only propose: their certificate is sought afterwards, for the real gaps.
    """
    for multipliers in _MULTIPLIERS:
        search.report(f"Corollary 3.13 with gamma {multipliers.gamma / network.time / network.degree:.3g}")
        if (setting := _finsler(network, rate, multipliers, search)) is None:
            continue
        found, low, high = [setting], rate, multipliers.gamma
        for _ in range(4 if fastest else 0):
            if (setting := _finsler(network, middle := (low + high) / 2, multipliers, search)) is None:
                high = middle
            else:
                found, low = [setting, *found], middle
        yield from found


def _finsler(network: Balanced, rate: float, multipliers: _Multipliers, search: Search) -> Setting | None:
    """Condition (19) on every corner, with h = 0. Finsler's lemma with one multiplier ℛ makes ℛ K the unknown.

    The vector is (e, θ, v), bound by v = e' − A e = 𝒦 e − θ. Taking Q in proportion to ℛ lets θ' = 𝒦 e' be
    substituted, which saves a quarter of the rows.
    """
    gamma, weight, lead, shrink = multipliers
    e, theta, v = np.vsplit(np.eye(3 * len(network.A)), 3)
    (P, blocks), Y, margin = _unknowns(network), cp.Variable(network.mask.shape), cp.Variable()
    R, e_dot = _diagonal(blocks), network.A @ e + v
    RK = -Y @ network.C - gamma * R @ network.laplacian
    common = e.T @ P @ (e_dot + rate * e) + (e + lead * v).T @ (RK @ e - R @ (theta + v))
    staleness = RK @ e_dot + (rate - _DELTA / shrink / 2) * R @ theta
    at_corners = []
    for corner in all_corners(network):
        weights = np.repeat(weight * shrink * np.exp(_DELTA * network.longest * (np.array(corner) - 0.5)), network.n)
        at_corners.append(at_least(-common - (theta.T * weights) @ staleness, margin))
    # Two corners prove nothing, but they rule out bad multipliers at a fraction of the cost.
    for tested in [at_corners] if network.count <= 2 else [[at_corners[0], at_corners[-1]], at_corners]:
        solution = solve(cp.Maximize(margin), tested + _normalised([P, *blocks], margin), search)
        if not solution or solution.objective <= 1e-6:
            return None
    return network.plain(np.linalg.solve(block_diagonal(*(solution[block] for block in blocks)), solution[Y]), gamma)
