"""Bracketing a limit from both sides. Each side is only ever a value at which its own test passed."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..model.spec import Axis
from ..numerics.linear import rounded
from ..numerics.search import Search

_DOUBLINGS = 10
_TOLERANCE = 1e-3


def bracket(
    axis: Axis, proven: Callable[[float], bool], refuted: Callable[[float], bool], search: Search
) -> tuple[float | None, float | None]:
    """The hardest value found proven and the easiest found refuted."""
    if axis.hardest is not None and proven(axis.hardest):
        return axis.hardest, None
    factor = 2.0 if axis.rising else 0.5

    def boundary(passes: Callable[[float], bool], good: float, bad: float, tolerance: float) -> tuple[float, float]:
        while abs(math.log(good / bad)) > tolerance and not search.expired:
            middle = rounded(math.sqrt(good * bad), 6, up=True)
            search.report(f"{axis.name}: between {min(good, bad):.5g} and {max(good, bad):.5g}")
            good, bad = (middle, bad) if passes(middle) else (good, middle)
        return good, bad

    def walk(value: float, step: float) -> list[float]:
        values = [value * step**k for k in range(1, _DOUBLINGS + 1)]
        clip = max if axis.rising else min
        return [x for x in dict.fromkeys(clip(x, axis.easiest) for x in values) if x != value]

    def first(test: Callable[[float], bool], start: float, step: float) -> tuple[float, float | None]:
        """Walks from `start` until `test` passes: the value before that, and the one that passed."""
        previous = start
        for value in walk(start, step):
            if search.expired:
                break
            search.report(f"{axis.name}: trying {value:.5g}")
            if test(value):
                return previous, value
            previous = value
        return previous, None

    good: float | None
    bad: float | None
    if proven(axis.start):
        good, bad = first(lambda value: not proven(value), axis.start, factor)
    else:
        bad, good = first(proven, axis.start, 1 / factor)
    if good is not None and bad is not None:
        good, bad = boundary(proven, good, bad, _TOLERANCE)
    if bad is None:
        return good, None
    if refuted(bad):
        standing, broken = good, bad
    else:
        standing, broken = first(refuted, bad, factor)  # type: ignore[assignment]
    if standing is not None and broken is not None:
        broken = boundary(lambda value: not refuted(value), standing, broken, _TOLERANCE / 4)[1]
    return good, broken
