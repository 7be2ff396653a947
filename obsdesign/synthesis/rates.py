"""Searching for the fastest rate at which a proposer succeeds."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ..numerics.linear import rounded
from ..numerics.search import Aim, Expired, Search
from .problem import FASTEST

T = TypeVar("T")


def rising_rates(
    find: Callable[[float], T | None], aim: Aim, time: float, search: Search, ceiling: float | None = None
) -> list[tuple[float, T]]:
    """Rates with what `find` gave for them, fastest first: the aim's own and, for `fastest`, those a bisection met."""
    low, high, found = aim.rate or rounded(1e-5 / time, 2, up=True), ceiling or FASTEST / time, []
    if (result := find(low)) is None:
        return []
    found.append((low, result))
    while aim.fastest and high - low > 0.02 * high and high * time > 1e-3 and not search.expired:
        rate = rounded(min(max(3 * low, 0.3 / time), (low + high) / 2), 4, up=False)
        search.report(f"trying rate {rate:.4g}")
        try:
            result = find(rate)
        except Expired:
            break
        if result is None:
            high = rate
        else:
            low = rate
            found.append((rate, result))
    return found[::-1]
