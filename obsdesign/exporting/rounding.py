"""What rounding in generated code can add to the estimate, to first order, with each error at its worst sign.

A step is z ← U F z + (terms in the row). A sum of m products errs by at most m units of rounding times the sum of their
sizes. Each such error is carried on by the later steps, and their sizes are added until they have died away.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix
from ..simulation.linear import LinearObserver
from ..simulation.sensors import SensorObserver
from .vectors import event_channels

_MOST_EVENTS, _HELD_ROWS = 400, 20  # in a cycle; and the rows of held outputs, where they act between events
_WARM_UP = 20_000  # rows, for a Kalman filter to settle on its gains
_MOST_CYCLES, _DIED_AWAY = 200_000, 1e-4
_SPARE = 2.0  # for the times within a cycle, and for timings between the two that are followed


def _cycle(shape: LinearObserver, end: int, scale: float, period: float) -> Iterator[tuple[float, str | None]]:
    """Each timer at about its shortest gaps, or its longest, until the slowest has fired. Yields the waits."""
    gaps = {name: own[-end][end] or own[0][1] / 4 for name, own in shape.timers.items() if math.isfinite(own[-1][1])}
    length = max(gaps.values(), default=scale)
    events: list[tuple[float, str | None]] = []
    for timer, gap in gaps.items():
        count = min(round(length / gap), _MOST_EVENTS)
        events += [(length * k / count, timer) for k in range(1, count + 1)]
    if shape.outputs[list(shape.held)].any():
        events += [(length * k / _HELD_ROWS, None) for k in range(1, _HELD_ROWS + 1)]
    now = 0.0
    for time, name in sorted(events, key=lambda event: event[0]):
        time = round(time / period) * period if period else time
        yield time - now, name
        now = time


def _matrix(step: Any, state: Any) -> Matrix:
    return np.column_stack([step(state._replace(z=unit)).z for unit in np.eye(len(state.z))])


def _summed(
    observer: Any, shape: LinearObserver, state: Any, cycle: list[tuple[float, str | None]], period: float
) -> Matrix:
    rows, size = np.full((len(cycle), len(shape.channels)), np.nan), len(state.z)
    for row, (_, timer) in zip(rows, cycle, strict=True):
        own = event_channels(shape, timer)
        row[own] = np.isin(own, shape.markers)
    waits = np.array([wait for wait, _ in cycle])
    if isinstance(observer, SensorObserver):
        repeats = 1 + _WARM_UP // len(cycle) * (state.P is not None)
        state = observer.sweep(state, np.tile(waits, repeats), np.tile(rows, (repeats, 1)))[-1]
    G = shape.generators[shape.locations.generator[state.location] if shape.locations else 0]
    steps, errors, speed = [], [], 1 / period if period else 4 * Flow(G).speed
    for wait, row in zip(waits.tolist(), rows, strict=True):
        flows = [_matrix(lambda x, t=share * wait: observer.flow(x, t), state) for share in (0.5, 1.0)]
        state = observer.flow(state, wait)
        state = observer.shifted(state, 0.0) if isinstance(observer, SensorObserver) else state  # ends the instant
        U = _matrix(lambda x, row=row: observer.update(x, row), state)
        state, sizes = observer.update(state, row), np.maximum(np.abs(flows).max(axis=0), np.eye(size))
        products = (wait > 0) * (1 + math.log2(1 + speed * wait))  # one for each rung of the ladder
        by_flow = products * (np.count_nonzero(sizes, axis=1)[:, None] + 3) * sizes * np.any(G, axis=1, keepdims=True)
        gains = np.abs(U - np.eye(size))
        by_update = np.any(gains, axis=1, keepdims=True) * (
            np.eye(size) + 2 * (np.count_nonzero(gains, axis=1)[:, None] + 3) * gains
        )
        by_update[list(shape.held.values())] = 0.0
        steps.append(U @ flows[1])
        errors.append((U, by_flow, by_update))
    onward, carried, sizes = np.eye(size), [], []
    for step, (U, by_flow, by_update) in zip(steps[::-1], errors[::-1], strict=True):
        carried += [onward @ U, onward]
        sizes += [by_flow, by_update]
        onward = onward @ step
    view, total = np.eye(len(shape.estimates), size), np.zeros((len(shape.estimates), size))
    carried_all, sizes_all, peak = np.hstack(carried), np.vstack(sizes), 0.0
    for _ in range(_MOST_CYCLES):
        total, view, peak = (
            total + (added := np.abs(view @ carried_all) @ sizes_all),
            view @ onward,
            np.maximum(peak, added),
        )
        if (added <= _DIED_AWAY * peak).all():
            return total
    return np.full(total.shape, math.inf)


def added_by_rounding(observer: Any, shape: LinearObserver, scale: float, period: float, unit: float) -> Matrix:
    """M such that estimate i is off by at most Σⱼ Mᵢⱼ max|zⱼ|, for the shortest gaps and for the longest."""
    observer = observer.without_wraps() if isinstance(observer, SensorObserver) else observer
    start = observer.start(np.zeros(len(shape.estimates)))
    places = {generator: at for at, generator in enumerate(shape.locations.generator)} if shape.locations else None
    starts = [start._replace(location=at) for at in places.values()] if places else [start]
    cycles = [list(_cycle(shape, end, scale, period)) for end in (0, 1)]
    return (
        _SPARE * unit * np.max([_summed(observer, shape, s, cycle, period) for s in starts for cycle in cycles], axis=0)
    )
