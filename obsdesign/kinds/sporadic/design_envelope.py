"""Proposes the certificate with the least overshoot for fixed gains."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

from ...kernel.gap_maps.graph import Graph
from ...kernel.gap_maps.timings import LATE, GapMaps, blind_time, graph_of, in_true_order
from ...kernel.system import ErrorSystem
from ...kernel.views import View
from ...model.bounds import Bound
from ...model.sampled import SampledSystem
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix, rounded
from ...numerics.search import Search
from ...search.cycles import slowest_cycle
from ...synthesis.accuracy import least_timer_overshoot
from ...synthesis.lifting import tightened_norms
from ...synthesis.transient import least_overshoot
from .clocks import as_dated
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
    system = spec.sensed(gains).error_system(FLOAT)
    if certificate.P is not None and system.clock.can_overtake:
        return next(_with_late_node(system, certificate.P, rate, view, spec.time_scale, search), None)
    keys = tightened_norms(graph_of(system), certificate, rate, view, spec.time_scale, search)
    return Certificate(**keys) if keys else None


def _of_part(part: SampledSystem, bound: Bound, rate: float, view: View, search: Search) -> Bound:
    if len(part.sensors) > 1:  # each higher rate would take seconds to try
        return (rate <= (bound.decay_rate or 0.0) and least_timer_overshoot(part, rate, view, search)) or bound
    graph = graph_of(part.error_system(FLOAT), bound.window or 0)
    start: dict[Hashable, Any] = dict(enumerate(bound.by_debt or ())) if bound.window else {None: bound.P}
    if not (found := least_overshoot(graph, start, rate, view, part.time, search)):
        return bound
    norms = {"by_debt": tuple(found.P.values())} if bound.window else {"P": found.P[None]}
    return bound.model_copy(update={"decay_rate": rate, **norms})


def _with_late_node(
    system: ErrorSystem, P: Matrix, rate: float, view: View, time: float, search: Search
) -> Iterator[Certificate]:
    blind = blind_time(system)
    if not (plain := least_overshoot(in_true_order(system), {None: P}, rate, view, time, search)):
        return
    overtaking = Graph.loops(GapMaps(system).jumping([(system.clock.shortest, blind)]))
    worst = slowest_cycle(overtaking, blind, search)
    for spare in _SPARE_GROWTH:
        growth = rounded(max(0.0, rate * 1.02 - (worst.decay_rate if worst else 0.0) + spare / blind), 4, up=True)
        start = {None: plain.P[None], LATE: plain.P[None]}
        if found := least_overshoot(in_true_order(system, growth), start, rate, view, time, search):
            yield Certificate(P=found.P[None], late=Late(P=found.P[LATE], growth=growth))
    yield Certificate(P=plain.P[None])
