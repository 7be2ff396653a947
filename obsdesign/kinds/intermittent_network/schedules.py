"""The search for periodic schedules that break given gains: in lockstep, and staggered."""

from __future__ import annotations

import functools
import itertools
import math
import operator

import numpy as np
from flint import arb

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.arithmetic.enclosed import Enclosed, arranged
from ...kernel.gap_maps.graph import Graph
from ...kernel.gap_maps.steps import GapMap
from ...kernel.views import View
from ...model.outcome import Counterexample
from ...numerics.exponential import Flow
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix
from ...numerics.search import Search
from ...search.cycles import breaking_cycle, product, slowest_cycle
from ...search.refutation import surely_grows
from ...search.transients import Timer, under_timers
from ..network import network_scales
from .adversary import resonant_timetables
from .dynamics import Loop, common_gaps, loop
from .spec import Gains, IntermittentNetwork
from .timetables import Events, Rates, Timetable, random_timetable

_STAGGERED_SIZE = 40
_DRAWS = 240  # random timetables, over the number of agents
_DESCENTS = 3
_CLEAR = 1e-4  # over the longest gap: a timetable that misses the rate by this much needs no descent
_STRETCHES = (1.1, 1.2)  # of the longest gap; staggering has been seen to cost under a tenth of it
_TRANSIENT_SIZE = 60  # estimates up to which the worst overshoot is sought


def lockstep(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic) -> Graph:
    """The timings on which all agents update together."""
    system, identity = loop(spec, gains, arithmetic), np.eye(len(spec.estimate_names))
    left, right = arithmetic.lift(np.hstack([identity, 0 * identity])), arranged.vstack([identity, system.K])
    return Graph.loops(GapMap(left, system.between_events, right, *gaps, copies=2) for gaps in common_gaps(spec))


class Schedules:
    def __init__(self, spec: IntermittentNetwork, gains: Gains, search: Search) -> None:
        self.spec, self.gains, self.search = spec, gains, search
        self.gaps, self.n, self.size = spec.gaps, len(spec.plant.A), len(spec.estimate_names)

    def in_lockstep(self, slower_than: float | None = None) -> Counterexample | None:
        """The slowest cycle of common gaps; with `slower_than`, only if it surely misses that rate."""
        build, time = functools.partial(lockstep, self.spec, self.gains), self.spec.longest
        if slower_than is None:
            cycle = slowest_cycle(build(FLOAT), time, self.search)
        else:
            cycle = breaking_cycle(build, slower_than, time, self.search)
        if cycle is None:
            return None
        times = list(itertools.accumulate(cycle.gaps))
        found = self._witness([times] * len(self.gaps), times[-1], cycle.decay_rate)
        return found.model_copy(update={"gaps": cycle.gaps})

    def staggered(self, slower_than: float | None = None) -> Counterexample | None:
        """Random timetables and resonant ones; then every event of the slowest few is moved downhill."""
        count = len(self.gaps)
        if self.size > _STAGGERED_SIZE or count == 1:
            return None
        rng, system = np.random.default_rng(0), loop(self.spec, self.gains, FLOAT)
        rates = Rates(system.between_events, self.resets(system))
        tables = [random_timetable(self.gaps, rng) for _ in range(_DRAWS // count + 20)]
        if near := self._is_near(rates, slower_than or 0.0):
            tables += resonant_timetables(
                rates, self.gaps, np.tile(network_scales(self.spec, self.spec.longest), count)
            )
        found = [(rates.of(table), table) for table in tables if table and not self.search.expired]
        found = sorted((pair for pair in found if math.isfinite(pair[0])), key=operator.itemgetter(0))
        distinct = {f"{value:.6g}": table for value, table in found}  # repeats of one cycle have the same rate
        for table in list(distinct.values())[: _DESCENTS if near else 1]:
            if self.search.expired or (
                slower_than is not None and min(value for value, _ in found) < slower_than - _CLEAR / self.spec.longest
            ):
                break
            if moved := rates.descended(table):
                found.append((rates.of(moved), moved))
        rate, best = min(found, key=operator.itemgetter(0), default=(math.inf, None))
        if best is None or not math.isfinite(rate):
            return None
        if slower_than is not None and not (rate < slower_than and self._surely_slower(best, slower_than)):
            return None
        return self._witness(best.events, best.period, rate)

    def _is_near(self, rates: Rates, rate: float) -> bool:
        """Whether somewhat longer gaps miss the rate in lockstep. If not, a long search is not worth its time."""
        count = len(self.gaps)
        gaps = (stretch * self.spec.longest for stretch in _STRETCHES)
        together = (Timetable((1,) * count, np.full(count + 1, gap), np.full((count, 2), gap)) for gap in gaps)
        return not self.search.expired and any(rates.of(table) < rate for table in together)

    def _surely_slower(self, table: Timetable, rate: float) -> bool:
        def once_round(arithmetic: Arithmetic) -> Enclosed:
            system = loop(self.spec, self.gains, arithmetic)
            G, resets = arithmetic.shifted(system.between_events, rate), self.resets(system)
            return product(table.factors(resets, lambda a, b: arithmetic.flow(G, arb(b) - a)))

        return surely_grows(once_round, self.search.proof_deadline)

    def resets(self, system: Loop) -> list[Matrix]:
        """What each agent's event does to (e, −η)."""
        identity, fresh = np.eye(2 * self.size), np.hstack([system.K, np.zeros(system.K.shape)])
        return [
            np.vstack([identity[: self.size + i], fresh[i : i + self.n], identity[self.size + i + self.n :]])
            for i in range(0, self.size, self.n)
        ]

    def _witness(self, events: Events, period: float, rate: float) -> Counterexample:
        times = sorted({time for own in events for time in own})
        gaps = tuple(np.diff([times[-1] - period, *times]).tolist())
        named = {name: tuple(map(float, own)) for name, own in zip(self.spec.agents, events, strict=True)}
        return Counterexample(gaps=gaps, decay_rate=rate, events=named, period=period)


def slowest(spec: IntermittentNetwork, gains: Gains, search: Search) -> Counterexample | None:
    schedules = Schedules(spec, gains, search)
    found = filter(None, (schedules.in_lockstep(), schedules.staggered()))
    return min(found, key=lambda witness: witness.decay_rate, default=None)


def breaking(spec: IntermittentNetwork, gains: Gains, rate: float, search: Search) -> tuple[str, Counterexample] | None:
    schedules = Schedules(spec, gains, search)
    if witness := schedules.in_lockstep(rate):
        return f"with all agents in lockstep at gaps ({', '.join(f'{gap:.5g}' for gap in witness.gaps)})", witness
    if witness := schedules.staggered(rate):
        return f"on a staggered schedule of period {witness.period:.5g} (--json lists each agent's events)", witness
    return None


def worst_transient(
    spec: IntermittentNetwork, gains: Gains, rate: float, view: View, search: Search, arithmetic: Arithmetic = FLOAT
) -> float | None:
    if (size := len(spec.estimate_names)) > _TRANSIENT_SIZE:
        return None
    system = loop(spec, gains, FLOAT)
    pairs = zip(Schedules(spec, gains, search).resets(system), spec.gaps, strict=True)
    timers = [Timer(reset, np.array([gap for pair in gaps for gap in pair if gap > 0])) for reset, gaps in pairs]
    return under_timers(Flow(system.between_events), timers, size, rate, view, search)
