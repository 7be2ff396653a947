"""The timing that a sensor's recorded samples keep, with its outages told from its jitter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.linear import Vector, rounded
from ..simulation.coverage import slack

_BULK, _APART = 0.9, 2.5  # an outage lies beyond this share of the gaps, and this many times above the next shorter one
_FAR = 10.0  # or so many times above that share, however the gaps between them are spread


class Observed(NamedTuple):
    """`outages` are the positions of the samples that end one."""

    interval: tuple[float, float]
    usual_gap: float
    outages: Vector


def outward(value: float, margin: float, *, up: bool) -> float:
    """Two digits, where rounding in the time stamps does not count as a third."""
    return rounded(max(value - margin, 0.0) if up else value + margin, 2, up=up) if value > margin else 0.0


def observed_timing(times: Vector) -> Observed:
    """Of sorted times, of which some differ."""
    gaps = np.diff(times)
    positive, margin = np.sort(gaps[gaps > 0]), float(slack(times[1:], gaps).max()) / 2
    bulk = float(np.quantile(positive, _BULK, method="lower"))
    above = positive[positive >= bulk]
    breaks = np.flatnonzero((above[1:] > _APART * above[:-1]) | (above[1:] > _FAR * bulk))
    longest = float(above[breaks[0]] if len(breaks) else above[-1])
    interval = outward(float(gaps.min()), margin, up=False), outward(longest, margin, up=True)
    usual = float(np.clip(float(f"{np.median(positive):.3g}"), *interval))
    return Observed(interval, usual, np.flatnonzero(gaps > interval[1] + 2 * margin) + 1)
