"""The mean square error just after an event, in the long run, from a P that proves a decay.

In the frame where P = I, a gap and its jump take a covariance I to S(v) = J (E Eᵀ + Q(v)) Jᵀ + D R Dᵀ. Let ‖S‖ ≤ 1 + δ
and ‖J E‖ ≤ ρ < 1 on all gaps. A covariance below c I, with c = 1 + δ / (1 − ρ²), then stays below it.
"""

from __future__ import annotations

import math

from flint import arb

from ..arithmetic.base import Metric
from ..arithmetic.enclosed import Exact, arranged
from ..arithmetic.scalars import lower, settled_share, times, upper
from ..gap_maps.graph import Graph, Prover
from ..gap_maps.interval import peak
from ..gap_maps.steps import flow_map
from ..gap_maps.timings import GapMaps
from ..system import ErrorSystem, Linear

_MOST_CELLS = 2000
_EXCESS = 8e-3  # h² ‖S''‖ over 1 − ρ², at which the grid adds a thousandth to the bound


def mean_square_error(system: ErrorSystem, P: Exact, rate: float) -> float | None:
    """For one clock in continuous time. Raises `Unproven` unless P contracts at `rate`. None if a gap can be 0."""
    arithmetic, clock = system.arithmetic, system.clock
    metric = arithmetic.metric(P, "certificate.P")
    Prover(metric, rate, arithmetic).prove(Graph.loops(GapMaps(system).jumping(clock.gaps)))
    factors = []
    for low, high, jump in clock.selections(system.table(clock), clock.gaps):
        assert isinstance(jump.update, Linear)
        factors.append(_invariant_level(system, jump.update, low, high, metric, rate))
    root_of_trace = arithmetic.norm(metric.inverse.reshape(-1, 1))  # of P⁻¹
    return times(max(factors), root_of_trace, root_of_trace) if math.isfinite(max(factors)) else None


def _invariant_level(system: ErrorSystem, jump: Linear, low: float, high: float, metric: Metric, rate: float) -> float:
    """The level c for one jump on the gaps from `low` to `high`.

    S is bounded on a grid. Between its points, S'' = J E (A X + X Aᵀ) Eᵀ Jᵀ with X = A + Aᵀ + W bounds it.
    As ‖J E‖ < 1, that is at most ‖A X + X Aᵀ‖.
    """
    assert system.noise is not None and jump.D is not None
    if (room := lower(settled_share(2 * rate, low))) <= 0:  # 1 − ρ²
        return math.inf
    arithmetic = system.arithmetic
    T, back = metric.frame
    A, J, D = T @ system.mode.A @ back, T @ jump.J @ back, T @ jump.D
    W = T @ system.noise.process @ T.T
    added = D @ system.noise.measurement[system.clock.name] @ D.T
    slope = A + A.T + W
    curvature = A @ slope + slope @ A.T
    width = arb(high) - low
    flow, noise = arithmetic.flow_and_noise(A, W, low)
    bend = arithmetic.norm(curvature)
    if times(upper(width), upper(width), bend) > _EXCESS * room * _MOST_CELLS**2:
        # A stiff plant: its fast modes have died out by the shortest gap, and bend nothing after it.
        later = peak(flow_map(A, 0.0, upper(width), arithmetic, J), arithmetic, 0.5)
        bend = min(bend, times(later, later, arithmetic.norm(flow @ curvature @ flow.T)))
    cells = math.ceil(min(max(1, upper(width) * math.sqrt(bend / (_EXCESS * room))), _MOST_CELLS))
    step, more = arithmetic.flow_and_noise(A, W, width / cells)
    spreads = (flow @ flow.T + noise)[None]
    while len(spreads) <= cells:  # doubling keeps the chain of products short
        spreads = arranged.concatenate([spreads, step @ spreads[: cells + 1 - len(spreads)] @ step.T + more])
        step, more = step @ step, more + step @ more @ step.T
    largest = arb(arithmetic.norms(J @ spreads @ J.T + added).max()) + (width / cells) ** 2 / 8 * bend
    return upper(1 + arb(max(0.0, upper(largest - 1))) / room)
