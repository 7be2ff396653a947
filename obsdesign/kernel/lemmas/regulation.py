"""That a follower tracks the plant when it is fed an estimate of the plant's state: Theorem 2 of Wang, Pan and Guay.

The plant is x' = S x. The follower is ξ' = A ξ + B u with u = K ξ + K_x x̂, and its tracking error is F ξ + D u − Y x.
With w = ξ − X x and the estimate's error e,

    w' = (A + B K) w − B K_x e + Δ₁ x        tracking error = (F + D K) w − D K_x e + Δ₂ x

Δ₁ and Δ₂ are what rounding leaves of the regulator equations of Francis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import arb

from ..arithmetic.base import Arithmetic, Unproven
from ..arithmetic.enclosed import Exact, arranged
from ..arithmetic.scalars import upper

LARGEST_RESIDUAL = 1e-6  # of the size of the terms


class Follower(NamedTuple):
    """The matrices above. `U` is the steady input K X + K_x, where a file states it."""

    name: str
    S: Exact
    A: Exact
    B: Exact
    F: Exact
    D: Exact
    Y: Exact
    K: Exact
    K_x: Exact
    X: Exact
    U: Exact | None


class Tracking(NamedTuple):
    """The tracking error is at most overshoot · exp(−rate·t) (|w(0)| + |e(0)|) + residual · (the largest |x|)."""

    overshoot: float
    residual: float


def tracking(
    follower: Follower, P: Exact, settling: float, rate: float, overshoot: float, arithmetic: Arithmetic
) -> Tracking:
    """From a P in which w decays at the rate `settling`, for an e that decays at `rate` with this overshoot."""
    name, norm = follower.name, arithmetic.norm
    S, A, B, F, D, Y, K, K_x, X = (arithmetic.lift(M) for M in follower[1:-1])
    closed = arithmetic.minus_product(A, -B, K)
    output = arithmetic.minus_product(F, -D, K)
    metric = arithmetic.metric(P, f"the follower certificate of `{name}`", len(A))
    if not (settling > rate and arithmetic.decays(P, closed, settling)):
        raise Unproven(f"the follower of `{name}` is not shown to settle faster than the rate")

    pushed, passed = (arithmetic.minus_product(np.zeros((len(G), len(S))), G, K_x) for G in (B, D))
    seen = arb(norm(output @ metric.inverse))
    by_estimate = seen * norm(metric.R @ pushed) / (arb(settling) - rate) + norm(passed)

    # Each residual is one product, so that its cancellation is computed accurately.
    steady_input = K @ X + K_x
    first = arithmetic.minus_product(
        np.zeros(X.shape), arranged.hstack([A, B, X]), arranged.vstack([X, steady_input, -S])
    )
    second = arithmetic.minus_product(Y, arranged.hstack([output, D]), arranged.vstack([X, K_x]))
    residual = upper(seen * norm(metric.R @ first) / settling + norm(second))
    if not residual <= LARGEST_RESIDUAL * (norm(Y) or 1.0):
        raise Unproven(f"the feedback of `{name}` does not solve its regulator equations")
    size = norm(K) * norm(X) + norm(K_x)
    if follower.U is not None and not norm(steady_input - follower.U) <= LARGEST_RESIDUAL * size:
        raise Unproven(f"the feedback of `{name}` does not have K_x = U − K_xi X")
    return Tracking(max(upper(seen * norm(metric.R)), upper(by_estimate * overshoot)), residual)
