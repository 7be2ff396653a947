"""When each sensor samples in a simulation."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...kernel.time_bases import nearest_step, whole_steps
from ...model.sampled import Sensor
from ...simulation.schedules import Trial

_NOMINAL_EVENTS = 200  # of the fastest sensor, so that a check's run also meets the slow ones
_ROUNDING = 1e-9
_EAGERNESS = {"longest": 1.0, "ends": 0.5}  # how often as many samples are lost as may be


def sample_times(sensors: Sequence[Sensor], trial: Trial, rng: np.random.Generator) -> tuple[list[list[float]], float]:
    """The times of each sensor's samples, and the end of the run."""
    several = len(sensors) > 1
    if several and trial.nominal:
        trial = replace(trial, points=max(trial.points, _NOMINAL_EVENTS))
    times = [[nearest_step(t, own.dt) for t in _times(own, trial, rng, several=several)] for own in sensors]
    return times, trial.end(*times)


def _gaps(sensor: Sensor, trial: Trial, rng: np.random.Generator) -> Iterator[float]:
    if trial.cycle is not None or (sensor.lossy is None and sensor.dt is None):
        return trial.gaps(sensor.gaps, rng)
    if sensor.lossy is None or trial.schedule == "shortest":
        gaps = trial.gaps(sensor.gaps, rng)
    else:
        each = [trial.gaps([own], rng) for own in sensor.lossy.gaps]
        gaps = (next(each[j]) for j in sensor.lossy.losses.drawn(rng, _EAGERNESS.get(trial.schedule, 0.1)))
    return (max(nearest_step(gap, sensor.dt), sensor.time_base.step) for gap in gaps)


def _times(sensor: Sensor, trial: Trial, rng: np.random.Generator, *, several: bool) -> list[float]:
    name, allowed, cycle, gaps = sensor.name, sensor.sure_gaps, trial.cycle, _gaps(sensor, trial, rng)
    longest = itertools.repeat(allowed[-1][1])
    if cycle is None:
        return trial.times(
            itertools.chain([whole_steps(rng.uniform(0, next(gaps)), sensor.dt)], gaps) if several else gaps
        )
    if cycle.events is not None and cycle.period:
        own = cycle.events.get(name)
        return _repeated(own, cycle.period, trial) if own else trial.times(longest)
    fits = all(any(a * (1 - _ROUNDING) <= gap <= b * (1 + _ROUNDING) for a, b in allowed) for gap in cycle.gaps)
    return trial.times(gaps if fits or not several else longest)


def _repeated(own: Sequence[float], period: float, trial: Trial) -> list[float]:
    """Not a sum of gaps, whose rounding would part the samples that coincide, and so change their order."""
    gaps = itertools.cycle(np.diff([*own, own[0] + period]).tolist())
    count = len(trial.times(itertools.chain(own[:1], gaps)))
    return [own[k % len(own)] + k // len(own) * period for k in range(count)]
