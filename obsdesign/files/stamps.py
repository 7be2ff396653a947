"""What the first rows of a log say about its time column."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.linear import Vector
from .headers import SECONDS

_EPOCHS = 3e8, 5e9  # seconds since 1970: the years 1979 to 2128
_NEAR = 2.0  # a gap within this factor of the interval suits it
_RARE = 100.0  # where gaps may be 0, the typical one is still not this many times below the longest


class Expected(NamedTuple):
    """The shortest and the longest gap that the spec allows any sensor."""

    shortest: float
    longest: float

    @classmethod
    def of(cls, timers: Iterable[Sequence[tuple[float, float]]]) -> Expected | None:
        ends = [end for gaps in timers for pair in gaps for end in pair]
        return cls(min(ends), max(ends)) if ends else None

    def suits(self, gap: float) -> bool:
        return (self.shortest or self.longest / _RARE) / _NEAR <= gap <= self.longest * _NEAR


def numbers_in(cells: Sequence[str]) -> Vector:
    """For a first look: NaN for whatever is not a plain number."""

    def number(cell: str) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return math.nan

    return np.array([number(cell) for cell in cells])


def typical_gap(times: Vector) -> float | None:
    gaps = np.diff(np.unique(times[np.isfinite(times)]))
    return float(np.median(gaps)) if len(gaps) else None


def epoch_unit(times: Vector, expected: Expected | None, plant_unit: str) -> str | None:
    """The unit of times that count from 1970 in parts of a second, unless they suit the spec only as they stand."""
    for unit in ("ms", "us", "ns"):
        if _EPOCHS[0] <= times[0] * SECONDS[unit] <= _EPOCHS[1]:
            if expected is None or (gap := typical_gap(times)) is None:
                return unit
            converted = gap * SECONDS[unit] / SECONDS[plant_unit]
            return None if expected.suits(gap) and not expected.suits(converted) else unit
    return None


def rises(values: Vector) -> bool:
    return len(values) > 1 and bool((np.diff(values) >= 0).all()) and values[-1] > values[0]


def could_be_time(times: Vector, others: Sequence[Vector], expected: Expected | None) -> bool:
    """Whether a column rises by gaps that suit the spec, and none of the other unused ones rises at all."""
    suits = expected is not None and expected.suits(typical_gap(times) or 0.0)
    return rises(times) and suits and not any(map(rises, others))
