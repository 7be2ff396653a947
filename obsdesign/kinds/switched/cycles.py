"""The search for a cycle of modes and stays, allowed by the transitions, along which the error is too slow."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import scipy.linalg

from ...model.outcome import Counterexample
from ...numerics.linear import EPS, Flow, Matrix, abscissa, spectral_radius
from ...proof.arithmetic import FLOAT
from ...proof.cycles import climb, cycle_rate, product, surely_slow_mode, surely_slower
from .certificate import closed_loop
from .spec import Gains, Switched

T = TypeVar("T")
_MOST_CYCLES = 150


def mode_cycles(spec: Switched) -> list[tuple[str, ...]]:
    """The shortest cycle through each transition, then cycles met on random walks."""
    onward: dict[str, list[str]] = defaultdict(list)
    for source, target in spec.switches:
        onward[source].append(target)
    found: dict[tuple[str, ...], None] = {}

    def note(cycle: Sequence[str]) -> None:
        first = cycle.index(min(cycle))
        found[(*cycle[first:], *cycle[:first])] = None

    for source, target in spec.switches[: 2 * _MOST_CYCLES]:
        paths, queue = {target: [target]}, [target]
        for mode in queue:
            fresh = [after for after in onward[mode] if after not in paths and source not in paths]
            paths |= {after: [*paths[mode], after] for after in fresh}
            queue += fresh
        if source in paths:
            note(paths[source])
    rng = np.random.default_rng(0)
    for start in rng.choice(len(spec.modes), 60):
        walk = [list(spec.modes)[start]]
        while len(walk) < 9 and (choices := onward[walk[-1]]):
            if walk[0] in choices:
                note(walk)
            walk.append(choices[rng.integers(len(choices))])
    return sorted(found, key=len)[:_MOST_CYCLES]


def _root(items: Sequence[T]) -> Sequence[T]:
    """The shortest start of `items` whose repetition gives them all."""
    return next(items[:k] for k in range(1, len(items) + 1) if list(items[:k]) * (len(items) // k) == list(items))


def _lost(F: Matrix) -> float:
    """The rate that rounding can take from the slow motions of a stiff F."""
    return 64 * EPS * float(np.linalg.norm(scipy.linalg.matrix_balance(F, permute=False)[0], 1))


class Search:
    def __init__(self, spec: Switched, gains: Gains) -> None:
        self.spec, self.F = spec, {name: closed_loop(spec, name, L, FLOAT) for name, L in gains.L.items()}
        self._flow = functools.cache(lambda name: Flow(self.F[name]))

    def rate(self, modes: Sequence[str], stays: Sequence[float]) -> float:
        return cycle_rate([self._flow(mode)(stay) for mode, stay in zip(modes, stays, strict=True)], sum(stays))

    def staying(self) -> list[Counterexample]:
        """Each mode kept for ever, slowest first."""
        time, rates = self.spec.time_scale, sorted((-abscissa(F) + 0.0, name) for name, F in self.F.items())
        return [Counterexample(gaps=(time,), decay_rate=rate, modes=(name,)) for rate, name in rates]

    def switching(self) -> list[Counterexample]:
        """The slowest cycles found, those of few stays first."""
        fastest = max(float(np.abs(np.linalg.eigvals(F)).max()) for F in self.F.values())
        slowest = max(self.spec.time_scale, 1 / (fastest or 1.0))
        low, rng = self.spec.timing.min_dwell or 0.01 / max(fastest, 1 / slowest), np.random.default_rng(0)

        def rate(modes: Sequence[str], extra: Sequence[float]) -> float:
            return self.rate(modes, [low + x for x in extra])

        candidates, cycles = [], mode_cycles(self.spec)
        reaches = np.geomspace(0.3 / max(fastest, 1 / slowest), 3 * slowest, 6 if len(cycles) < 20 else 2)
        for modes in cycles:
            for reach in reaches:
                draws = [np.zeros(len(modes)), np.full(len(modes), reach / 2), *rng.uniform(0, reach, (2, len(modes)))]
                candidates.append(min((rate(modes, x.tolist()), modes, x.tolist(), reach) for x in draws))
        ranked, found = sorted(candidates), []
        plain = [candidate for candidate in ranked if _root(candidate[1]) == candidate[1]]
        for _, modes, extra, reach in [*plain[:3], *[other for other in ranked[:3] if other not in plain[:3]]]:
            extra, value = climb(extra, [(0.0, 2 * reach)] * len(modes), functools.partial(rate, modes), 12)
            modes, gaps = zip(*_root([(mode, low + x) for mode, x in zip(modes, extra, strict=True)]), strict=True)
            found.append(Counterexample(gaps=gaps, decay_rate=value, modes=modes))
        return sorted(found, key=lambda cycle: (len(cycle.gaps), cycle.decay_rate))

    def surely_misses(self, cycle: Counterexample, rate: float) -> bool:
        """Also with each F shaken, and with the rate cut by the digits that a stiff exponential loses."""
        modes, rng = cycle.modes or (), np.random.default_rng(0)
        rate -= max(_lost(self.F[name]) for name in modes)
        if not cycle.decay_rate < rate:
            return False
        if len(modes) == 1:
            values = np.linalg.eigvals(F := self.F[modes[0]])
            return surely_slow_mode(F, values[values.real.argmax()], rate)

        def factor(name: str, stay: float, shake: float) -> Matrix:
            F = self.F[name]
            return Flow(F * (1 + shake * EPS * rng.standard_normal(F.shape)) + rate * np.eye(len(F)))(stay)

        stays = list(zip(modes, cycle.gaps, strict=True))
        trials = [[factor(*stay, shake) for stay in stays] for shake in (0, *[64] * 6)]
        radii = np.array([spectral_radius(product(factors)) for factors in trials])
        return bool(radii[0] - 2 * np.abs(radii - radii[0]).max() > 1) and surely_slower(trials[0], 1.0, 0.0)


def slowest(spec: Switched, gains: Gains) -> Counterexample:
    search = Search(spec, gains)
    return min([search.staying()[0], *search.switching()], key=lambda found: found.decay_rate)


def breaking(spec: Switched, gains: Gains, rate: float) -> tuple[str, Counterexample] | None:
    search = Search(spec, gains)
    for found in search.staying():
        if found.modes and search.surely_misses(found, rate):
            return f"while the plant stays in `{found.modes[0]}`", found
    for cycle in search.switching():
        if cycle.modes and search.surely_misses(cycle, rate):
            stays = ", ".join(f"`{mode}` for {gap:.5g}" for mode, gap in zip(cycle.modes, cycle.gaps, strict=True))
            return f"when the stays ({stays}) repeat", cycle
    return None
