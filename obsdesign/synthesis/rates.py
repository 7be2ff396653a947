"""The search for the fastest rate at which a proposer succeeds."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from ..numerics.linear import rounded
from ..numerics.search import Aim, Expired, Search
from .problem import FASTEST, SLOWEST

T = TypeVar("T")


@dataclass
class RateSearch:
    """Bisects between `low`, which is reached, and `high`, until a step would gain less than `tolerance` of `low`.

    With `first`, trials grow from there by `growth` before they bisect. With `stride`, they advance by that much, and
    a failure only shortens it: a proposer that starts from its last success may yet reach that rate from nearer by.
    """

    low: float
    high: float
    search: Search
    tolerance: float = 0.0
    trials: int = 1000
    first: float = math.inf
    growth: float = 3.0
    stride: float = math.inf
    negligible: float = 0.0  # no slower rate is tried
    digits: int = 17

    def __iter__(self) -> Iterator[float]:
        for _ in range(self.trials):
            rate = min(max(self.growth * self.low, self.first), self.low + self.stride, (self.low + self.high) / 2)
            rate = rounded(rate, self.digits, up=False)
            if rate <= max((1 + self.tolerance) * self.low, self.negligible) or self.search.expired:
                return
            self.search.report(f"trying rate {rate:.4g}")
            yield rate

    def missed(self, rate: float) -> None:
        self.high, self.stride = rate if math.isinf(self.stride) else self.high, self.stride / 3

    def successes(self, find: Callable[[float], T | None]) -> list[tuple[float, T]]:
        """The rates at which `find` gave something, with that, fastest first."""
        found: list[tuple[float, T]] = []
        with contextlib.suppress(Expired):
            for rate in self:
                if (result := find(rate)) is None:
                    self.missed(rate)
                else:
                    self.low, found = rate, [(rate, result), *found]
        return found


def slowest_rate(time: float) -> float:
    return rounded(SLOWEST / time, 2, up=True)


def rising_rates(
    find: Callable[[float], T | None], aim: Aim, time: float, search: Search, ceiling: float | None = None
) -> list[tuple[float, T]]:
    """Rates with what `find` gave for them, fastest first: the aim's own and, for `fastest`, those the search met."""
    if (result := find(low := aim.rate or slowest_rate(time))) is None:
        return []
    high = ceiling or FASTEST / time
    faster = RateSearch(low, high, search, tolerance=0.01, first=0.3 / time, negligible=5e-4 / time, digits=4)
    return [*(faster.successes(find) if aim.fastest else ()), (low, result)]
