"""The search for a cycle of modes and stays, allowed by the transitions, along which the error is too slow."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...model.outcome import Counterexample
from ...numerics.linear import Flow, Matrix, abscissa
from ...proof.arithmetic import FLOAT
from ...proof.cycles import climb, cycle_rate, surely_slow_mode, surely_slower
from .certificate import closed_loop
from .spec import Gains, Switched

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


class Search:
    def __init__(self, spec: Switched, gains: Gains) -> None:
        self.spec, self.F = spec, {name: closed_loop(spec, name, L, FLOAT) for name, L in gains.L.items()}
        self._flow = functools.cache(lambda name: Flow(self.F[name]))

    def factors(self, modes: Sequence[str], stays: Sequence[float]) -> list[Matrix]:
        return [self._flow(mode)(stay) for mode, stay in zip(modes, stays, strict=True)]

    def staying(self) -> Counterexample:
        name = max(self.F, key=lambda name: abscissa(self.F[name]))
        return Counterexample(gaps=(self.spec.time_scale,), decay_rate=-abscissa(self.F[name]) + 0.0, modes=(name,))

    def switching(self) -> Counterexample | None:
        fastest = max(float(np.abs(np.linalg.eigvals(F)).max()) for F in self.F.values())
        slowest = max(self.spec.time_scale, 1 / (fastest or 1.0))
        low, rng = self.spec.timing.min_dwell or 0.01 / max(fastest, 1 / slowest), np.random.default_rng(0)

        def rate(modes: Sequence[str], extra: Sequence[float]) -> float:
            return cycle_rate(self.factors(modes, stays := [low + x for x in extra]), sum(stays))

        candidates, cycles = [], mode_cycles(self.spec)
        reaches = np.geomspace(0.3 / max(fastest, 1 / slowest), 3 * slowest, 6 if len(cycles) < 20 else 2)
        for modes in cycles:
            for reach in reaches:
                draws = [np.zeros(len(modes)), np.full(len(modes), reach / 2), *rng.uniform(0, reach, (2, len(modes)))]
                candidates.append(min((rate(modes, x.tolist()), modes, x.tolist(), reach) for x in draws))
        refined = [
            (*climb(extra, [(0.0, 2 * reach)] * len(modes), functools.partial(rate, modes), 12)[::-1], modes)
            for _, modes, extra, reach in sorted(candidates)[:4]
        ]
        if not refined:
            return None
        value, extra, modes = min(refined)
        return Counterexample(gaps=tuple(low + x for x in extra), decay_rate=value, modes=modes)


def slowest(spec: Switched, gains: Gains) -> Counterexample:
    search = Search(spec, gains)
    return min(filter(None, (search.staying(), search.switching())), key=lambda found: found.decay_rate)


def breaking(spec: Switched, gains: Gains, rate: float) -> tuple[str, Counterexample] | None:
    search = Search(spec, gains)
    found = search.staying()
    F = search.F[name := (found.modes or ("",))[0]]
    values = np.linalg.eigvals(F)
    if found.decay_rate < rate and surely_slow_mode(F, values[values.real.argmax()], rate):
        return f"while the plant stays in `{name}`", found
    cycle = search.switching()
    if (
        cycle
        and cycle.modes
        and cycle.decay_rate < rate
        and surely_slower(search.factors(cycle.modes, cycle.gaps), sum(cycle.gaps), rate)
    ):
        stays = ", ".join(f"`{mode}` for {gap:.5g}" for mode, gap in zip(cycle.modes, cycle.gaps, strict=True))
        return f"when the stays ({stays}) repeat", cycle
    return None
