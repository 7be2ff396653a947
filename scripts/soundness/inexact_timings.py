"""Sensors with rules for losses, on plants that flow or move in steps, and the timings that they allow.

For a plant with `dt`, all times here count its steps, so that they are exact.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .schedules import Data, Rng
from .sensors import Run, covariance_matrix, in_order, sensor_keys

Message = tuple[float, bool]  # the gap to the one before, and whether that one is lost if the rule lets it be
SLACK = 1e-9  # by this share a difference of two time stamps may miss the gap that it stands for
_WHOLE = 1e-6  # of a step
_BESIDE = 1e-6  # how near a gap comes to a holdoff, or to the edge between two gains
_MOST_MESSAGES = 120  # of one sensor in one run


@dataclass(frozen=True)
class Channel:
    """At most `at_most` of any `in_any` messages are lost. `table` pairs each gain with the longest gap for it."""

    C: Any
    R: Any
    bound: Any
    low: float
    high: float
    at_most: int
    in_any: int
    delay: float
    holdoff: float
    table: Sequence[tuple[float, Any]]
    stepped: bool

    @property
    def longest(self) -> float:
        return (self.at_most + 1) * self.high

    def whole(self, time: float) -> float:
        return float(round(time)) if self.stepped else float(time)

    def gain(self, gap: float) -> Any:
        return next(L for up_to, L in self.table if gap <= up_to * (1 + SLACK))

    def spans(self, gap: float, lost: int) -> bool:
        return (lost + 1) * self.low - SLACK * self.high <= gap <= (lost + 1) * self.high * (1 + SLACK)

    def keeps_rule(self, bursts: Sequence[int], repeats: bool = True) -> bool:
        flags = [x for burst in bursts for x in [1] * burst + [0]]
        flags = np.resize(flags, len(flags) + self.in_any).tolist() if repeats else flags
        return all(sum(flags[k : k + self.in_any]) <= self.at_most for k in range(len(flags)))

    def allows(self, gaps: Sequence[float], repeats: bool = True, lost: Sequence[int] | None = None) -> bool:
        """Whether each of these gaps can end in a sample that is used, with these losses or else with the fewest."""
        lost = [max(0, math.ceil(gap / self.high / (1 + SLACK)) - 1) for gap in gaps] if lost is None else lost
        used = all(gap >= self.holdoff * (1 - SLACK) and abs(gap - self.whole(gap)) < _WHOLE for gap in gaps)
        return used and len(lost) == len(gaps) and all(map(self.spans, gaps, lost)) and self.keeps_rule(lost, repeats)

    def draw(self, rng: Rng) -> float:
        """The gap between two messages: mostly an end of the interval, or beside an edge."""
        edges = [x / k for x in (self.holdoff, *(x for x, _ in self.table[:-1])) for k in (1, 2)]
        near = [y for x in edges for y in ((x - 1, x, x + 1) if self.stepped else (x - x * _BESIDE, x + x * _BESIDE))]
        inside = self.low + (self.high - self.low) * rng.integers(1, 10) / 10
        choices = [self.low, self.high, self.high, inside, *(x for x in near if self.low <= x <= self.high)]
        return self.whole(rng.choice(choices))

    def delivered(self, messages: Iterable[Message]) -> Iterator[float]:
        """The gaps between the messages that get through."""
        flags, total = [False], 0.0
        for gap, wanted in messages:
            flags.append(wanted and sum(flags[max(0, len(flags) - self.in_any + 1) :]) < self.at_most)
            total += gap
            if not flags[-1]:
                yield total
                total = 0.0


def _table(gains: Data, name: str) -> list[tuple[float, Any]]:
    L = gains["L"][name] if isinstance(gains.get("L"), dict) else gains.get("L")
    table = [(step["up_to"], step["L"]) for step in gains.get("by_gap", ())] if L is None else [(math.inf, L)]
    table[-1:] = [(math.inf, L) for _, L in table[-1:]]
    for step in gains.get("recovery", {}).get(name, ()):
        table = [*((min(up_to, step["above"]), L) for up_to, L in table), (math.inf, step["L"])]
    return [(up_to, np.array(L, dtype=float)) for up_to, L in table]


def channels(spec: Data, gains: Data) -> dict[str, Channel]:
    dt = spec["plant"].get("dt")

    def down(time: float) -> float:
        return float(np.floor(time / dt + _WHOLE)) if dt else time

    def up(time: float) -> float:
        return float(np.ceil(time / dt - _WHOLE)) + 0.0 if dt else time

    def channel(name: str, keys: Data) -> Channel:
        C, dropouts = np.array(keys["C"], dtype=float), keys.get("max_dropouts", 0)
        rule = keys.get("losses", {"at_most": dropouts, "in_any": dropouts + 1})
        return Channel(
            C,
            covariance_matrix(keys.get("noise", 0), len(C)),
            np.ones(len(C)) * keys.get("bound", spec.get("bounds", {}).get("measurement", 0)),
            up(keys["interval"][0]),
            down(keys["interval"][1]),
            rule["at_most"],
            rule["in_any"],
            down(keys.get("max_delay", 0.0)),
            up(gains.get("holdoff", {}).get(name, 0.0)),
            [(down(up_to), L) for up_to, L in _table(gains, name)],
            bool(dt),
        )

    return {name: channel(name, keys) for name, keys in sensor_keys(spec).items()}


@dataclass(frozen=True)
class Plan:
    """One sensor's messages, told backwards from one that is sent `phase` before the oldest that can still be late."""

    cycle: Sequence[Message]
    last: Sequence[Message] = ()
    phase: float = 0.0
    overtaking: float = 0.0  # if not 0, later messages come this far apart and are on time

    def gaps(self, own: Channel) -> Iterator[float]:
        return own.delivered(itertools.chain(self.last, itertools.cycle(self.cycle)))

    def reach(self, own: Channel) -> float:
        return own.delay + sum(itertools.islice(self.gaps(own), _MOST_MESSAGES))

    def stamps(self, own: Channel, end: float) -> list[float]:
        due, step = end - own.delay, self.overtaking or own.high
        ages = itertools.accumulate(self.gaps(own), initial=self.phase)
        earlier = [*itertools.takewhile(lambda time: time > SLACK * end, (due - age for age in ages))][not self.phase :]
        later = itertools.takewhile(lambda time: time < end, itertools.count(due - self.phase + step, step))
        return earlier[::-1] + [time for time in later if time >= 0 and (time < due or self.overtaking)]


