"""The overshoot under one gap map, with samples that may overtake a late one."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

from flint import arb

from ...model.schedule import Range
from ...proof import accuracy
from ...proof.arithmetic import FLOAT, Arithmetic, Metric, Unproven
from ...proof.graph import Edge, Graph, Prover
from ...proof.scalars import times, upper
from ...proof.steps import GapMap, flow_map
from ...proof.views import View
from .gains import Certificate, Gains
from .spec import Sporadic

LATE = "late"  # the node at which some earlier sample is still on its way


def gap_maps(spec: Sporadic, gains: Gains, gaps: Sequence[Range], arithmetic: Arithmetic = FLOAT) -> list[GapMap]:
    return accuracy.gap_maps(spec.sensed(gains), gaps, arithmetic)


def can_overtake(spec: Sporadic) -> bool:
    (timing,) = spec.sensed().sensors
    return timing.delay > timing.shortest


def blind_time(spec: Sporadic) -> float:
    """A sample on its way is missing for up to one gap and one delay after the one before it."""
    (timing,) = spec.sensed().sensors
    return upper(arb(timing.longest) + timing.delay)


def timing_graph(spec: Sporadic, gains: Gains, arithmetic: Arithmetic, growth: float | None = None) -> Graph:
    """With `growth`, a second node follows the samples that overtake a late one.

    They all come within the blind time. So the error there may grow at that rate, if it pays for the whole of it.
    """
    (timing,), blind = spec.sensed().sensors, blind_time(spec)
    waiting = flow_map(arithmetic.lift(spec.plant.A), 0.0, blind, dt=spec.plant.dt)
    maps, first = (gap_maps(spec, gains, gaps, arithmetic) for gaps in (timing.gaps, [(0.0, timing.longest)]))
    graph = Graph.loops(maps, first, [waiting], waiting)
    if growth is None:
        return graph
    late = [step.shifted(-growth, arithmetic) for step in gap_maps(spec, gains, [(timing.shortest, blind)], arithmetic)]
    price = arithmetic.lift(waiting.left) * arithmetic.lift((arb(growth) * blind).exp())
    return Graph(
        [*graph.edges, *(Edge(step, source, LATE) for step in late for source in (None, LATE))],
        [*graph.first, *(Edge(step, None, LATE) for step in late)],
        [*graph.between, Edge(waiting.shifted(-growth, arithmetic).between(price, None), LATE, LATE)],
        waiting,
    )


def overshoot(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    """Proves exp(2αv) M(v)ᵀ P M(v) ≺ P with M(v) = (I − L C) exp(A v) on all gaps."""
    if certificate.P is None:
        raise Unproven("certificate.P is missing", rounding=False)
    late, n = certificate.late, len(spec.plant.A)
    metrics: dict[Hashable, Metric] = {None: arithmetic.metric(certificate.P, "certificate.P", n)}
    if late:
        metrics[LATE] = arithmetic.metric(late.P, "certificate.late.P", n)
    prover, graph = (
        Prover(metrics, rate, arithmetic),
        timing_graph(spec, gains, arithmetic, late.growth if late else None),
    )
    prover.prove(graph)
    if late or not can_overtake(spec):
        return prover.overshoot(graph, view)
    from_the_start = Graph(graph.edges, graph.first, graph.between)
    return float(times(prover.overshoot(from_the_start, view), _overtaking(spec, gains, prover)))


def _overtaking(spec: Sporadic, gains: Gains, prover: Prover) -> float:
    """With one P: what the samples that overtake a late one can do to the error before it arrives.

    A gap between them that the certificate covers does no harm; the others are longer than the first range of gaps,
    so there are few.
    """
    (timing,), metric, blind = spec.sensed().sensors, prover.metrics[None], blind_time(spec)
    shortest, covered = timing.gaps[0]
    beyond = gap_maps(spec, gains, [(covered, blind)], prover.arithmetic)
    factor = max([1.0, *(prover.bound(gap_map, metric.R, metric.inverse, metric) for gap_map in beyond)])
    count = math.floor(min(upper(arb(blind) / covered), upper(arb(timing.delay) / (shortest or spec.plant.dt or 0.0))))
    if count * math.log(factor) > 300:
        raise Unproven("too many samples can overtake a late one to bound the overshoot; shorten timing.max_delay")
    return upper(arb(factor) ** count)
