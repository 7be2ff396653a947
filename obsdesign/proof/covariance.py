"""Bounding the error covariance of a contracting gap map under white noise."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.linear import Matrix
from .arithmetic import Arithmetic, Metric
from .gapmap import GapMap, flow_map
from .interval import peak

_MOST_CELLS = 2000


def flow_and_noise(A: Matrix, W: Matrix, duration: float, arithmetic: Arithmetic) -> tuple[Matrix, Matrix]:
    """exp(A t) and ∫₀ᵗ exp(A s) W exp(Aᵀ s) ds: Van Loan's formula on a short step, then doubling."""
    n = len(A)
    doublings = max(0, math.frexp(arithmetic.norm(A) * arithmetic.upper(duration))[1] + 1)
    both = arithmetic.expm(np.block([[A, W], [np.zeros((n, n)), -A.T]]) * (duration / 2**doublings))
    flow = both[:n, :n]
    total = both[:n, n:] @ flow.T
    for _ in range(doublings):
        total, flow = total + flow @ total @ flow.T, flow @ flow
    return flow, total


def covariance_factor(
    gap_map: GapMap, W: Matrix, added: Matrix, metric: Metric, rate: float, arithmetic: Arithmetic
) -> float:
    """t such that a covariance below t P⁻¹ stays so, for M(v) = K exp(A v) already proven to contract at `rate`.

    Where P = I, let S(v) = K (E Eᵀ + Q(v)) Kᵀ + added, ‖S‖ ≤ 1 + δ and ‖M‖ ≤ ρ. Then t = 1 + δ / (1 − ρ²)
    will do. S'' = M (A D + D Aᵀ) Mᵀ with D = A + Aᵀ + W, which bounds S between the points of a grid.
    """
    room = -math.expm1(-2 * rate * gap_map.low) * (1 - 1e-12)
    if room <= 0:
        return math.inf
    A, K = metric.similar(gap_map.generator), metric.similar(gap_map.left)
    W, added = metric.R @ W @ metric.R.T, metric.R @ added @ metric.R.T
    D = A + A.T + W
    X, width = A @ D + D @ A.T, arithmetic.lift(gap_map.high) - arithmetic.lift(gap_map.low)
    flow, noise = flow_and_noise(A, W, arithmetic.lift(gap_map.low), arithmetic)
    bend = arithmetic.norm(X)
    if arithmetic.upper(width) ** 2 * bend > 8e-3 * room * _MOST_CELLS**2:
        # A stiff plant: its fast modes have died out by the shortest gap, and bend nothing after it.
        later = peak(flow_map(A, 0.0, math.nextafter(arithmetic.upper(width), math.inf), K), arithmetic, 0.5)
        left = arithmetic.norm(flow @ X @ flow.T) + 8 * arithmetic.eps * len(A) * bend * arithmetic.norm(flow) ** 2
        bend = min(bend, later * later * left)
    needed = arithmetic.upper(width) * math.sqrt(bend / (8e-3 * room))
    cells = math.ceil(min(max(needed, 1), _MOST_CELLS))
    step, more = flow_and_noise(A, W, width / cells, arithmetic)
    spreads = (flow @ flow.T + noise)[None]
    while len(spreads) <= cells:  # doubling keeps the chain of products short
        spreads = np.concatenate([spreads, step @ spreads[: cells + 1 - len(spreads)] @ step.T + more])
        step, more = step @ step, more + step @ more @ step.T
    largest = arithmetic.norms(K @ spreads @ K.T + added).max() + (arithmetic.upper(width) / cells) ** 2 / 8 * bend
    if arithmetic.eps:
        steps = metric.condition + (arithmetic.norm(A) * gap_map.high + cells)
        largest += 8 * arithmetic.eps * len(A) * steps * arithmetic.norm(K) ** 2 * arithmetic.norms(spreads).max()
    if not math.isfinite(largest):
        return math.inf
    return float(1 + max(0.0, largest * (1 + 1e-9) - 1) / room)
