"""Periodic schedules of several clocks, and the patterns of them that the searches try."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..kernel.clocks import Clock
from ..kernel.losses import LossRule
from ..kernel.rules import Range
from ..kernel.time_bases import nearest_step, whole_steps
from ..model.losses import Bursts, Losses

Event = tuple[float, int]  # when, and which clock
_MOST_EVENTS = 5000
_WORK = 12_000  # events that a search may follow, for a small state
_FITS = 1e-12  # how far rounding may move a gap out of its interval


@dataclass(frozen=True)
class Schedule:
    """Each clock's event times in (0, period], to be repeated for ever; or, unless it `repeats`, run once."""

    times: tuple[tuple[float, ...], ...]
    period: float
    repeats: bool = True

    def events(self, until: Sequence[float] | None = None) -> list[Event]:
        """One period's; or, for each clock, all those before its entry of `until`."""
        if until is None:
            return sorted((time, i) for i, own in enumerate(self.times) for time in own)
        rounds = range(math.ceil(max(until) / self.period) + 1 if self.repeats else 1)
        later = ((time + k * self.period, i) for k in rounds for time, i in self.events())
        return [(time, i) for time, i in later if time < until[i] * (1 - _FITS)]

    def views(self, clocks: Sequence[Clock]) -> list[tuple[list[Event], float]]:
        """The events that have arrived by some time, and that time: the period's end, and just before late ones."""
        delays = [whole_steps(clock.delay, clock.dt) for clock in clocks]
        later = sorted({self.period + delay for delay in delays if delay and self.repeats})
        return [(self.events(), self.period), *((self.events([end - x for x in delays]), end) for end in later)]


def event_budget(size: int) -> float:
    """How many events a full search may follow, for a state of this size."""
    return _WORK / (1 + (size / 25) ** 3)


def loss_patterns(rule: LossRule) -> Iterator[Bursts]:
    return Losses.model_construct(at_most=rule.at_most, in_any=rule.in_any).patterns()


@functools.lru_cache(64)
def _steady_losses(at_most: int, in_any: int) -> int:
    return Losses.model_construct(at_most=at_most, in_any=in_any).steady


def sure_gaps(clock: Clock) -> Sequence[Range]:
    """The gaps that can occur in any order."""
    rule = clock.lossy
    return clock.gaps if rule is None else rule.gaps[: _steady_losses(rule.at_most, rule.in_any) + 1]


def jump_number(clock: Clock, edges: Sequence[float], gap: float) -> int:
    """Which jump ends the allowed gap that is nearest to this one. Each jump is for the gaps above its edge."""
    if len(edges) == 1:
        return 0
    ranges = _ranges(clock, clock.gaps)
    allowed = min((min(max(gap, low), high) for low, high in ranges), key=lambda other: abs(other - gap))
    # A gap that only rounding takes past an edge is at that edge, where the jump below is used.
    near = (x for x in edges if math.isclose(x, allowed, rel_tol=1e-9) and any(a <= x <= b for a, b in ranges))
    allowed = next(near, allowed)
    return sum(edge < allowed for edge in edges) - 1


def _ranges(clock: Clock, gaps: Sequence[Range] = ()) -> list[tuple[float, float]]:
    """Gaps after which the event is surely used, and not so short that a schedule has no end of events."""
    gaps = gaps or sure_gaps(clock)
    dt = clock.dt
    least = max(clock.holdoff * (1 + 1e-9) * clock.can_ignore, gaps[0][1] / 50 if gaps[0][0] == 0 else 0.0)
    least = least if dt is None else math.ceil(least / dt) * dt
    thinned = gaps[-1][1] * (math.floor(clock.holdoff / gaps[-1][1]) + 1)
    return [(min(max(low, least), high), high) for low, high in gaps if high >= least * (1 - _FITS)] or [(thinned,) * 2]


def is_literal(clocks: Sequence[Clock]) -> bool:
    """Whether schedules list all events. Where a holdoff outlasts every gap they list only those used."""
    return all(_ranges(clock)[-1][1] <= sure_gaps(clock)[-1][1] for clock in clocks)


