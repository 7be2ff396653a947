"""The entry point of the search for the worst timing."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..kernel.clocks import Clock
from ..model.section import FrozenDict
from ..model.witness import EventTimes, RepeatedGaps, Timing
from ..numerics.floats import FLOAT
from ..numerics.search import Search
from . import cycles
from .attained import Attained
from .objectives import ByState, Decay, Objective, Overshoot, StandardDeviation
from .responses import Responses
from .schedules import Schedule
from .slowest import slow_schedules, surely_slower
from .timings import Clocked, Part, Paths
from .transients import along_graph, under_clocks


def _never() -> bool:
    return False


@dataclass(frozen=True, eq=False)
class Finding:
    """The `value` that the objective takes on a timing of one `part`, in floating point.

    `confirm` says whether the timing surely misses the objective's goal, in rigorous arithmetic.
    An overshoot comes without its timing, as no verdict is drawn from it.
    """

    part: Part
    value: float
    timing: Timing | None = None
    confirm: Callable[[], bool] = _never
    lasts: bool = False  # the timing is one flow that never ends
    state: int = 0  # for a figure by state: its position in the whole error
    time: float = 0.0  # and when it is reached, after a period begins
    after_events: Sequence[float] = ()  # for a standard deviation: the worst just after an event of each clock


def findings(parts: Iterable[Part], objective: Objective, search: Search) -> Iterator[Finding]:
    """The bad timings that the search finds, those that are simplest to explain first.

    Each part is searched only when its findings are asked for. A figure by state has one finding for each state.
    """
    for part in parts:
        if isinstance(objective, Overshoot):
            yield from _overshoots(part, objective, search)
        elif isinstance(objective, Decay) and isinstance(part, Paths):
            yield from _slow_cycles(part, objective.goal, search)
        elif isinstance(part, Paths):
            raise TypeError("a graph of gap maps holds no noise and no disturbances")
        elif isinstance(objective, Decay):
            yield from _slow_schedules(part, objective.goal, search)
        elif objective.goals is None or objective.goals.keys() & set(part.positions):
            by_state = _standard_deviations if isinstance(objective, StandardDeviation) else _peaks
            yield from by_state(part, objective, search)


def confirmed(found: Iterable[Finding]) -> Finding | None:
    """The first that surely misses the goal."""
    return next((finding for finding in found if finding.confirm()), None)


def event_times(schedule: Schedule, clocks: Sequence[Clock]) -> EventTimes:
    """A clock without a name only lets time pass, and is left out."""
    events = {clock.name: own for clock, own in zip(clocks, schedule.times, strict=True) if clock.name}
    times = sorted({time for own in schedule.times for time in own})
    gaps = np.diff([times[-1] - schedule.period, *times])
    return EventTimes(tuple(gaps.tolist()), FrozenDict(events), float(schedule.period), schedule.repeats)


def _slow_cycles(part: Paths, goal: float | None, search: Search) -> Iterator[Finding]:
    """Nodes that have names are modes."""
    build = functools.cache(part.graph)
    graph = build(FLOAT)
    for cycle in cycles.slow_cycles(graph, part.time, search, goal):
        nodes = (graph.edges[edge].source for edge, _ in cycle.moves)
        timing = RepeatedGaps(cycle.gaps, tuple(node for node in nodes if isinstance(node, str)) or None)
        confirm: Callable[[], bool] = _never
        if goal is not None:
            confirm = functools.partial(cycles.surely_slower, cycle, part.graph, goal, part.time, search)
        yield Finding(part, float(cycle.decay_rate), timing, confirm, lasts=cycle.eigenvalue is not None)


def _slow_schedules(part: Clocked, goal: float | None, search: Search) -> Iterator[Finding]:
    for rate, schedule in slow_schedules(part, goal, search):
        if schedule is not None:
            confirm: Callable[[], bool] = _never
            if goal is not None and rate < goal:
                confirm = functools.partial(surely_slower, part, schedule, goal, search.proof_deadline)
            yield Finding(part, float(rate), event_times(schedule, part.clocks), confirm)


def _overshoots(part: Part, objective: Overshoot, search: Search) -> Iterator[Finding]:
    view = objective.view if part.states is None else objective.view.of(part.states)
    if isinstance(part, Paths):
        arithmetic = objective.arithmetic
        value = along_graph(part.graph(arithmetic), objective.rate, view, part.time, search, arithmetic)
    else:
        value = under_clocks(part, objective.rate, view, search)
    if value:
        yield Finding(part, value)


def _confirmation(found: Attained | Responses, k: int, goal: float | None, search: Search) -> Callable[[], bool]:
    return _never if goal is None else functools.partial(found.surely_above, k, goal, search.proof_deadline)


def _standard_deviations(part: Clocked, objective: ByState, search: Search) -> Iterator[Finding]:
    found = Attained(part, search, objective.effort)
    for k, state in enumerate(part.positions):
        if (worst := found.peaks[k]) is not None:
            confirm = _confirmation(found, k, (objective.goals or {}).get(state), search)
            timing = event_times(worst.schedule, part.clocks)
            after = np.sqrt(found.after_samples[:, k]).tolist()
            std = math.sqrt(worst.variance)
            yield Finding(part, std, timing, confirm, state=state, time=float(worst.time), after_events=after)


def _peaks(part: Clocked, objective: ByState, search: Search) -> Iterator[Finding]:
    found = Responses(part, search, objective.effort, single_run=not objective.refutes)
    for k, state in enumerate(part.positions):
        if (worst := found.worst.get(k)) is not None:
            confirm = _confirmation(found, k, (objective.goals or {}).get(state), search)
            timing = event_times(worst.schedule, part.clocks)
            yield Finding(part, float(found.peaks[k]), timing, confirm, state=state, time=float(worst.time))
