"""When each sensor samples in a simulation."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...model.schedule import Range
from ...simulation.schedules import Trial

_NOMINAL_EVENTS = 200  # of the fastest sensor, so that a check's run also meets the slow ones
_ROUNDING = 1e-9


def sample_times(
    timers: Mapping[str, Sequence[Range]], trial: Trial, rng: np.random.Generator
) -> tuple[list[list[float]], float]:
    """The times of each sensor's samples, and the end of the run."""
    several = len(timers) > 1
    if several and trial.nominal:
        trial = replace(trial, points=max(trial.points, _NOMINAL_EVENTS))
    times = [_times(name, allowed, trial, rng, several=several) for name, allowed in timers.items()]
    return times, trial.end(*times)


def _times(
    name: str, allowed: Sequence[Range], trial: Trial, rng: np.random.Generator, *, several: bool
) -> list[float]:
    cycle, gaps, longest = trial.cycle, trial.gaps(allowed, rng), itertools.repeat(allowed[-1][1])
    if cycle is None:
        return trial.times(itertools.chain([rng.uniform(0, next(gaps))], gaps) if several else gaps)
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
