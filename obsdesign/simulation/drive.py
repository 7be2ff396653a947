"""Running a plant and an observer through a list of events."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..numerics.linear import Vector
from .arc import Recorder
from .online import Observer


def drive(
    observer: Observer,
    start: tuple[Vector, Vector],
    states: int,
    events: Sequence[tuple[float, Any]],
    ticks: Sequence[float],
    flow: Callable[[Vector, Any, float], Vector],
    row: Callable[[Vector, Any], Vector],
    signals: Callable[[Vector, Vector], Mapping[str, Any]] | None = None,
    update: Callable[[Any, Vector], Any] | None = None,
) -> Recorder:
    """Records the run up to the last tick, from the `start` of the world and of the estimate.

    The world's first entries are the plant's `states`. `flow(world, observer's state, duration)` moves
    it, and `row(world, event)` is what the observer receives.
    """
    recorder, now, world, state = Recorder(), 0.0, start[0], observer.start(start[1])

    def record() -> bool:
        estimate = observer.estimate(state)
        return recorder.add(now, world[:states], estimate, signals(world, estimate) if signals else None)

    record()
    for time, event in sorted([*events, *((tick, None) for tick in ticks)], key=lambda pair: pair[0]):
        if time > ticks[-1]:
            break
        if time > now:
            world, state, now = flow(world, state, time - now), observer.flow(state, time - now), time
            if not record():
                break
        if event is not None:
            state = (update or observer.update)(state, row(world, event))
            recorder.jumps += 1
            record()
    return recorder
