"""How near the gains are to failing, against the gap. These are samples for the eye: no verdict rests on them."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernel.arithmetic.precision import NUMERICAL
from ..kernel.gap_maps.steps import GapMap, Step
from ..kinds.base import Kind
from ..kinds.witnesses import worst_timing
from ..numerics.floats import FLOAT, evaluated
from ..numerics.linear import Matrix, Vector, norm, spectral_radius, square_root
from ..numerics.search import Search
from ..search.objectives import Decay
from ..search.timings import Paths

Interval = tuple[float, float]
_BEYOND = 1.25  # how far past the longest gap the curves go


@dataclass(frozen=True, eq=False)
class Factors:
    """What one gap v multiplies the error by, times exp(rate · v): in the long run, and in the certificate's norm.

    NaN separates the pieces. `inside` marks the gaps that the spec allows.
    """

    gaps: Vector
    repeated: Vector
    certified: Vector | None
    inside: Vector
    allowed: list[Interval]
    rate: float


@dataclass(frozen=True, eq=False)
class Rates:
    """The slowest decay that the search finds as the limit of the timing moves."""

    quantity: str
    values: Vector
    found: Vector
    allowed: list[Interval]
    rate: float


def margin(kind: Kind[Any, Any, Any], spec: Any, gains: Any, certificate: Any, rate: float) -> Factors | Rates | None:
    with contextlib.suppress(*NUMERICAL):
        graphs = [part for part in kind.timings(spec, gains, Decay()).parts if isinstance(part, Paths)]
        edges = graphs[0].graph(FLOAT).edges if graphs else ()
        # One curve tells all only where there is one node, and one timer.
        if edges and edges[0].source is None and len(kind.observer(spec, gains).timers) == 1:
            maps = [_finite(edge.step, spec.time_scale) for edge in edges]
            allowed = next(iter(kind.observer(spec, gains).timers.values()))
            return _factors(maps, getattr(certificate, "P", None), allowed, rate)
        return _rates(kind, spec, gains, rate)
    return None


def _finite(step: Step, time: float) -> Step:
    return step.on(step.low, step.low + 3 * time) if isinstance(step, GapMap) and math.isinf(step.high) else step


def _factors(maps: list[Step], P: Matrix | None, allowed: list[Interval], rate: float) -> Factors:
    last, size = max(maps, key=lambda piece: piece.high), len(evaluated(maps[0], maps[0].high))
    count = max(3, (300 if size <= 30 else 60 if size <= 120 else 12) // len(maps))
    pieces = [(piece, np.unique(np.linspace(piece.low, piece.high, count))) for piece in maps]
    pieces.append((last, np.linspace(last.high, _BEYOND * last.high, max(3, count * len(maps) // 4))))
    R = square_root(P).T if P is not None and len(P) == size else None
    inverse, rows = None if R is None else np.linalg.inv(R), []
    for piece, gaps in pieces:
        for gap in gaps:
            M = evaluated(piece, gap) * np.exp(rate * gap)
            rows.append((gap, spectral_radius(M), math.nan if R is None else norm(R @ M @ inverse)))
        rows.append((math.nan,) * 3)
    gaps, repeated, certified = np.array(rows).T
    inside = np.any([(low <= gaps) & (gaps <= high) for low, high in allowed], axis=0)
    # Some certificates hold a P for other coordinates than the gap map's, in which it proves nothing.
    fits = R is not None and certified[inside].max() <= 1 + 1e-9
    return Factors(gaps, repeated, certified if fits else None, inside, allowed, rate)


def _rates(kind: Kind[Any, Any, Any], spec: Any, gains: Any, rate: float) -> Rates | None:
    timers = kind.observer(spec, gains).timers
    sensor = None if spec.timing else max(timers, key=lambda name: timers[name][-1][1])  # the slowest
    axis, size = spec.limit_axis_of(sensor), len(spec.state_names) * max(1, len(spec.agent_names))
    shares = (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0) if size <= 12 and not sensor else (0.5, 1.0, 2.0)
    easiest, points = axis.easiest if axis.rising else 0.0, []
    for value in sorted({max(axis.start * share, easiest) for share in shares}):
        with contextlib.suppress(*NUMERICAL):  # not every value makes a valid spec
            varied = spec.at_limit(value, sensor) if sensor else spec.at_limit(value)
            if (slowest := worst_timing(kind, varied, gains, Search())) is not None:
                points.append((value, slowest.decay_rate))
    if not points:
        return None
    values, found = np.array(points).T
    # The axis starts from a stand-in where the spec sets no limit; the timers hold the true one.
    own = (easiest, axis.start) if axis.rising else (min(gaps[0][0] for gaps in timers.values()), math.inf)
    return Rates(axis.name, values, found, [own], rate)