def _lossy_patterns(clock: Clock) -> list[list[float]]:
    """Cycles of gaps with as many losses as the rule allows."""
    if clock.lossy is None or clock.can_ignore or not clock.gaps[0][0]:
        return []
    cycles = list(loss_patterns(clock.lossy))
    gaps = clock.lossy.gaps
    return [[gaps[j][bool(j) or rest] for j in bursts[::-1]] for rest in (True, False) for bursts in cycles]


def _filling(clock: Clock, period: float, density: float, rng: np.random.Generator | None) -> list[float] | None:
    """Gaps that add up to the period: few or, by `density`, many; the longest last, unless they are shuffled."""
    for low, high in _ranges(clock)[:: 1 if density else -1]:
        fewest, most = math.ceil(period / high * (1 - _FITS)), math.floor(period / low * (1 + _FITS))
        if fewest <= most and fewest <= _MOST_EVENTS:
            count = fewest + round(density * (min(most, max(fewest, _MOST_EVENTS // 10)) - fewest))
            extra = np.clip(period - count * low - (high - low) * np.arange(count), 0, high - low)[::-1]
            return (low + (extra if rng is None else rng.permutation(extra))).tolist()
    return None


def schedules(clocks: Sequence[Clock], burst: int = 8) -> Iterator[Schedule]:
    """First all gaps at their longest and ending together; then a `burst` of short ones; then others, at random."""
    rng = np.random.default_rng(0)
    slowest = max(clocks, key=lambda clock: clock.longest)
    dt = slowest.dt
    made: set[Schedule] = set()
    lossy = [(clock, pattern) for clock in clocks for pattern in _lossy_patterns(clock)]
    for attempt in range(150):
        leader = slowest if attempt < 6 or rng.random() < 0.7 else clocks[int(rng.integers(len(clocks)))]
        (low, _), (_, high) = _ranges(leader)[0], _ranges(leader)[-1]
        free = nearest_step(rng.uniform(*_ranges(leader)[rng.integers(len(_ranges(leader)))]), dt)
        shorts, longs = (int(2 ** rng.uniform(0, top)) for top in (4, 2))
        patterns = [
            [high],
            [low, high],
            [low],
            [low] * burst + [high],
            [low] * shorts + [high] * longs,
            [free],
            [free, high],
        ]
        pattern = patterns[attempt] if attempt < 4 else patterns[rng.integers(4, 7) if attempt % 4 else 0]
        if lossy and attempt % 2:
            leader, pattern = lossy[attempt // 2 % len(lossy)]
        densities = rng.choice([0, 0, 0.1, 0.5, 1], len(clocks)) * (attempt >= 4)
        for rounds in range(1, 41):
            period, shuffled = rounds * sum(pattern), rng if attempt % 3 == 2 else None
            gaps = [
                pattern * rounds if s is leader else _filling(s, period, x, shuffled)
                for s, x in zip(clocks, densities, strict=True)
            ]
            if None not in gaps:
                shifts = rng.random(len(clocks)) * (attempt >= 4 and rng.random() < 0.5)
                times = (
                    period - np.cumsum([whole_steps(x * own[0], dt), *own[:0:-1]])
                    for own, x in zip(filter(None, gaps), shifts, strict=True)
                )
                snapped = tuple(tuple(nearest_step(time, dt) for time in own[::-1].tolist()) for own in times)
                if (schedule := Schedule(snapped, nearest_step(period, dt))) not in made:
                    made.add(schedule)
                    yield schedule
                break
        else:
            yield from [_all_longest(clocks)] if attempt == 0 else ()


def _all_longest(clocks: Sequence[Clock]) -> Schedule:
    """For clocks whose gaps fit no common period."""
    longest = [_ranges(clock)[-1][1] for clock in clocks]
    end = nearest_step(_MOST_EVENTS / sum(1 / gap for gap in longest), clocks[0].dt)
    times = (itertools.takewhile(lambda t: t > 0, (end - k * gap for k in itertools.count())) for gap in longest)
    return Schedule(
        tuple(tuple(sorted({nearest_step(t, clocks[0].dt) for t in own} - {0.0})) for own in times), end, repeats=False
    )