def draw_cycle(own: Channel, rng: Rng) -> list[Message]:
    eagerness, count = rng.choice([0, 0.3, 0.6, 1]), rng.choice([1, 1, 2, 3, own.in_any])
    gaps = [own.draw(rng) for _ in range(count)] if rng.random() < 0.6 else [own.draw(rng)] * count
    cycle = [(gap, bool(rng.random() < eagerness)) for gap in gaps]
    return cycle if np.mean(gaps) > own.high / 12 else [*cycle, (own.high, True)]


def changed_plan(plan: Plan, own: Channel, rng: Rng) -> Plan:
    changes: dict[str, Any] = {
        "cycle": draw_cycle(own, rng),
        "last": [(own.high, True)] * int(rng.integers(own.at_most + 2)) + draw_cycle(own, rng) * int(rng.integers(3)),
        "phase": own.whole(own.high * rng.choice([0, 1e-6, rng.integers(10) / 10])),
        "overtaking": (own.draw(rng) or own.high) * int(rng.integers(2)),
    }
    return replace(plan, **{key: value for key, value in changes.items() if rng.random() < 0.5})


def run_of(own: dict[str, Channel], plans: dict[str, Plan], end: float) -> Run:
    """It ends sooner if it would have too many samples."""
    end = min(end, *(plan.reach(own[name]) for name, plan in plans.items()))
    return Run(in_order({name: plan.stamps(own[name], end) for name, plan in plans.items()}), end)


def cyclic_gaps(times: Sequence[float], period: float) -> list[float]:
    return np.diff([times[-1] - period, *times]).tolist()


def evenly(own: Channel, period: float, gap: float) -> list[float]:
    """Times in (0, period] that are at most about `gap` apart."""
    count = math.ceil(period / gap * (1 - SLACK))
    return [own.whole(period * (k + 1) / count) for k in range(count)]


def cycles(own: dict[str, Channel], rng: Rng, count: int) -> Iterator[tuple[Data, float]]:
    """Events and their period, allowed for ever. The slowest sensor leads, first with all the losses that it may."""
    leader = own[first := max(own, key=lambda name: own[name].longest)]
    for attempt in range(count):
        cycle = draw_cycle(leader, rng) if attempt > 1 else [(leader.high, not attempt)]
        messages = itertools.islice(itertools.cycle(cycle), max(len(cycle), leader.in_any))
        if times := list(itertools.accumulate(leader.delivered(messages))):
            gaps = {name: (attempt > 1 and x.draw(rng)) or x.high for name, x in own.items()}
            events = {name: evenly(own[name], times[-1], gap) for name, gap in gaps.items()} | {first: times}
            if times[-1] and all(own[name].allows(cyclic_gaps(x, times[-1])) for name, x in events.items()):
                yield events, times[-1]
