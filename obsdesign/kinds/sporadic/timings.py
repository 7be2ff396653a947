"""The timings that the sensors surely allow, for the search."""

from __future__ import annotations

import functools
from dataclasses import replace

from ...model.sampled import SampledSystem
from ...model.witness import EventTimes, Timing
from ...search.objectives import Decay, Objective, Overshoot, Peak
from ...search.timings import Part, Paths, clocked, cycling, timings_of
from ..base import Timings
from .clocks import as_dated
from .gains import Gains
from .spec import Sporadic

_ROUNDING = 1e-9  # the share by which a gap may seem to outlast its range


def timings(spec: Sporadic, gains: Gains | None, objective: Objective) -> Timings:
    """With no gains, those of the Kalman filter."""
    plant = spec.sensed(gains)
    counts_losses = gains is not None and not plant.is_kalman
    return Timings(
        _parts(spec, gains, plant, objective), functools.partial(_stated, plant, counts_losses=counts_losses)
    )


def _parts(spec: Sporadic, gains: Gains | None, plant: SampledSystem, objective: Objective) -> list[Part]:
    if isinstance(objective, Peak):
        disturbed = spec.disturbed(gains, surely=True) if objective.refutes else as_dated(spec).disturbed(gains)
        return [clocked(part) for part in disturbed.parts()]
    if isinstance(objective, Decay | Overshoot) and plant.is_kalman:
        return []
    if isinstance(objective, Overshoot):
        return [timings_of(part.error_system, objective, part.states) for part in plant.parts()]
    if isinstance(objective, Decay) and len(plant.sensors) == 1:
        return [Paths(lambda arithmetic: cycling(plant.error_system(arithmetic)), spec.time_scale)]
    return [clocked(part) for part in plant.parts()]


def _stated(plant: SampledSystem, timing: Timing, *, counts_losses: bool) -> Timing:
    """With gaps that the spec allows if no sensor bears on the effect, and for one sensor with its lost samples."""
    sensor, *others = plant.sensors
    if isinstance(timing, EventTimes) and not timing.events:
        timing = replace(timing, gaps=(sensor.sure_gaps[-1][1],))
    if others or sensor.lossy is None or not counts_losses:
        return timing
    return replace(timing, lost=tuple(sensor.lossy.fewest(gap * (1 - _ROUNDING)) for gap in timing.gaps))
