"""The search for periodic schedules that break given gains: in lockstep, and staggered."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import arb

from ...model.outcome import Counterexample
from ...numerics.exponential import Flow
from ...numerics.linear import Matrix
from ...numerics.search import Search
from ...proof.arithmetic import FLOAT, Arithmetic
from ...proof.cycles import breaking_cycle, climb, cycle_rate, product, slowest_cycle
from ...proof.graph import Graph
from ...proof.refutation import surely_grows
from ...proof.steps import GapMap
from .dynamics import Loop, common_gaps, loop
from .spec import Gains, IntermittentNetwork

Events = list[list[float]]  # each agent's event times in (0, period]
_STAGGERED_SIZE = 40
_MOST_EVENTS = 60
_ROUNDING = 1e-13  # what dividing a period among its gaps may add to one


def lockstep(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic) -> Graph:
    """The timings on which all agents update together."""
    system, identity = loop(spec, gains, arithmetic), np.eye(len(spec.estimate_names))
    left, right = np.hstack([identity, 0 * identity]), np.vstack([identity, system.K])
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
        """Random periods, event counts, phases and unevenness; then local refinement of the slowest."""
        count = len(self.gaps)
        if self.size > _STAGGERED_SIZE or count == 1:
            return None
        rng, system, longest = np.random.default_rng(0), loop(self.spec, self.gains), self.spec.longest
        flow, resets = Flow(system.between_events), self._resets(system)

        def rate(counts: Sequence[int], values: list[float]) -> float:
            if self.search.expired or (events := self._events(counts, values)) is None:
                return math.inf
            return cycle_rate(_factors(events, values[0], resets, lambda a, b: flow(b - a)), values[0])

        candidates = []
        for _ in range(240 // count + 20):
            low, high = (own := self.gaps[rng.integers(count)])[rng.integers(len(own))]
            period = int(rng.choice([1, 1, 2, 2, 3, 4, 6])) * (high if rng.random() < 0.6 else rng.uniform(low, high))
            fewest = [math.ceil(period / gaps[-1][1] * (1 - _ROUNDING)) for gaps in self.gaps]
            counts = [k + int(rng.random() < 0.25) * int(rng.integers(1, 4)) for k in fewest]
            if sum(counts) <= _MOST_EVENTS:
                values = [period, *rng.random(count), *(rng.random(count) * rng.integers(2))]
                candidates.append((rate(counts, values), counts, values))
        best: tuple[float, list[int], list[float]] | None = None
        for value, counts, values in sorted(candidates)[: 3 if count <= 4 else 1]:
            if math.isfinite(value):
                periods = (max(values[0] - longest / 2, values[0] / 2), values[0] + longest / 2)
                bounds = [periods, *[(0.0, 1.0)] * (2 * count)]
                values, value = climb(values, bounds, lambda x, k=counts: rate(k, x), 6, self.search)  # type: ignore[misc]
                best = (value, counts, values) if best is None or value < best[0] else best
        if best is None or (events := self._events(*best[1:])) is None:
            return None
        period = best[2][0]
        if slower_than is not None and not (best[0] < slower_than and self._surely_slower(events, period, slower_than)):
            return None
        return self._witness(events, period, best[0])

    def _surely_slower(self, events: Events, period: float, rate: float) -> bool:
        def once_round(arithmetic: Arithmetic) -> Matrix:
            system = loop(self.spec, self.gains, arithmetic)
            G, resets = arithmetic.shifted(system.between_events, rate), self._resets(system)
            return product(_factors(events, period, resets, lambda a, b: arithmetic.flow(G, arb(b) - a)))

        return surely_grows(once_round, self.search.proof_deadline)

    def _resets(self, system: Loop) -> list[Matrix]:
        """What each agent's event does to (e, −η)."""
        identity, fresh = np.eye(2 * self.size), np.hstack([system.K, np.zeros(system.K.shape)])
        return [
            np.vstack([identity[: self.size + i], fresh[i : i + self.n], identity[self.size + i + self.n :]])
            for i in range(0, self.size, self.n)
        ]

    def _events(self, counts: Sequence[int], values: Sequence[float]) -> Events | None:
        """`values` are the period, each agent's phase, and how far its gaps alternate about their mean."""
        period, events = values[0], []
        for i, (k, allowed) in enumerate(zip(counts, self.gaps, strict=True)):
            mean = period / k
            fitting = [(low, high) for low, high in allowed if low * (1 - _ROUNDING) <= mean <= high * (1 + _ROUNDING)]
            if not fitting:
                return None
            swing = max(0.0, min(0.99 * (mean - fitting[0][0]), fitting[0][1] - mean)) * values[1 + len(counts) + i]
            times = (values[1 + i] * mean + j * mean + swing * (j % 2) for j in range(k))
            events.append(sorted(time % period or period for time in times))
        return events

    def _witness(self, events: Events, period: float, rate: float) -> Counterexample:
        times = sorted({time for own in events for time in own})
        gaps = tuple(np.diff([times[-1] - period, *times]).tolist())
        named = {name: tuple(map(float, own)) for name, own in zip(self.spec.agents, events, strict=True)}
        return Counterexample(gaps=gaps, decay_rate=rate, events=named, period=period)


def _factors(
    events: Events, period: float, resets: list[Matrix], flow: Callable[[float, float], Matrix]
) -> list[Matrix]:
    """`flow` leads from one time to another."""
    factors, now = [], 0.0
    for time, i in sorted((time, i) for i, times in enumerate(events) for time in times):
        factors.append(resets[i] @ flow(now, time))
        now = time
    return [*factors, flow(now, period)]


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
