"""A beam search for event times that keep the error large.

Schedules in tune with the plant's oscillations are too rare to be drawn at random, but this finds them.
Each stretch of its best run that closes is a timetable.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..numerics.linear import Matrix, Vector
from .timetables import MOST_EVENTS, Gaps, Rates, Timetable

_TICKS = 8  # in the longest gap; events fall on ticks
_HORIZON = 64  # longest gaps; a resonance takes long to outgrow the plain slowest motion
_LONGEST_CYCLE = 16  # longest gaps
_WIDTH = 200
_MOST_CLOCKS = 5  # each tick branches 2ᴺ ways


def _best_run(rates: Rates, tick: float, allowed: Matrix, size: Matrix, scales: Vector) -> Matrix:
    """The clocks' ages after each tick. `allowed[i, k]` lets clock i update at the age of k ticks.

    Of the runs that reach the same ages, only the one with the largest |size · state| is kept.
    """
    flow = rates.flow(tick)
    rng = np.random.default_rng(0)
    count = len(allowed)
    oldest = np.array([np.flatnonzero(own)[-1] for own in allowed])
    states = rng.standard_normal((_WIDTH, len(flow))) * np.pad(scales, (0, len(flow) - len(scales)))
    ages = rng.integers(oldest, size=(_WIDTH, count))
    history = []
    for _ in range(_HORIZON * _TICKS):
        states, ages, parents = states @ flow.T, ages + 1, np.arange(len(ages))
        for i, reset in enumerate(rates.resets):
            waits, fires = ages[:, i] < oldest[i], allowed[i, ages[:, i]]
            states = np.vstack([states[waits], states[fires] @ reset.T])
            ages = np.vstack([ages[waits], ages[fires] * (np.arange(count) != i)])
            parents = np.concatenate([parents[waits], parents[fires]])
        sizes = np.square(states @ size.T).sum(axis=1)
        order = np.argsort(-sizes)
        cells = (ages @ (_TICKS + 1) ** np.arange(count))[order]
        kept = order[np.sort(np.unique(cells, return_index=True)[1])[:_WIDTH]]
        states, ages = states[kept] / np.sqrt(sizes.max()), ages[kept]
        history.append((ages, parents[kept]))
    run, place = [], 0
    for ages, parents in reversed(history):
        run.append(ages[place])
        place = parents[place]
    return np.array(run[::-1])


def resonant_timetables(rates: Rates, gaps: Sequence[Gaps], scales: Vector) -> Iterator[Timetable]:
    """`scales` are the units of the errors. A state counts by the error that it leads to one longest gap later."""
    longest = max(own[-1][1] for own in gaps)
    tick = longest / _TICKS
    ranges = [{k: (a, b) for k in range(1, _TICKS + 1) for a, b in own if a <= k * tick <= b} for own in gaps]
    if len(gaps) > _MOST_CLOCKS or not all(ranges):
        return
    allowed, seen = np.array([[k in own for k in range(_TICKS + 1)] for own in ranges]), set()
    with np.errstate(all="ignore"):
        run = _best_run(rates, tick, allowed, rates.flow(longest)[: len(scales)] / scales[:, None], scales)
    run = run[len(run) // 2 :]  # by then it has settled
    ages = run.tolist()
    for start, end in itertools.combinations(np.flatnonzero(run[:, 0] == 0).tolist(), 2):
        if end - start <= _LONGEST_CYCLE * _TICKS and ages[start] == ages[end]:
            events = [np.flatnonzero(own == 0) for own in run[start:end].T]
            steps = [np.diff(own, append=own[0] + end - start).tolist() for own in events]
            bounds = [own[k] for own, taken in zip(ranges, steps, strict=True) for k in taken]
            if (key := tuple(tuple(sorted(taken)) for taken in steps)) not in seen and len(bounds) <= MOST_EVENTS:
                seen.add(key)
                times = np.concatenate([*events, [end - start]]) * tick
                yield Timetable(tuple(map(len, events)), times, np.array(bounds))
