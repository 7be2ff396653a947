"""At most m of any k consecutive samples are lost."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import model_validator

from .. import limits
from .section import Invalid, Section
from .values import Count

Bursts = tuple[int, ...]  # for each delivered sample, how many were lost just before it


class Losses(Section):
    at_most: Count
    in_any: Count

    @model_validator(mode="after")
    def _some_arrive(self) -> Self:
        if self.at_most >= self.in_any:
            raise Invalid("at_most", "is not below in_any, so no sample need ever arrive. Lower it")
        if self.in_any > limits.DROPOUTS:
            raise Invalid("in_any", f"is above the limit of {limits.DROPOUTS}. Lower it; that allows only more")
        return self

    @property
    def steady(self) -> int:
        """The most samples that can be lost before every delivered one."""
        return max(j for j in range(self.at_most + 1) if self.repeatable((j,)))

    def repeatable(self, bursts: Bursts) -> bool:
        lost = [x for burst in bursts for x in [1] * burst + [0]]
        totals = np.cumsum([0, *np.resize(lost, len(lost) + self.in_any)])
        return bool((totals[self.in_any :] - totals[: -self.in_any]).max() <= self.at_most)

    def patterns(self) -> Iterator[Bursts]:
        """Cycles that lose as much as they may: equal bursts spread evenly, then bursts in a cluster."""
        m, k = self.at_most, self.in_any
        found: dict[Bursts, None] = {}
        for burst in dict.fromkeys([m, 1, *range(m - 1, 1, -1)][: min(m, 6)]):
            cycles = ((burst, *[0] * rest) for rest in range(max(0, k // (m // burst + 1) - burst - 1), k))
            found[next(filter(self.repeatable, cycles))] = None
        for burst, spacing in itertools.product(range(1, min(m, 4)), (0, 1)):
            sizes = [burst] * (m // burst) + [m % burst] * bool(m % burst)
            if len(cluster := [x for size in sizes for x in (size, *[0] * spacing)]) <= k - m:
                found[(*cluster, *[0] * (k - m - len(cluster)))] = None
        return iter(found)

    def drawn(self, rng: np.random.Generator, eagerness: float) -> Iterator[int]:
        """Bursts at random. Each is as long as the rule allows with this probability."""
        recent = Recent(self)
        while True:
            room = next(j for j in range(self.at_most, -1, -1) if recent.allows(j))
            recent.add(
                burst := room if rng.random() < eagerness else int(rng.integers(room + 1)) * (rng.random() < 0.3)
            )
            yield burst


class Recent:
    """The last samples of a run."""

    def __init__(self, losses: Losses) -> None:
        self._losses, self._count, self._lost = losses, 0, collections.deque[int]()

    def allows(self, burst: int) -> bool:
        oldest = self._count + burst - self._losses.in_any
        return not burst or sum(number >= oldest for number in self._lost) + burst <= self._losses.at_most

    def add(self, burst: int) -> None:
        self._lost.extend(range(self._count, self._count + burst))
        self._count += burst + 1
        while len(self._lost) > self._losses.at_most:
            self._lost.popleft()
