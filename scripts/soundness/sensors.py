"""The sensors of a sporadic spec, in either form, and timings that they allow."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .schedules import ROUNDING, Data, Rng, Schedule

Event = tuple[float, str]  # a time stamp, and whose
_BESIDE = 1e-6  # how near a gap comes to a holdoff, or to the edge between two gains
_MOST_SAMPLES = 250  # of one sensor in one run


def covariance_matrix(M: Any, size: int) -> Any:
    M = np.asarray(M, dtype=float)
    return M if M.ndim == 2 and M.size > 1 else np.eye(size) * M.ravel()


@dataclass(frozen=True)
class Sensor:
    """`steps` is its gain as `by_gap` lists it; under the Kalman filter it is empty."""

    C: Any
    R: Any
    low: float
    high: float
    dropouts: int
    delay: float
    steps: Sequence[Data]
    holdoff: float

    @property
    def ranges(self) -> list[tuple[float, float]]:
        return [(k * self.low, k * self.high) for k in range(1, self.dropouts + 2)]

    @property
    def longest(self) -> float:
        return self.ranges[-1][1]

    @property
    def edges(self) -> list[float]:
        """Just either side of each gap at which the observer changes its mind."""
        changes = [self.holdoff, *(step["up_to"] for step in self.steps[:-1])]
        return [x * (1 + side * _BESIDE) for x in changes if x for side in (-1, 1)]

    def allows(self, gap: float) -> bool:
        return any(low - ROUNDING * high <= gap <= high * (1 + ROUNDING) for low, high in self.ranges)

    def may_use_after(self, gap: float) -> bool:
        """Whether two used samples can be this far apart, with only ignored ones between them."""
        most = math.ceil(self.holdoff / self.high)
        ignored = [(k * self.low, min(k * self.high, self.holdoff)) for k in range(most + 1)]
        return gap >= self.holdoff * (1 - ROUNDING) and any(
            a <= b and (a + low) * (1 - ROUNDING) <= gap <= (b + high) * (1 + ROUNDING)
            for (a, b), (low, high) in itertools.product(ignored, self.ranges)
        )

    def meant(self, gap: float) -> float:
        """The end of a range, if this difference of two time stamps is a rounding away from one."""
        return next((x for ends in self.ranges for x in ends if abs(gap - x) <= ROUNDING * x), gap)

    def draw(self, rng: Rng) -> float:
        """Mostly an end of a range. Others lie on a grid, so that flows repeat."""
        low, high = self.ranges[rng.integers(len(self.ranges))]
        inside = low + (high - low) * rng.integers(1, 10) / 10
        return float(rng.choice([low, high, self.longest, inside, *filter(self.allows, self.edges)]))


def sensor_keys(spec: Data) -> dict[str, Data]:
    """What `sensors` holds, or would hold for the one that plant.C and timing describe."""
    if "sensors" in spec:
        return spec["sensors"]
    return {"sample": spec["timing"] | {"C": spec["plant"]["C"], "noise": spec.get("noise", {}).get("measurement", 0)}}


def sensors(spec: Data, gains: Data) -> dict[str, Sensor]:
    def sensor(name: str, keys: Data) -> Sensor:
        L = gains["L"][name] if isinstance(gains.get("L"), dict) else gains.get("L")
        return Sensor(
            keys["C"],
            covariance_matrix(keys.get("noise", 0), len(keys["C"])),
            *keys["interval"],
            keys.get("max_dropouts", 0),
            keys.get("max_delay", 0.0),
            gains.get("by_gap", ()) if L is None else [{"up_to": math.inf, "L": L}],
            gains.get("holdoff", {}).get(name, 0.0),
        )

    return {name: sensor(name, keys) for name, keys in sensor_keys(spec).items()}


@dataclass(frozen=True)
class Run:
    """The samples that have arrived just before `end`, in the order in which they are applied. It starts at 0."""

    events: Sequence[Event]
    end: float

    def __str__(self) -> str:
        last = ", ".join(f"{name} at {time:.9g}" for time, name in self.events[-8:])
        return f"a run to {self.end:.9g} whose last samples are: {last}"


@dataclass(frozen=True)
class Habit:
    """One sensor's part in a run, told backwards from the oldest sample that can still be on its way at the end.

    That sample is `phase` older. Before it come the gaps `last`, and before those `cycle` again and again.
    """

    cycle: Sequence[float]
    last: Sequence[float] = ()
    phase: float = 0.0
    overtaken: float = 0.0  # the chance that a sample which may be late is on time
    rank: float = 0.0  # its place among samples that coincide

    def stamps(self, sensor: Sensor, end: float, rng: Rng) -> Iterator[float]:
        due = end - sensor.delay
        ages = itertools.accumulate(itertools.chain(self.last, itertools.cycle(self.cycle)), initial=self.phase)
        later = itertools.accumulate(itertools.cycle(self.cycle), initial=due - self.phase)
        for time in itertools.chain(
            itertools.takewhile(lambda time: time >= 0, (due - age for age in ages)),
            itertools.takewhile(lambda time: time < end, itertools.islice(later, 1, None)),
        ):
            if time >= 0 and (time < due or rng.random() < self.overtaken):
                yield time


def draw_habit(sensor: Sensor, rng: Rng) -> Habit:
    cycle = [sensor.draw(rng) for _ in range(rng.choice([1, 1, 2, 3]))]
    cycle = cycle if np.mean(cycle) > sensor.high / 12 else cycle * int(rng.integers(1, 5)) + [sensor.longest]
    last = [sensor.longest] * int(rng.integers(3)) + [sensor.draw(rng)] * int(rng.choice([0, 1, 1, 8]))
    phase = sensor.high * rng.choice([0, 0, rng.integers(10) / 10])
    return Habit(cycle, last, float(phase), float(rng.choice([0, 0, 0.5])), rng.random())


def run_of(own: dict[str, Sensor], habits: dict[str, Habit], end: float, rng: Rng) -> Run:
    """It ends sooner if it would have too many samples."""
    end = min(end, *(_MOST_SAMPLES * float(np.mean(habit.cycle)) for habit in habits.values()))
    events = [(time, name) for name, habit in habits.items() for time in habit.stamps(own[name], end, rng)]
    return Run(sorted(events, key=lambda event: (round(event[0] / end, 12), habits[event[1]].rank)), end)


def in_order(events: Data) -> list[Event]:
    """Samples that coincide keep the order of their sensors."""
    return sorted(((time, name) for name, times in events.items() for time in times), key=lambda event: event[0])


def evenly(sensor: Sensor, period: float, count: int | None = None, phase: float = 0.0) -> list[float]:
    count = count or math.ceil(period / sensor.longest * (1 - ROUNDING))
    return [period * (k + 1 - phase) / count for k in range(count)]


def repeatable(own: dict[str, Sensor], cycle: Schedule) -> bool:
    """Whether the cycle is allowed for ever, with each of its samples used."""
    return all(
        own[name].may_use_after(gap)
        for name, times in (cycle.events or {}).items()
        for gap in np.diff([times[-1] - cycle.period, *times])
    )


def cycles(own: dict[str, Sensor], rng: Rng, count: int) -> list[Schedule]:
    """Up to `count` repeatable cycles. The slowest sensor leads, first with its longest gap; the others fill in."""
    leader, found = max(own, key=lambda name: own[name].longest), []
    for attempt in range(5 * count):
        gaps = [own[leader].draw(rng) for _ in range(rng.integers(1, 5))] if attempt else [own[leader].longest]
        if not (period := sum(gaps)) > own[leader].high / 12:
            continue
        events = {leader: np.cumsum(gaps).tolist()}
        for name, sensor in own.items():
            samples = math.ceil(period / max(sensor.draw(rng), sensor.high / 12) * (1 - ROUNDING)) if attempt else None
            events.setdefault(name, evenly(sensor, period, samples, rng.choice([0, 0.5]) * bool(attempt)))
        if repeatable(own, cycle := Schedule([period], events=events)):
            found.append(cycle)
    return found[:count]
