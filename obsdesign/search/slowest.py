"""The search for the periodic schedule of several clocks on which the error decays most slowly.

It has two stages. The patterns of `schedules` suit any clocks. Where events may come at any instant, timetables are
also drawn at random and in tune with the flow, and every event of the slowest few is then moved downhill.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from ..kernel.arithmetic.base import Arithmetic
from ..model.sampled import SampledSystem
from ..numerics.linear import spectral_radius
from ..numerics.search import Search
from .following import Follower, product
from .refutation import surely_grows
from .resonance import resonant_timetables
from .schedules import Schedule, event_budget, is_literal, schedules, sure_gaps
from .timetables import Rates, Timetable, random_timetable
from .timings import Clocked, clocked

_STAGGERED_SIZE = 40  # entries of the error up to which events are moved freely
_DRAWS = 240  # random timetables, over the number of clocks
_DESCENTS = 3
_CLEAR = 1e-4  # over the longest gap: a timetable that misses the rate by this much needs no descent
_NARROW = 0.02  # over the longest gap: patterns that meet the rate by less leave hope for a timetable
_STRETCHES = (1.1, 1.2)  # of the longest gap; staggering has been seen to cost under a tenth of it


class Slowest(NamedTuple):
    decay_rate: float = math.inf
    schedule: Schedule | None = None


def growth(plant: Clocked | SampledSystem, schedule: Schedule, arithmetic: Arithmetic) -> Any:
    """What one period does to the error under fixed gains."""
    return product(Follower(clocked(plant), arithmetic).factors(schedule))


def slowest_schedule(plant: Clocked | SampledSystem, search: Search, effort: float = 1.0) -> Slowest:
    """The slowest of the patterns. One that does not repeat gives a rate, and no schedule."""
    follower = Follower(clocked(plant))
    work = effort * event_budget(follower.size)
    found = Slowest()
    for schedule in schedules(follower.system.clocks):
        radius = spectral_radius(product(follower.factors(schedule)))
        rate = -math.log(min(max(radius, 1e-300), 1e300)) / schedule.period
        if rate < found.decay_rate:
            found = Slowest(rate, schedule if schedule.repeats else None)
        work -= sum(map(len, schedule.times)) + 20
        if work < 0 or search.expired:
            break
    return found


def slow_schedules(timings: Clocked, goal: float | None, search: Search) -> Iterator[Slowest]:
    """The slowest of each stage that is worth its time.

    Where the state holds corrections between events, what harms is how the clocks are staggered, and not their bursts.
    """
    if not timings.holds_corrections:
        found = slowest_schedule(timings, search)
        yield found
        if goal is None or not found.decay_rate < goal + _NARROW / timings.time:
            return
    if _can_stagger(timings):
        yield _staggered(timings, goal, search)


def _can_stagger(timings: Clocked) -> bool:
    """Whether the rate is a smooth function of the event times, and cheap enough to descend."""
    system = timings.system
    is_smooth = timings.dt is None and len(system.jumps) == len(system.clocks)
    uses_all = not any(clock.holdoff for clock in system.clocks)
    return is_smooth and uses_all and len(system.clocks) > 1 and system.error_size <= _STAGGERED_SIZE


def _staggered(timings: Clocked, goal: float | None, search: Search) -> Slowest:
    gaps = [sure_gaps(clock) for clock in timings.clocks]
    longest = max(own[-1][1] for own in gaps)
    rates = Rates(timings)
    rng = np.random.default_rng(0)
    tables = [random_timetable(gaps, rng) for _ in range(_DRAWS // len(gaps) + 20)]
    is_near = not search.expired and _fails_with_longer_gaps(rates, longest, goal or 0.0)
    if is_near:
        tables += resonant_timetables(rates, gaps, timings.scales[: timings.system.error_size])
    found = [(rates.of(table), table) for table in tables if table and not search.expired]
    found = sorted((pair for pair in found if math.isfinite(pair[0])), key=operator.itemgetter(0))
    distinct = {f"{rate:.6g}": table for rate, table in found}  # repeats of one cycle have the same rate
    for table in list(distinct.values())[: _DESCENTS if is_near else 1]:
        misses_clearly = goal is not None and min(rate for rate, _ in found) < goal - _CLEAR / longest
        if misses_clearly or search.expired:
            break
        if moved := rates.descended(table):
            found.append((rates.of(moved), moved))
    rate, best = min(found, key=operator.itemgetter(0), default=(math.inf, None))
    return Slowest(rate, best.schedule) if best and math.isfinite(rate) else Slowest()


def _fails_with_longer_gaps(rates: Rates, longest: float, rate: float) -> bool:
    """Whether somewhat longer gaps miss the rate in lockstep. If not, a long search is not worth its time."""
    count = len(rates.resets)
    gaps = (stretch * longest for stretch in _STRETCHES)
    together = (Timetable((1,) * count, np.full(count + 1, gap), np.full((count, 2), gap)) for gap in gaps)
    return any(rates.of(table) < rate for table in together)


def surely_slower(timings: Clocked, schedule: Schedule, rate: float, deadline: float) -> bool:
    """Whether the error surely decays more slowly than `rate` on this schedule."""

    def once_round(arithmetic: Arithmetic) -> Any:
        return growth(timings, schedule, arithmetic) * arithmetic.lift((arb(rate) * schedule.period).exp())

    return is_literal(timings.clocks) and surely_grows(once_round, deadline)
