"""A graph of one node, lifted to a P for each range of the gap that has just ended."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from ..model.certificate import ByRecentGap
from ..numerics.linear import Matrix
from .arithmetic import Arithmetic, Unproven
from .graph import Edge, Graph, Prover
from .steps import GapMap, Step
from .views import View


def can_lift(graph: Graph) -> bool:
    return all(a is b is None and isinstance(step, GapMap) and math.isfinite(step.high) for step, a, b in graph.edges)


def lifted(graph: Graph, cuts: Sequence[float]) -> Graph:
    """The node k follows a gap between the cuts k − 1 and k. A gap at a cut belongs to the earlier node."""
    nodes = range(len(cuts) + 1)

    def parts(step: Step) -> Iterator[tuple[GapMap, int]]:
        assert isinstance(step, GapMap)
        for node, (low, high) in enumerate(itertools.pairwise([-math.inf, *cuts, math.inf])):
            if low < step.high and step.low <= high:
                yield step.on(max(low, step.low), min(high, step.high)), node

    return Graph(
        [Edge(part, source, node) for edge in graph.edges for part, node in parts(edge.step) for source in nodes],
        [Edge(edge.step, 0, 0) for edge in graph.first],  # any node will do for a start
        [Edge(edge.step, node, node) for edge in graph.between for node in nodes],
        graph.start,
    )


def proven_overshoot(
    graph: Graph,
    P: Matrix | None,
    recent: ByRecentGap | None,
    size: int,
    rate: float,
    view: View,
    arithmetic: Arithmetic,
) -> float:
    """Proves the decay on a graph of one node, by one P or by one for each recent gap, and bounds the overshoot."""
    if recent is None and P is not None:
        prover = Prover(arithmetic.metric(P, "certificate.P", size), rate, arithmetic)
    elif recent is None or P is not None:
        raise Unproven(
            "certificate.P is missing" if P is None else "P and by_recent_gap are both given", rounding=False
        )
    elif not can_lift(graph) or len(recent.P) != len(recent.cuts) + 1 or sorted(recent.cuts) != list(recent.cuts):
        raise Unproven("by_recent_gap needs a longest gap, rising cuts, and one P more than cuts", rounding=False)
    else:
        metrics = [arithmetic.metric(own, "each P in certificate.by_recent_gap", size) for own in recent.P]
        prover, graph = Prover(dict(enumerate(metrics)), rate, arithmetic), lifted(graph, recent.cuts)
    prover.prove(graph)
    return prover.overshoot(graph, view)
