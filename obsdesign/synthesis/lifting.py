"""Certificates for a graph of one node, as keys of a gain file: one P, or one for each recent gap."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..kernel.gap_maps.graph import Graph
from ..kernel.gap_maps.timings import can_lift, lifted
from ..kernel.views import PLAIN, View
from ..model.certificate import ByRecentGap
from ..numerics.floats import evaluated
from ..numerics.linear import Matrix, rounded, spectral_radius
from ..numerics.search import FASTEST, Aim, Search
from ..search.cycles import slowest_cycle
from ..search.transients import gaps_of
from .rates import slowest_rate
from .seeds import lyapunov_factor
from .transient import least_overshoot

NAME = "a P for each recent gap"
_MOST_STATES = 8
_RANGES = (3, 6)  # into which the gaps are cut; the edges grow with its square
_SHARES = (0.85, 0.4)  # of the slowest rate found


def tightened_norms(
    graph: Graph, certificate: Any, rate: float, view: View, time: float, search: Search
) -> dict[str, Any] | None:
    if (recent := certificate.by_recent_gap) is not None:
        return _lifted_norms(graph, recent.cuts, recent.P, rate, view, time, search)
    found = least_overshoot(graph, {None: certificate.P}, rate, view, time, search)
    return found and {"P": found.P[None]}


def _lifted_norms(
    graph: Graph,
    cuts: tuple[float, ...],
    start: tuple[Matrix, ...],
    rate: float,
    view: View,
    time: float,
    search: Search,
) -> dict[str, Any] | None:
    found = least_overshoot(lifted(graph, cuts), dict(enumerate(start)), rate, view, time, search)
    return found and {"by_recent_gap": ByRecentGap(cuts=cuts, P=tuple(found.P.values()))}


def by_recent_gap(graph: Graph, aim: Aim, time: float, search: Search) -> Iterator[tuple[dict[str, Any], float]]:
    """For gains that one P does not prove: keys of a certificate, and its rate."""
    if not can_lift(graph) or len(M := evaluated(graph.edges[-1].step, graph.edges[-1].step.high)) > _MOST_STATES:
        return
    least = aim.rate or slowest_rate(time)
    if (cycle := slowest_cycle(graph, time, search)) is None or not cycle.decay_rate > least:
        return
    slowest, R = min(cycle.decay_rate, FASTEST / time), lyapunov_factor(M / max(1.0, 1.1 * spectral_radius(M)))
    gaps = sorted(gap for edge in graph.edges for gap in gaps_of(edge.step, 25, 0.0) if gap > edge.step.high / 100)
    rates = [max(least, rounded(share * slowest, 3, up=False)) for share in _SHARES if aim.polish]
    for rate in dict.fromkeys([*rates, least]):
        for count in _RANGES if aim.polish else _RANGES[-1:]:
            cuts = tuple(np.unique([gaps[k * len(gaps) // count] for k in range(1, count)]).tolist())
            search.report(f"{NAME}: {count} ranges at rate {rate:.4g}")
            if keys := _lifted_norms(graph, cuts, (R.T @ R,) * (len(cuts) + 1), rate, PLAIN, time, search):
                yield keys, rate
