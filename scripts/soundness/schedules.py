"""Periodic timings that a spec allows. A spec here is the plain `spec` section of a gain file."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Rng = np.random.Generator
Data = dict[str, Any]
ROUNDING = 1e-9  # of times that are sums and differences of floats


@dataclass(frozen=True)
class Schedule:
    """A cycle of gaps; with it, the mode of each gap, or each agent's event times within the cycle."""

    gaps: Sequence[float]
    modes: Sequence[str] = ()
    events: dict[str, Sequence[float]] | None = None

    @property
    def period(self) -> float:
        return float(sum(self.gaps))


def interval(spec: Data) -> tuple[float, float]:
    """The shortest and the longest gap with no message lost; for `switched`, of a stay."""
    timing = spec.get("timing", {})
    if spec["kind"] == "switched":
        return timing.get("min_dwell", 0.0), math.inf
    (low, high), skew = map(float, timing["interval"]), timing.get("clock_skew", 0.0)
    error = timing.get("timer_error", 0.0)
    return max(0.0, low - error) / (1 + skew), (high + error) / (1 - skew)


def time_scale(spec: Data) -> float:
    low, high = interval(spec)
    if math.isfinite(high):
        return high
    flows = [mode["A"] for mode in spec["modes"].values()] if "modes" in spec else [spec["plant"]["F"]]
    return low or 1 / (max(float(np.abs(np.linalg.eigvals(A)).max()) for A in flows) or 1.0)


def _losses(spec: Data) -> int:
    return int(spec.get("timing", {}).get("max_dropouts", 0))


def _ends(spec: Data) -> tuple[float, float]:
    low, high = interval(spec)
    high = high if math.isfinite(high) else low + 5 * time_scale(spec)
    return low or high / 1000, high


def _gap(spec: Data, rng: Rng) -> float:
    low, high = _ends(spec)
    near = (high - low) * rng.random() ** 4
    return float(rng.choice([low, low, high, high, rng.uniform(low, high), high - near, low + near]))


def _arcs(spec: Data) -> list[tuple[str, str]]:
    return [(arc["from"], arc["to"]) for arc in spec.get("transitions", ())]


def _loop(spec: Data, rng: Rng) -> list[str]:
    walk = [str(rng.choice(list(spec["modes"])))]
    while len(set(walk)) == len(walk):
        walk.append(str(rng.choice([to for source, to in _arcs(spec) if source == walk[-1]] or walk[-1:])))
    return walk[walk.index(walk[-1]) : -1]


def draw(spec: Data, rng: Rng) -> Schedule:
    if spec["kind"] == "switched":
        modes = _loop(spec, rng)
        return Schedule([_gap(spec, rng) for _ in modes], modes)
    count = rng.integers(1, 4 if spec["kind"] == "intermittent-network" else 5)
    gaps = [sum(_gap(spec, rng) for _ in range(rng.integers(_losses(spec) + 1) + 1)) for _ in range(count)]
    if spec["kind"] != "intermittent-network":
        return Schedule(gaps)
    # Every agent takes the same gaps, in its own order and phase.
    phases = {name: rng.choice([0.0, rng.random()]) * min(gaps) for name in spec["agents"]}
    return Schedule(gaps, events={name: (np.cumsum(rng.permutation(gaps)) - x).tolist() for name, x in phases.items()})


def steady(spec: Data, count: int = 2) -> list[Schedule]:
    """Constant gaps from the shortest to the longest; for `switched`, rest in each mode and hurried round trips."""
    low, high = _ends(spec)
    if spec["kind"] == "switched":
        loops = {tuple(_loop(spec, np.random.default_rng(k))) for k in range(2 * count)}
        rests = [Schedule([time_scale(spec)], [name]) for name in spec["modes"]]
        return rests + [Schedule([low] * len(modes), modes) for modes in sorted(loops)]
    gaps = {*np.linspace(low, high, count).tolist(), (_losses(spec) + 1) * high}
    return [Schedule([gap]) for gap in sorted(gaps)]


def sample(spec: Data, rng: Rng, count: int, constant: int = 5) -> list[Schedule]:
    return steady(spec, constant) + [draw(spec, rng) for _ in range(count)]


def admissible(spec: Data, schedule: Schedule) -> bool:
    low, high = interval(spec)
    if len(schedule.modes) == 1:
        return True
    if schedule.modes and not set(itertools.pairwise([*schedule.modes, schedule.modes[0]])) <= set(_arcs(spec)):
        return False
    runs = [np.diff([*times, times[0] + schedule.period]).tolist() for times in (schedule.events or {}).values()]
    return all(
        any(k * low * (1 - ROUNDING) <= gap <= k * high * (1 + ROUNDING) for k in range(1, _losses(spec) + 2))
        for gaps in runs or [schedule.gaps]
        for gap in gaps
    )
