"""The overshoot under one gap map, with samples that may overtake a late one."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

from flint import arb

from ...model.rules import GAP_MARGIN
from ...model.schedule import Range
from ...numerics.linear import Matrix
from ...proof import accuracy
from ...proof.arithmetic import FLOAT, Arithmetic, Metric, Unproven
from ...proof.graph import Edge, Graph, Prover
from ...proof.lifting import proven_overshoot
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
    return timing.can_overtake


def blind_time(spec: Sporadic) -> float:
    """A sample on its way is missing for up to one gap and one delay after the one before it."""
    (timing,) = spec.sensed().sensors
    return upper(arb(timing.longest) + timing.delay)


def tied_maps(spec: Sporadic, gains: Gains, arithmetic: Arithmetic) -> list[GapMap]:
    """To the error that is shown when two samples arrive together, and the newer one is taken first."""
    (timing,) = spec.sensed(gains).sensors
    return gap_maps(spec, gains, [timing.tied_gaps()], arithmetic) if timing.can_tie else []


def timing_graph(spec: Sporadic, gains: Gains, arithmetic: Arithmetic, growth: float | None = None) -> Graph:
    """With `growth`, a second node follows the samples that overtake a late one.

    They all come within the blind time. So the error there may grow at that rate, if it pays for the whole of it.
    """
    (timing,), blind = spec.sensed().sensors, blind_time(spec)
    waiting = flow_map(arithmetic.lift(spec.plant.A), 0.0, blind, dt=spec.plant.dt)
    maps, first = (gap_maps(spec, gains, gaps, arithmetic) for gaps in (timing.gaps, [(0.0, timing.longest)]))
    graph = Graph.loops(maps, first, [waiting, *tied_maps(spec, gains, arithmetic)], waiting)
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
    P, recent, late, n = certificate.P, certificate.by_recent_gap, certificate.late, len(spec.plant.A)
    if not can_overtake(spec):
        bound = proven_overshoot(timing_graph(spec, gains, arithmetic), P, recent, n, rate, view, arithmetic)
        return max(bound, _first_two_tied(spec, gains, recent.P[0] if recent else P, rate, view, arithmetic))
    if P is None:
        raise Unproven("certificate.P is missing", rounding=False)
    metrics: dict[Hashable, Metric] = {None: arithmetic.metric(P, "certificate.P", n)}
    if late:
        metrics[LATE] = arithmetic.metric(late.P, "certificate.late.P", n)
    prover, graph = (
        Prover(metrics, rate, arithmetic),
        timing_graph(spec, gains, arithmetic, late.growth if late else None),
    )
    prover.prove(graph)
    if late:
        return prover.overshoot(graph, view)
    from_the_start = Graph(graph.edges, graph.first, graph.between)
    return float(times(prover.overshoot(from_the_start, view), _overtaking(spec, gains, prover)))


def _first_two_tied(
    spec: Sporadic, gains: Gains, P: Matrix | None, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    """The overshoot if the second sample is taken before the first. P only lends its coordinates."""
    if P is None or not (steps := tied_maps(spec, gains, arithmetic)):
        return 0.0
    metric = arithmetic.metric(P, "certificate.P")
    before, after = map(arithmetic.lift, view.sides(len(P)))
    return max(Prover(metric, rate, arithmetic).bound(step, before, after, metric) for step in steps)


def _overtaking(spec: Sporadic, gains: Gains, prover: Prover) -> float:
    """With one P: what the samples that overtake a late one can do to the error before it arrives.

    A gap between them that the certificate covers does no harm; the others are longer than the first range of gaps,
    so there are few.
    """
    (timing,), metric, blind = spec.sensed().sensors, prover.metrics[None], blind_time(spec)
    shortest, covered = timing.gaps[0]
    beyond = gap_maps(spec, gains, [(covered, blind)], prover.arithmetic)
    factor = max([1.0, *(prover.bound(gap_map, metric.R, metric.inverse, metric) for gap_map in beyond)])
    latest = arb(timing.delay) * (1 + 2 * GAP_MARGIN)  # a sample that arrives together with the late one counts too
    count = math.floor(min(upper(arb(blind) / covered), upper(latest / (shortest or spec.plant.dt or 0.0))))
    if count * math.log(factor) > 300:
        raise Unproven("too many samples can overtake a late one to bound the overshoot; shorten timing.max_delay")
    return upper(arb(factor) ** count)
