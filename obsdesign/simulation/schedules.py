"""When events happen in a simulation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..errors import InputError
from ..model.witness import Counterexample
from ..numerics.linear import Vector

SCHEDULES = ("random", "shortest", "longest", "ends", "worst")


@dataclass(frozen=True)
class Trial:
    """One simulation run. A `cycle` of events overrides the named `schedule`.

    With `nominal`, the spec's `simulation` section is ignored and the run stays within what the
    guarantee covers. `points` is the least number of rows recorded.
    """

    duration: float
    schedule: str = "random"
    cycle: Counterexample | None = None
    seed: int = 0
    nominal: bool = False
    state: Vector | None = None
    estimate: Vector | None = None
    points: int = 600
    certificate: object = None  # for a run that draws its Lyapunov function
    deadline: float = math.inf  # at which a run that integrates step by step gives up

    def start(self, scenario: object, n: int, copies: int = 1) -> tuple[Vector, Vector]:
        """The initial state and stacked estimate: this trial's, else the scenario's, else ones and zeros."""
        state = self.state if self.state is not None else getattr(scenario, "initial_state", None)
        estimate = self.estimate if self.estimate is not None else getattr(scenario, "initial_estimate", None)
        estimate = np.zeros(n) if estimate is None else estimate
        return np.ones(n) if state is None else np.array(state), np.resize(estimate, n * copies)

    def gaps(self, intervals: Sequence[tuple[float, float]], rng: np.random.Generator) -> Iterator[float]:
        """Gaps from a union of intervals, or the cycle. No gap is 0, so that time moves on."""
        if self.cycle is not None:
            return itertools.cycle(self.cycle.gaps)
        low, high = intervals[0][0] or intervals[0][1] / 50, intervals[-1][1]
        draw = {
            "shortest": lambda: low,
            "longest": lambda: high,
            "ends": lambda: (low, high)[rng.integers(2)],
        }.get(self.schedule, lambda: rng.uniform(*intervals[int(rng.integers(len(intervals)))]))
        return (float(draw()) for _ in itertools.count())

    def times(self, gaps: Iterable[float]) -> list[float]:
        """Event times up to the end of the run. A nominal run ends early rather than hold very many events."""
        times = itertools.takewhile(lambda time: time <= self.duration, itertools.accumulate(gaps))
        result = list(itertools.islice(times, self.most_events))
        if len(result) == limits.SIMULATION_EVENTS:
            raise InputError(f"the simulation would hold more than {len(result)} events. Shorten its duration.")
        return result

    @property
    def most_events(self) -> int:
        return max(self.points, 40) if self.nominal else limits.SIMULATION_EVENTS

    def end(self, *event_times: Sequence[float]) -> float:
        return min([self.duration, *(times[-1] for times in event_times if len(times) == self.most_events)])

    def ticks(self, end: float) -> list[float]:
        return np.linspace(0, end, self.points + 1)[1:].tolist()
