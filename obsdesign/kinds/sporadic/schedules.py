"""When each sensor samples in a simulation."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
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
    times = [trial.times(_gaps(name, allowed, trial, rng, several=several)) for name, allowed in timers.items()]
    return times, trial.end(*times)


def _gaps(
    name: str, allowed: Sequence[Range], trial: Trial, rng: np.random.Generator, *, several: bool
) -> Iterator[float]:
    """The wait for the first sample, and the gaps after it."""
    cycle, longest = trial.cycle, itertools.repeat(allowed[-1][1])
    if cycle is None:
        gaps = trial.gaps(allowed, rng)
        return itertools.chain([rng.uniform(0, next(gaps))], gaps) if several else gaps
    if cycle.events is not None and cycle.period:
        if not (own := cycle.events.get(name)):
            return longest
        return itertools.chain(own[:1], itertools.cycle(np.diff([*own, own[0] + cycle.period]).tolist()))
    fits = all(any(a * (1 - _ROUNDING) <= gap <= b * (1 + _ROUNDING) for a, b in allowed) for gap in cycle.gaps)
    return trial.gaps(allowed, rng) if fits or not several else longest
