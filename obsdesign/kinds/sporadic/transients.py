"""The largest overshoot that timings attain under fixed gains."""

from __future__ import annotations

import itertools

import numpy as np

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.gap_maps.graph import Edge, Graph
from ...kernel.time_bases import whole_steps
from ...kernel.views import View
from ...model.sampled import SampledSystem
from ...model.schedule import clear_of_edges
from ...numerics.floats import FLOAT
from ...numerics.search import Search
from ...numerics.steps import flow_of
from ...search.gap_maps import gap_map
from ...search.transients import Timer, along_graph, under_timers
from .gains import Gains
from .spec import Sporadic

_OVERTAKERS = (1, 2, 3, 4, 6, 8, 12)  # how many of the samples behind a late one are tried


def worst_transient(
    spec: Sporadic, gains: Gains, rate: float, view: View, search: Search, arithmetic: Arithmetic = FLOAT
) -> float | None:
    found = []
    for part in spec.sensed(gains).parts():
        own = view.of(part.states)
        if len(part.sensors) == 1:
            found.append(along_graph(_graph(part, arithmetic), rate, own, part.time, search, arithmetic))
        elif timers := _timers(part):
            found.append(under_timers(flow_of(part.A, part.dt), timers, len(part.A), rate, own, search))
    return max(filter(None, found), default=None)


def _timers(plant: SampledSystem) -> list[Timer] | None:
    """With gaps beyond each holdoff, so that every sample is used."""
    gaps = [np.array([x for pair in s.sure_gaps for x in pair if x > s.holdoff]) for s in plant.sensors]
    timers = [Timer(sensor.kept(sensor.L, FLOAT), own) for sensor, own in zip(plant.sensors, gaps, strict=True)]
    return timers if all(map(len, gaps)) else None


def _graph(plant: SampledSystem, arithmetic: Arithmetic) -> Graph:
    """The node k > 0 is reached when k samples, evenly spaced, have overtaken one that is as late as can be."""
    (sensor,) = plant.sensors
    assert sensor.gains is not None
    used = [((max(above, sensor.holdoff or -np.inf), up_to), L) for (above, up_to), L in sensor.gains]

    def steps(low: float, high: float, source: object = None, target: object = None) -> list[Edge]:
        maps = (gap_map(plant, *piece, arithmetic) for piece in clear_of_edges(used, [(low, high)]))
        return [Edge(step, source, target) for step in maps if step.low <= step.high]

    def waiting(time: float, node: object = None) -> Edge:
        return Edge(gap_map(plant, 0.0, whole_steps(time, plant.dt), None, arithmetic), node, node)

    (shortest, usual), longest = sensor.sure_gaps[0], sensor.sure_gaps[-1][1]
    edges, between = [edge for gaps in sensor.sure_gaps for edge in steps(*gaps)], [waiting(longest + sensor.delay)]
    for count in _OVERTAKERS if sensor.delay > shortest else ():
        skipped = (usual + sensor.delay) // (count * usual)
        for gap in (k * usual for k in {skipped, skipped - 1} if k >= 2):
            nodes = [None, *((count, gap, k) for k in range(count))]
            edges += [edge for pair in itertools.pairwise(nodes) for edge in steps(gap, gap, *pair)]
            between += [waiting(max(0.0, usual + sensor.delay - gap * k), node) for k, node in enumerate(nodes) if k]
    return Graph(edges, steps(0.0, longest), between, between[0].step)
