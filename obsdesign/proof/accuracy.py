"""What stored bounds prove for a plant with its sensors: each state's variance, and the decay under fixed gains."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..model.bounds import Bound, StoredTimer
from ..numerics.linear import Matrix, Vector
from . import one_sensor, timers
from .arithmetic import Arithmetic, Metric, Unproven
from .graph import Edge, Graph, Prover
from .sensing import Link, Sensed
from .steps import GapMap, flow_map
from .views import PLAIN, View


def stored(plant: Sensed, found: Sequence[timers.Timer], rate: float | None = None) -> Bound:
    named = {
        sensor.name: StoredTimer.parse(vars(t) | {"jumps": t.jumps or None})
        for sensor, t in zip(plant.sensors, found, strict=True)
    }
    return Bound(states=plant.states, decay_rate=rate, timers=named)


def stored_timers(plant: Sensed, bound: Bound) -> list[timers.Timer]:
    names = [sensor.name for sensor in plant.sensors]
    if bound.timers is None or list(bound.timers) != names:
        raise Unproven(f"a bound needs the timers of {', '.join(names)}, in that order", rounding=False)
    return [timers.Timer(**dict(timer)) for timer in bound.timers.values()]


def stored_metrics(plant: Sensed, bound: Bound, name: str, arithmetic: Arithmetic) -> tuple[list[Metric], int]:
    """One for each node, and the window of their graph; 0 for one node."""
    window, (sensor,) = bound.window or 0, plant.sensors
    matrices = (bound.by_debt or ()) if window else [] if bound.P is None else [bound.P]
    if len(matrices) != 1 + max(link.source for link in sensor.links(window)):
        raise Unproven("a bound for states that one sensor sees needs P, or one for each debt", rounding=False)
    return [arithmetic.metric(P, name, len(plant.A)) for P in matrices], window


def extra_noise(plant: Sensed, bound: Bound) -> Vector:
    return np.zeros(len(plant.A)) if bound.extra_noise is None else bound.extra_noise


def with_assumed_holdoff(plant: Sensed, bound: Bound) -> Sensed:
    """For one sensor. The Kalman filter is no worse than one that ignores some samples."""
    if plant.is_kalman and bound.holdoff:
        return plant.with_sensors([replace(plant.sensors[0], holdoff=bound.holdoff)])
    return plant


def variances(plant: Sensed, bound: Bound, arithmetic: Arithmetic) -> Vector:
    if len(plant.sensors) > 1:
        return timers.variances(plant, stored_timers(plant, bound), arithmetic)
    plant = with_assumed_holdoff(plant, bound)
    metrics, window = stored_metrics(plant, bound, "P of the variances", arithmetic)
    return one_sensor.variances(plant, metrics, window, extra_noise(plant, bound), arithmetic)


def gap_map(plant: Sensed, low: float, high: float, L: Matrix | None, arithmetic: Arithmetic) -> GapMap:
    """For one sensor: a gap and its sample, or with no gain the gap alone."""
    kept = None if L is None else plant.sensors[0].kept(L, arithmetic)
    return flow_map(plant.generator(arithmetic), low, high, kept, plant.dt)


def gap_maps(plant: Sensed, gaps: Sequence[tuple[float, float]], arithmetic: Arithmetic) -> list[GapMap]:
    """For one sensor and fixed gains."""
    return [gap_map(plant, *piece, arithmetic) for piece in plant.sensors[0].pieces_of(gaps)]


def timing_graph(plant: Sensed, window: int, arithmetic: Arithmetic) -> Graph:
    """For one sensor and fixed gains."""
    (sensor,), made = plant.sensors, dict[tuple[float, float, int], GapMap]()

    def edge(link: Link) -> Edge:
        if (key := (link.low, link.high, id(link.L))) not in made:
            made[key] = gap_map(plant, link.low, link.high, link.L, arithmetic)
        return Edge(made[key], link.source, link.target)

    links = sensor.links(window)
    waits = [Link(node, node, 0.0, age, None) for node, age in one_sensor.oldest_ages(sensor, links).items()]
    for node in range(len(waits)) if sensor.can_tie else ():
        longest = max(link.high for link in links if link.source == node)
        waits += [Link(node, node, *piece) for piece in sensor.pieces_of([sensor.tied_gaps(longest)])]
    return Graph([*map(edge, links)], [*map(edge, sensor.links(window, first=True))], [*map(edge, waits)])


def overshoot(
    plant: Sensed, bound: Bound, arithmetic: Arithmetic, view: View = PLAIN, rate: float | None = None
) -> float:
    """κ with |e(t)| ≤ κ exp(−rate·t) |e(0)|, for the bound's rate or a lower one."""
    if len(plant.sensors) > 1:
        return timers.overshoot(plant, stored_timers(plant, bound), bound.decay_rate or 0.0, view, arithmetic)
    metrics, window = stored_metrics(plant, bound, "P of a decay", arithmetic)
    prover = Prover(dict(enumerate(metrics)), (bound.decay_rate or 0.0) if rate is None else rate, arithmetic)
    prover.prove(timing := timing_graph(plant, window, arithmetic))
    return prover.overshoot(timing, view)


def by_part(plant: Sensed, bounds: Sequence[Bound], key: str) -> Iterator[tuple[Sensed, list[Bound]]]:
    for part in plant.parts():
        if not (own := [bound for bound in bounds if bound.states == part.states]):
            raise Unproven(f"certificate.{key} has no bound for the states {list(part.states)}", rounding=False)
        yield part, own


def all_variances(plant: Sensed, bounds: Sequence[Bound], arithmetic: Arithmetic) -> Vector:
    found = np.full(len(plant.A), math.inf)
    for part, own in by_part(plant, bounds, "std"):
        found[list(part.states)] = np.min([variances(part, bound, arithmetic) for bound in own], axis=0)
    return found


def whole_overshoot(plant: Sensed, bounds: Sequence[Bound], rate: float, view: View, arithmetic: Arithmetic) -> float:
    """The parts' errors are orthogonal, so the largest of their overshoots will do."""
    if slow := [bound for bound in bounds if (bound.decay_rate or 0.0) < rate]:
        raise Unproven(f"certificate.decay is for a rate of only {slow[0].decay_rate or 0:g}", rounding=False)
    parts = by_part(plant, bounds, "decay")
    return max(overshoot(part, own[0], arithmetic, view.of(part.states), rate) for part, own in parts)
