"""Bounding the error covariance of a contracting gap map under white noise."""

from __future__ import annotations

import math

import numpy as np
from flint import arb

from ..numerics.linear import Matrix
from .arithmetic import Arithmetic, Metric
from .interval import peak
from .scalars import lower, settled_share, times, upper
from .steps import GapMap, flow_map

_MOST_CELLS = 2000
_EXCESS = 8e-3  # h² ‖S''‖ over the room, at which the grid adds a thousandth to the bound


def covariance_factor(
    gap_map: GapMap, W: Matrix, added: Matrix, metric: Metric, rate: float, arithmetic: Arithmetic
) -> float:
    """t such that a covariance below t (TᵀT)⁻¹ stays so, for M(v) = K exp(A v) already proven to contract at `rate`.

    In the metric's frame T, let S(v) = K (E Eᵀ + Q(v)) Kᵀ + added, ‖S‖ ≤ 1 + δ and ‖M‖ ≤ ρ. Then t = 1 + δ / (1 − ρ²)
    will do. S'' = M (A D + D Aᵀ) Mᵀ with D = A + Aᵀ + W, which bounds S between the points of a grid.
    """
    if (room := lower(settled_share(2 * rate, gap_map.low))) <= 0:
        return math.inf
    T, back = metric.frame
    A, K, W, added = T @ gap_map.generator @ back, T @ gap_map.left @ back, T @ W @ T.T, T @ added @ T.T
    D = A + A.T + W
    X, width = A @ D + D @ A.T, arb(gap_map.high) - gap_map.low
    flow, noise = arithmetic.flow_and_noise(A, W, gap_map.low)
    bend = arithmetic.norm(X)
    if times(upper(width), upper(width), bend) > _EXCESS * room * _MOST_CELLS**2:
        # A stiff plant: its fast modes have died out by the shortest gap, and bend nothing after it.
        later = peak(flow_map(A, 0.0, upper(width), K), arithmetic, 0.5)
        bend = min(bend, times(later, later, arithmetic.norm(flow @ X @ flow.T)))
    cells = math.ceil(min(max(1, upper(width) * math.sqrt(bend / (_EXCESS * room))), _MOST_CELLS))
    step, more = arithmetic.flow_and_noise(A, W, width / cells)
    spreads = (flow @ flow.T + noise)[None]
    while len(spreads) <= cells:  # doubling keeps the chain of products short
        spreads = np.concatenate([spreads, step @ spreads[: cells + 1 - len(spreads)] @ step.T + more])
        step, more = step @ step, more + step @ more @ step.T
    largest = arb(arithmetic.norms(K @ spreads @ K.T + added).max()) + (width / cells) ** 2 / 8 * bend
    return upper(1 + arb(max(0.0, upper(largest - 1))) / room)
