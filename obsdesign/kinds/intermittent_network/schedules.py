"""The search for periodic schedules that break given gains: in lockstep, and staggered."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ...model.outcome import Counterexample
from ...numerics.linear import EPS, Flow, Matrix
from ...proof.cycles import breaking_cycle, climb, cycle_rate, slowest_cycle, surely_slower
from ...proof.gapmap import GapMap
from .dynamics import common_gaps, loop
from .spec import Gains, IntermittentNetwork

Events = list[list[float]]  # each agent's event times in (0, period]
_STAGGERED_SIZE = 40
_MOST_EVENTS = 60


class Schedules:
    """Works on (e, −η), which flows with [[A, I], [0, H]]."""

    def __init__(self, spec: IntermittentNetwork, gains: Gains) -> None:
        self.spec, self.gaps, self.n, system = spec, spec.gaps, len(spec.plant.A), loop(spec, gains)
        self.K, self.size = system.K, len(system.K)
        self.generator = np.block([[system.A, np.eye(self.size)], [0 * system.A, system.H]])
        identity = np.eye(self.size)
        left, right = np.hstack([identity, 0 * identity]), np.vstack([identity, self.K])
        self.lockstep = [GapMap(left, self.generator, right, *gaps) for gaps in common_gaps(spec)]

    def in_lockstep(self, slower_than: float | None = None) -> Counterexample | None:
        """The slowest cycle of common gaps; with `slower_than`, only if it surely misses that rate."""
        if not self.lockstep:
            return None
        cycle = slowest_cycle(self.lockstep) if slower_than is None else breaking_cycle(self.lockstep, slower_than)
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
        rng, flow, longest = np.random.default_rng(0), Flow(self.generator), self.spec.longest

        def rate(counts: Sequence[int], values: list[float]) -> float:
            events = self._events(counts, values)
            return math.inf if events is None else cycle_rate(self._factors(events, values[0], flow), values[0])

        candidates = []
        for _ in range(240 // count + 20):
            low, high = (own := self.gaps[rng.integers(count)])[rng.integers(len(own))]
            period = int(rng.choice([1, 1, 2, 2, 3, 4, 6])) * (high if rng.random() < 0.6 else rng.uniform(low, high))
            fewest = [math.ceil(period / gaps[-1][1] * (1 - 1e-13)) for gaps in self.gaps]
            counts = [k + int(rng.random() < 0.25) * int(rng.integers(1, 4)) for k in fewest]
            if sum(counts) <= _MOST_EVENTS:
                values = [period, *rng.random(count), *(rng.random(count) * rng.integers(2))]
                candidates.append((rate(counts, values), counts, values))
        best: tuple[float, list[int], list[float]] | None = None
        for value, counts, values in sorted(candidates)[: 3 if count <= 4 else 1]:
            if math.isfinite(value):
                periods = (max(values[0] - longest / 2, values[0] / 2), values[0] + longest / 2)
                bounds = [periods, *[(0.0, 1.0)] * (2 * count)]
                values, value = climb(values, bounds, lambda x, k=counts: rate(k, x), 6)  # type: ignore[misc]
                best = (value, counts, values) if best is None or value < best[0] else best
        if best is None or (events := self._events(*best[1:])) is None:
            return None
        period = best[2][0]
        if slower_than is not None and not (best[0] < slower_than and self._surely_slower(events, period, slower_than)):
            return None
        return self._witness(events, period, best[0])

    def _surely_slower(self, events: Events, period: float, rate: float) -> bool:
        """Also with the generator shaken, and with the rate cut by the digits that a stiff exponential loses."""
        G, rng = self.generator, np.random.default_rng(0)
        lost = 64 * EPS * float(np.linalg.norm(scipy.linalg.matrix_balance(G, permute=False)[0], 1))
        flows = (Flow(G * (1 + shake * EPS * rng.standard_normal(G.shape))) for shake in (0, *[64] * 6))
        return all(surely_slower(self._factors(events, period, flow), period, rate - lost) for flow in flows)

    def _events(self, counts: Sequence[int], values: Sequence[float]) -> Events | None:
        """`values` are the period, each agent's phase, and how far its gaps alternate about their mean."""
        period, events = values[0], []
        for i, (k, allowed) in enumerate(zip(counts, self.gaps, strict=True)):
            mean = period / k
            fitting = [(low, high) for low, high in allowed if low * (1 - 1e-13) <= mean <= high * (1 + 1e-13)]
            if not fitting:
                return None
            swing = max(0.0, min(0.99 * (mean - fitting[0][0]), fitting[0][1] - mean)) * values[1 + len(counts) + i]
            times = (values[1 + i] * mean + j * mean + swing * (j % 2) for j in range(k))
            events.append(sorted(time % period or period for time in times))
        return events

    def _factors(self, events: Events, period: float, flow: Flow) -> list[Matrix]:
        factors, now = [], 0.0
        for time, i in sorted((time, i) for i, times in enumerate(events) for time in times):
            step, own = flow(time - now), slice(i * self.n, (i + 1) * self.n)
            step[self.size :][own] = self.K[own] @ step[: self.size]
            factors.append(step)
            now = time
        return [*factors, flow(period - now)]

    def _witness(self, events: Events, period: float, rate: float) -> Counterexample:
        times = sorted({time for own in events for time in own})
        gaps = tuple(np.diff([times[-1] - period, *times]).tolist())
        named = {name: tuple(map(float, own)) for name, own in zip(self.spec.agents, events, strict=True)}
        return Counterexample(gaps=gaps, decay_rate=rate, events=named, period=period)


def slowest(spec: IntermittentNetwork, gains: Gains) -> Counterexample | None:
    search = Schedules(spec, gains)
    found = filter(None, (search.in_lockstep(), search.staggered()))
    return min(found, key=lambda witness: witness.decay_rate, default=None)


def breaking(spec: IntermittentNetwork, gains: Gains, rate: float) -> tuple[str, Counterexample] | None:
    search = Schedules(spec, gains)
    if witness := search.in_lockstep(rate):
        return f"with all agents in lockstep at gaps ({', '.join(f'{gap:.5g}' for gap in witness.gaps)})", witness
    if witness := search.staggered(rate):
        return f"on a staggered schedule of period {witness.period:.5g} (--json lists each agent's events)", witness
    return None
