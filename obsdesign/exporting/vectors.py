"""Rows to try generated code on, with the estimates that the library's observer gives for them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..kernel.time_bases import nearest_step
from ..numerics.linear import Matrix, Vector
from ..simulation.kalman import KalmanFilter
from ..simulation.linear import LinearObserver
from ..simulation.online import Observer

STEPS = 60  # below 256, so that an exit code can name any of them


class Vectors(NamedTuple):
    first: Vector
    gaps: Vector
    rows: Matrix
    expected: Matrix
    sizes: Matrix  # that a deviation is measured against: the largest value, plus a Kalman filter's own uncertainty


def event_channels(shape: LinearObserver, timer: str | None) -> list[int]:
    """What a row holds at an event of this timer, or between events: all but what would fire another."""
    own = {name: {*trigger.needs, *trigger.any_of} for name, trigger in shape.triggers.items()}
    others = set().union(*own.values()) - (own[timer] if timer else set())
    return sorted(shape.held if timer is None else set(range(len(shape.channels))) - others)


def _events(
    shape: LinearObserver, scale: float, period: float, rng: np.random.Generator
) -> Iterator[tuple[float, str]]:
    def gap(name: str) -> float:
        low, high = shape.timers[name][0]
        high = high if math.isfinite(high) else low + scale
        return max(nearest_step(rng.choice([(low + high) / 2, rng.uniform(low, high)]), period or None), period)

    left = {name: gap(name) for name in shape.triggers}
    while True:
        name = min(left, key=left.__getitem__)
        yield (wait := nearest_step(left[name], period or None)), name
        left = {other: time - wait for other, time in left.items()} | {name: gap(name)}


def followed(observer: Observer, first: Vector, steps: Iterable[tuple[float, Vector]]) -> Iterator[Any]:
    """The library's state after each gap and row."""
    state = observer.start(first)
    for gap, row in steps:
        state = observer.flow(state, gap) if gap > 0 else state
        yield (state := observer.update(state, row))


def vectors(
    observer: Observer, shape: LinearObserver, states: int, scale: float, period: float, dtype: Any, steps: int = STEPS
) -> Vectors:
    """Every number that goes in is exact in `dtype`."""
    rng, gaps, rows = np.random.default_rng(0), list[float](), np.full((steps, len(shape.channels)), np.nan)
    for row, (gap, timer) in zip(rows, _events(shape, scale, period, rng), strict=False):
        own = event_channels(shape, timer)
        row[own] = rng.standard_normal(len(own)).astype(dtype)
        row[[c for c in shape.markers if c in own]] = 1.0
        for channel, labels in shape.labels.items():
            row[shape.channels.index(channel)] = rng.integers(len(labels)) if labels else np.nan
        gaps.append(float(dtype(gap)))
    first = rng.standard_normal(states).astype(dtype).astype(float)
    after = list(followed(observer, first, zip(gaps, rows, strict=True)))
    expected = np.array([observer.estimate(state) for state in after])
    sizes = np.tile(np.abs(expected).max(axis=0), (steps, 1))
    if isinstance(observer, KalmanFilter):
        sizes += np.sqrt(np.abs([state.P.diagonal() for state in after]))
    return Vectors(first, np.array(gaps), rows, expected, sizes)
