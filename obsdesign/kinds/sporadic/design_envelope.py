"""Proposes the certificate with the least overshoot for fixed gains."""

from __future__ import annotations

from collections.abc import Iterator

from ...model.bounds import Bound
from ...numerics.linear import Matrix, rounded
from ...numerics.search import Search
from ...proof import accuracy
from ...proof.arithmetic import FLOAT
from ...proof.cycles import slowest_cycle
from ...proof.graph import Graph
from ...proof.sensing import Sensed
from ...proof.views import View
from ...synthesis.accuracy import least_timer_overshoot
from ...synthesis.lifting import tightened_norms
from ...synthesis.transient import least_overshoot
from .clocks import as_dated
from .envelope import LATE, blind_time, can_overtake, gap_maps, timing_graph
from .gains import Certificate, Gains, Late
from .spec import Sporadic

_SPARE_GROWTH = (0.05, 0.3, 1.5)  # over the blind time: what the error may grow beyond that of the worst cycle


def tightened(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, view: View, search: Search
) -> Certificate | None:
    spec = as_dated(spec)
    if certificate.decay is not None:
        pairs = zip(spec.sensed(gains).parts(), certificate.decay, strict=True)
        bounds = tuple(_of_part(part, bound, rate, view.of(part.states), search) for part, bound in pairs)
        changed = any(new is not old for new, old in zip(bounds, certificate.decay, strict=True))
        return Certificate(decay=bounds) if changed and all((b.decay_rate or 0.0) >= rate for b in bounds) else None
    if certificate.P is not None and can_overtake(spec):
        return next(_with_late_node(spec, gains, certificate.P, rate, view, search), None)
    keys = tightened_norms(timing_graph(spec, gains, FLOAT), certificate, rate, view, spec.time_scale, search)
    return Certificate(**keys) if keys else None


def _of_part(part: Sensed, bound: Bound, rate: float, view: View, search: Search) -> Bound:
    if len(part.sensors) > 1:  # each higher rate would take seconds to try
        return (rate <= (bound.decay_rate or 0.0) and least_timer_overshoot(part, rate, view, search)) or bound
    graph, start = accuracy.timing_graph(part, bound.window or 0, FLOAT), bound.by_debt or (bound.P,)
    if not (found := least_overshoot(graph, dict(enumerate(start)), rate, view, part.time, search)):
        return bound
    norms = {"by_debt": tuple(found.P.values())} if bound.window else {"P": found.P[0]}
    return bound.model_copy(update={"decay_rate": rate, **norms})


def _with_late_node(
    spec: Sporadic, gains: Gains, P: Matrix, rate: float, view: View, search: Search
) -> Iterator[Certificate]:
    blind, time = blind_time(spec), spec.time_scale
    if not (plain := least_overshoot(timing_graph(spec, gains, FLOAT), {None: P}, rate, view, time, search)):
        return
    overtaking = Graph.loops(gap_maps(spec, gains, [(spec.sensed().sensors[0].shortest, blind)]))
    worst = slowest_cycle(overtaking, blind, search)
    for spare in _SPARE_GROWTH:
        growth = rounded(max(0.0, rate * 1.02 - (worst.decay_rate if worst else 0.0) + spare / blind), 4, up=True)
        start = {None: plain.P[None], LATE: plain.P[None]}
        if found := least_overshoot(timing_graph(spec, gains, FLOAT, growth), start, rate, view, time, search):
            yield Certificate(P=found.P[None], late=Late(P=found.P[LATE], growth=growth))
    yield Certificate(P=plain.P[None])
