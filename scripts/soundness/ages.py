"""Timings on which the ages of a network's agents drift apart, because each has its own number of events."""

from __future__ import annotations

import math

import numpy as np

from . import oracles
from .schedules import Data, Rng, Schedule, interval

_CYCLES = 16
_MOST_EVENTS = 8  # of one agent in a cycle


def _gaps(period: float, count: int, low: float, high: float, rng: Rng) -> list[float]:
    """Gaps from `low` to `high` that add up to the period. Most of them are as short or as long as they can be."""
    gaps = []
    for left in reversed(range(count)):
        shortest, longest = max(low, period - left * high), min(high, period - left * low)
        gaps.append(shortest + (longest - shortest) * float(rng.choice([0.0, 1.0, rng.random()])))
        period -= gaps[-1]
    return gaps


def drifting(spec: Data, rng: Rng) -> Schedule:
    """A cycle in which some agents hurry and others wait. No message is lost."""
    low, high = interval(spec)
    low = low or high / _MOST_EVENTS
    fewest = int(rng.integers(1, 4))
    period = fewest * high
    most = max(fewest, min(_MOST_EVENTS, math.floor(period / low)))
    events = {}
    for name in spec["agents"]:
        gaps = _gaps(period, int(rng.choice([fewest, most])), low, high, rng)
        lead = gaps[0] * float(rng.choice([0.0, rng.random(), 0.999]))
        events[name] = np.minimum(np.cumsum(gaps) - lead, period).tolist()
    return Schedule([period], events=events)


def attack(file: Data, rng: Rng) -> str | None:
    return oracles.attack(file, [drifting(file["spec"], rng) for _ in range(_CYCLES)])
