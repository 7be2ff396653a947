"""What stored bounds prove for a plant with its sensors: each state's variance, and the decay under fixed gains."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..model.bounds import Bound, StoredTimer
from ..model.schedule import overlaps
from ..numerics.linear import Matrix, Vector
from . import one_sensor, timers
from .arithmetic import Arithmetic, Unproven
from .graph import Graph, Prover
from .sensing import Sensed
from .steps import GapMap, flow_map


def stored(plant: Sensed, found: Sequence[timers.Timer], rate: float | None = None) -> Bound:
    named = {
        sensor.name: StoredTimer.parse(vars(t) | {"jumps": t.jumps or None})
        for sensor, t in zip(plant.sensors, found, strict=True)
    }
    return Bound(states=plant.states, decay_rate=rate, timers=named)


def _timers(plant: Sensed, bound: Bound) -> list[timers.Timer]:
    names = [sensor.name for sensor in plant.sensors]
    if bound.timers is None or list(bound.timers) != names:
        raise Unproven(f"a bound needs the timers of {', '.join(names)}, in that order", rounding=False)
    return [timers.Timer(**dict(timer)) for timer in bound.timers.values()]


def _P(bound: Bound) -> Matrix:
    if bound.P is None:
        raise Unproven("a bound for states that one sensor sees needs P", rounding=False)
    return bound.P


def variances(plant: Sensed, bound: Bound, arithmetic: Arithmetic) -> Vector:
    if len(plant.sensors) > 1:
        return timers.variances(plant, _timers(plant, bound), arithmetic)
    if plant.is_kalman and bound.holdoff:
        plant = plant.with_sensors([replace(plant.sensors[0], holdoff=bound.holdoff)])
    extra = np.zeros(len(plant.A)) if bound.extra_noise is None else bound.extra_noise
    return one_sensor.variances(plant, _P(bound), extra, arithmetic)


def gap_maps(plant: Sensed, gaps: Sequence[tuple[float, float]], arithmetic: Arithmetic) -> list[GapMap]:
    """For one sensor and fixed gains."""
    (sensor,), A = plant.sensors, arithmetic.lift(plant.A)
    pieces = overlaps(sensor.gains or (), gaps)
    return [flow_map(A, low, high, arithmetic.minus_product(np.eye(len(A)), L, sensor.C)) for low, high, L in pieces]


def overshoot(plant: Sensed, bound: Bound, arithmetic: Arithmetic) -> float:
    """κ with |e(t)| ≤ κ exp(−decay_rate·t) |e(0)|."""
    if len(plant.sensors) > 1:
        return timers.overshoot(plant, _timers(plant, bound), bound.decay_rate or 0.0, arithmetic)
    prover = Prover(arithmetic.metric(_P(bound), "P of a decay", len(plant.A)), bound.decay_rate or 0.0, arithmetic)
    oldest = plant.sensors[0].oldest
    maps, first = (gap_maps(plant, gaps, arithmetic) for gaps in (plant.sensors[0].used_gaps, [(0.0, oldest)]))
    prover.prove(timing := Graph.loops(maps, first, [flow_map(arithmetic.lift(plant.A), 0.0, oldest)]))
    return prover.overshoot(timing)


def _by_part(plant: Sensed, bounds: Sequence[Bound], key: str) -> Iterator[tuple[Sensed, list[Bound]]]:
    for part in plant.parts():
        if not (own := [bound for bound in bounds if bound.states == part.states]):
            raise Unproven(f"certificate.{key} has no bound for the states {list(part.states)}", rounding=False)
        yield part, own


def all_variances(plant: Sensed, bounds: Sequence[Bound], arithmetic: Arithmetic) -> Vector:
    found = np.full(len(plant.A), math.inf)
    for part, own in _by_part(plant, bounds, "std"):
        found[list(part.states)] = np.min([variances(part, bound, arithmetic) for bound in own], axis=0)
    return found


def whole_overshoot(plant: Sensed, bounds: Sequence[Bound], rate: float, arithmetic: Arithmetic) -> float:
    """The parts' errors are orthogonal, so the largest of their overshoots will do."""
    if slow := [bound for bound in bounds if (bound.decay_rate or 0.0) < rate]:
        raise Unproven(f"certificate.decay is for a rate of only {slow[0].decay_rate or 0:g}", rounding=False)
    return max(overshoot(part, own[0], arithmetic) for part, own in _by_part(plant, bounds, "decay"))
