"""Quadratic storages eᵀ P e, which are looked at only just after events. They prove a decay on a graph of gap maps.

For a constant A this is the tight case: between events the error follows its exact flow, and nothing is given away.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from flint import arb

from ..arithmetic.base import Arithmetic, Metric, Unproven
from ..arithmetic.enclosed import Exact
from ..arithmetic.scalars import times, upper
from ..gap_maps.graph import Graph, Prover
from ..gap_maps.timings import LATE, GapMaps, blind_time, can_lift, graph_of, in_true_order, lifted
from ..rules import GAP_MARGIN
from ..system import ErrorSystem
from ..views import View

_LARGEST_EXPONENT = 300  # of an overshoot that a float can still hold with room to spare


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A P for each mode. With a `window`, a P for each node of that loss automaton."""

    P: Mapping[Any, Exact]
    window: int = 0

    def metrics(self, size: int, arithmetic: Arithmetic) -> dict[Hashable, Metric]:
        """Nodes with equal P share one metric, so that a jump between them costs exactly nothing."""
        made: dict[bytes, Metric] = {}
        for node, P in self.P.items():
            if P.shape != (size, size) or P.tobytes() not in made:
                name = f"P of `{node}`" if isinstance(node, str) else "certificate.P"
                made[P.tobytes()] = arithmetic.metric(P, name, size)
        return {node: made[P.tobytes()] for node, P in self.P.items()}

    def prover(self, graph: Graph, rate: float, size: int, arithmetic: Arithmetic) -> Prover:
        if self.P.keys() != {edge.source for edge in graph.between}:
            raise Unproven("the certificate needs one P for each mode, or for each debt of losses", rounding=False)
        return Prover(self.metrics(size, arithmetic), rate, arithmetic)

    def overshoot(self, system: ErrorSystem, rate: float, view: View) -> float:
        return self.on_graph(graph_of(system, self.window), system.error_size, rate, view, system.arithmetic)

    def on_graph(self, graph: Graph, size: int, rate: float, view: View, arithmetic: Arithmetic) -> float:
        """Proves exp(2αv) M(v)ᵀ P⁺ M(v) ≺ P on every edge, and bounds the overshoot."""
        prover = self.prover(graph, rate, size, arithmetic)
        prover.prove(graph)
        return prover.overshoot(graph, view)


@dataclass(frozen=True, eq=False)
class RecentGap:
    """For one mode: a P for each range between the `cuts`, in which the gap that has just ended may lie."""

    cuts: Sequence[float]
    P: Sequence[Exact]

    def overshoot(self, system: ErrorSystem, rate: float, view: View) -> float:
        return self.on_graph(graph_of(system), system.error_size, rate, view, system.arithmetic)

    def on_graph(self, graph: Graph, size: int, rate: float, view: View, arithmetic: Arithmetic) -> float:
        if not can_lift(graph) or len(self.P) != len(self.cuts) + 1 or sorted(self.cuts) != list(self.cuts):
            raise Unproven("by_recent_gap needs a longest gap, rising cuts, and one P more than cuts", rounding=False)
        return Quadratic(dict(enumerate(self.P))).on_graph(lifted(graph, self.cuts), size, rate, view, arithmetic)


@dataclass(frozen=True, eq=False)
class InTrueOrder:
    """For one mode, where events can overtake a late one. P contracts only on the gaps between events in true order.

    What the overtaking events do lasts only until the late one arrives, so it costs overshoot and no rate. `late` is
    the norm in which it is followed, and in which it grows at no more than the rate `growth`. Without that, P serves.
    """

    P: Exact
    late: Exact | None = None
    growth: float = 0.0

    def overshoot(self, system: ErrorSystem, rate: float, view: View) -> float:
        size, arithmetic = system.error_size, system.arithmetic
        if self.late is not None:
            graph = in_true_order(system, self.growth)
            return Quadratic({None: self.P, LATE: self.late}).on_graph(graph, size, rate, view, arithmetic)
        graph = replace(in_true_order(system), start=None)  # the first event to arrive may itself have overtaken one
        prover = Quadratic({None: self.P}).prover(graph, rate, size, arithmetic)
        prover.prove(graph)
        return float(times(prover.overshoot(graph, view), _growth_while_overtaking(system, prover)))


def _growth_while_overtaking(system: ErrorSystem, prover: Prover) -> float:
    """What the events that overtake a late one can do to the norm before it arrives.

    A gap between them that P contracts on does no harm. The others are longer than the first range of gaps, and all end
    within one delay. So they are few, and each multiplies the norm by at most the worst factor.
    """
    clock, metric, blind = system.clock, prover.metrics[None], blind_time(system)
    shortest, covered = clock.gaps[0]
    beyond = GapMaps(system).jumping([(covered, blind)])
    factor = max([1.0, *(prover.bound(step, metric.R, metric.inverse, metric) for step in beyond)])
    latest = arb(clock.delay) * (1 + 2 * GAP_MARGIN)  # an event that arrives together with the late one counts too
    count = math.floor(min(upper(arb(blind) / covered), upper(latest / (shortest or system.time_base.step))))
    if count * math.log(factor) > _LARGEST_EXPONENT:
        raise Unproven("too many samples can overtake a late one to bound the overshoot; shorten timing.max_delay")
    return upper(arb(factor) ** count)
