"""The convex programs: certificates for given gains, and the design of Corollary 3.13."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ...numerics.linear import Matrix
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


def wirtinger(network: Balanced, setting: Setting, rate: float, slack: float, search: Search) -> Certificate | None:
    size, margin = len(network.A), cp.Variable()
    F = network.loop(setting).generator(rate * np.eye(size))
    (P, R), S = _unknowns(network), _unknowns(network)[1]
    allowance = _diagonal([np.zeros((size, size)), *(r * w**2 for r, w in zip(R, network.omegas(slack), strict=True))])
    inequality = allowance - 2 * _diagonal([P, *S]) @ F - F[size:].T @ _diagonal(R) @ F[size:]
    solution = solve(cp.Maximize(margin), [at_least(inequality, margin), *_normalised([P, *R, *S], margin)], search)
    if not solution or solution.objective <= 1e-8:
        return None
    return network.wirtinger_certificate(
        "wirtinger", solution[P], [solution[r] for r in R], [solution[s] for s in S], slack
    )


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


def all_to_all(network: Balanced, rate: float, search: Search) -> Iterator[Setting]:
    """Corollary 3.13 with h = 0, on every corner: Finsler's lemma with one multiplier ℛ makes ℛᵀ K the unknown.

    The vector is (e, θ, e', θ'), bound by e' = (A + 𝒦) e − θ and θ' = 𝒦 e'.
    """
    size = len(network.A)
    e, theta, e_dot, theta_dot = np.vsplit(np.eye(4 * size), 4)
    z, z_dot = np.vstack([e, theta]), np.vstack([e_dot, theta_dot])
    for gamma, delta, weight, lead in itertools.product((0.2, 0.0), (2.0, 3.5), (1.0, 3.0), (0.5, 2.0)):
        search.report(f"Corollary 3.13: gamma {gamma:g}, delta {delta:g}")
        (P, Q), margin = _unknowns(network), cp.Variable()
        multiplier, Y = cp.Variable((size, size)), cp.Variable(network.mask.shape)
        W = -Y @ network.C - gamma * multiplier @ network.laplacian
        bound = (e + lead * e_dot).T @ (multiplier @ (network.A @ e - theta - e_dot) + W @ e)
        bound += weight * (theta + lead / 2 * theta_dot).T @ (W @ e_dot - multiplier @ theta_dot)
        change: Matrix = z_dot + rate * z - np.vstack([0 * e, delta / 2 * theta])
        constraints = [
            at_least(-z.T @ _corner_weights(network, P, Q, delta, c) @ change - bound, margin)
            for c in all_corners(network)
        ]
        solution = solve(cp.Maximize(margin), constraints + _normalised([P, *Q], margin), search)
        if solution and solution.objective > 1e-8:
            yield network.plain(np.linalg.solve(solution[multiplier], solution[Y]), gamma)
