"""The interval prover: bounds on ‖M(v)‖ that hold for every v of an interval.

The norm is convex, so on a cell of width h it is at most the larger end value plus h²/8 · max‖M''‖.
Cells are halved until each passes or a point fails.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.linear import Matrix, Vector
from .arithmetic import Arithmetic, Metric, Unproven
from .gapmap import GapMap

_DEEPEST = 60
_SLACK = 1 + 1e-13  # covers the few floating-point operations that combine bounds
_TINY = 1e-300
_NEGLIGIBLE = 1e-200  # a peak below it is not worth tightening, and near _TINY it could not be
PEAK_TOLERANCE = 0.004


@dataclass(frozen=True)
class _Cells:
    """Cells of one width: their index along the interval, left·exp(G a) at their start, their end values."""

    level: int
    index: Vector
    start: Matrix
    first: Vector
    last: Vector

    def __getitem__(self, which: Vector | slice) -> _Cells:
        return _Cells(self.level, self.index[which], self.start[which], self.first[which], self.last[which])


class _Bisection:
    def __init__(self, gap_map: GapMap, arithmetic: Arithmetic) -> None:
        self.map, self.arithmetic = gap_map, arithmetic
        self.G = gap_map.generator
        self.G2 = self.G @ self.G
        self.speed = arithmetic.norm(self.G)
        self.right_norm = arithmetic.norm(gap_map.right)
        self.width = arithmetic.lift(gap_map.high) - arithmetic.lift(gap_map.low)
        self.log_norm = math.inf
        if math.isfinite(self.speed):
            shifted = (self.G + self.G.T) / 2 + arithmetic.lift(self.speed * np.eye(len(self.G)))
            self.log_norm = max(0.0, arithmetic.norm(shifted) * _SLACK - self.speed)
        self._steps: dict[int, Matrix] = {}
        self._growth: dict[int, float] = {}

    def cell_width(self, level: int) -> float:
        return self.arithmetic.upper(self.width) / 2**level

    def step(self, level: int) -> Matrix:
        if level not in self._steps:
            self._steps[level] = self.arithmetic.expm(self.G * (self.width / 2**level))
        return self._steps[level]

    def growth(self, level: int) -> float:
        """A bound on ‖exp(G s)‖ for s up to one cell width.

        The logarithmic norm serves for short cells. It is useless for long cells of a stiff plant, so
        the bound is carried up octave by octave with the same end-value argument.
        """
        if level not in self._growth:
            h = self.cell_width(level)
            bound = math.exp(min(self.log_norm * h, 700.0)) if self.log_norm * h < 700 else math.inf
            if bound > 3 and level < 3 * _DEEPEST:
                half, eighth, points = self.growth(level + 1), self.step(level + 3), [self.step(level + 1)]
                for _ in range(4):
                    points.append(points[-1] @ eighth)
                stack = np.array(points)
                values, bend = self.arithmetic.norms(stack), self._bend(stack[:-1])
                within = self.growth(level + 3)
                smooth = np.maximum(values[:-1], values[1:]) + bend * (h / 8) * (h / 8) / 8 * within
                bound = min(bound, max(half, float(np.fmin(smooth, values[:-1] * within).max()) * _SLACK))
            self._growth[level] = bound
        return self._growth[level]

    def _bend(self, starts: Matrix) -> Vector:
        bend = self.arithmetic.norms(starts @ self.G2)
        if self.arithmetic.eps:
            bend = bend + 4 * self.arithmetic.eps * self.speed**2 * np.linalg.norm(starts, axis=(1, 2))
        return bend

    def values(self, starts: Matrix) -> Vector:
        return self.arithmetic.norms(starts @ self.map.right)

    def whole(self) -> _Cells:
        start = (self.map.left @ self.arithmetic.expm(self.G * self.arithmetic.lift(self.map.low)))[None]
        return _Cells(0, np.zeros(1), start, self.values(start), self.values(start @ self.step(0)))

    def curvature(self, cells: _Cells) -> Vector:
        """h² · max‖M''‖ on each cell."""
        bend, h = self._bend(cells.start), self.cell_width(cells.level)
        scaled = np.maximum(bend * h * h, _TINY)  # what underflows here, the other factors could bring back
        return np.where((bend == 0) | (h == 0), 0.0, scaled * self.growth(cells.level) * self.right_norm)

    def halved(self, cells: _Cells) -> _Cells:
        middle = cells.start @ self.step(cells.level + 1)
        values = self.values(middle)
        return _Cells(
            cells.level + 1,
            np.concatenate([2 * cells.index, 2 * cells.index + 1]),
            np.concatenate([cells.start, middle]),
            np.concatenate([cells.first, values]),
            np.concatenate([values, cells.last]),
        )

    def gap(self, cells: _Cells, position: float) -> float:
        return min(self.map.high, self.map.low + position * self.cell_width(cells.level))

    def refine(self, still_open: Callable[[_Cells], Vector]) -> list[_Cells]:
        """Halves the cells that `still_open` marks; returns those left open when the budget ends."""
        size = self.map.left.size
        budget = max(2000, min(400_000, int(4e10 / (size * len(self.G) + 1))))
        if self.map.left.dtype == object:
            budget = max(500, min(20_000, int(4e7 / (size * len(self.G) + 1))))
        batch, pending, unfinished = max(4, 2_000_000 // (size + 1)), [self.whole()], []
        while pending:
            cells = pending.pop()
            cells = cells[still_open(cells)]
            budget -= len(cells.index)
            if len(cells.index) and (budget < 0 or cells.level >= _DEEPEST or self.map.low == self.map.high):
                unfinished.append(cells)
            elif len(cells.index):
                halves = self.halved(cells)
                pending.extend(halves[i : i + batch] for i in range(0, len(halves.index), batch))
        return unfinished


def prove_contraction(
    maps: Sequence[GapMap], metric: Metric, rate: float, arithmetic: Arithmetic, allowance: float = 0.0
) -> None:
    """Proves exp(rate·v) ‖M(v)‖_P + allowance < 1 on every map's interval, or raises `Unproven`."""
    for gap_map in maps:
        shifted = gap_map.shifted(rate, arithmetic)
        whitened = shifted.inside(metric).between(metric.R, metric.inverse)
        bisection = _Bisection(whitened, arithmetic)
        margin = _rounding_margin(shifted, bisection, metric) if arithmetic.eps else 0.0
        _prove_below(bisection, 1 - allowance, margin)


def _prove_below(bisection: _Bisection, ceiling: float, margin: float) -> None:
    gap_map, arithmetic = bisection.map, bisection.arithmetic
    through_one = gap_map.from_identity and gap_map.low == 0 and ceiling >= 1

    def still_open(cells: _Cells) -> Vector:
        origin = (cells.index == 0) & through_one
        first = np.where(origin, 0.0, cells.first)
        ends = np.maximum(first, cells.last)
        if not ends.max() * _SLACK < ceiling - margin:
            worst = int(ends.argmax())
            gap = bisection.gap(cells, cells.index[worst] + (cells.last[worst] >= first[worst]))
            if ends[worst] < ceiling or not math.isfinite(ends[worst]):
                raise Unproven(f"at a gap of {gap:.6g} rounding errors could hide a failure", gap, rounding=True)
            raise Unproven(
                f"at a gap of {gap:.6g} the certificate gives a factor of {ends[worst] + 1 - ceiling:.6g}, not below 1",
                gap,
            )
        curvature = bisection.curvature(cells)
        bounds = ends + curvature / 8
        if origin.any():
            # ‖I + v M'(0)‖ + v²/2 max‖M''‖ is convex and 1 at v = 0: below 1 at h, it is so on all of (0, h].
            tangent = gap_map.left + gap_map.left @ bisection.G * (bisection.width / 2**cells.level)
            bounds[origin] = bisection.values(tangent[None])[0] + curvature[origin] / 2
        return ~(bounds * _SLACK < ceiling - margin)

    if unfinished := bisection.refine(still_open):
        gap = bisection.gap(unfinished[0], unfinished[0].index[0] + 0.5)
        raise Unproven(f"near a gap of {gap:.6g} the margin is too thin to decide", gap, rounding=not arithmetic.eps)


def _rounding_margin(gap_map: GapMap, bisection: _Bisection, metric: Metric) -> float:
    """A first-order estimate of the error in ‖M(v)‖_P: factoring P, changing coordinates, the exponential."""
    arithmetic, n, inner = bisection.arithmetic, len(metric.R), len(gap_map.generator)
    scales = np.tile(metric.scales, inner // n) if inner % n == 0 else np.ones(inner)
    left = arithmetic.norm(gap_map.left * np.outer(metric.scales, 1 / scales))
    speed = arithmetic.norm(gap_map.generator * np.outer(scales, 1 / scales))
    half = arithmetic.expm(bisection.G * (gap_map.high / 2))
    early = arithmetic.expm(bisection.G * (gap_map.low / 2)) if gap_map.low else half
    sizes = arithmetic.norms(np.array([half, half @ half, early, early @ early]))
    transient = _transient(bisection)
    integral = transient @ 0.5 ** np.arange(2, len(transient) + 2)
    flow = max(1.0, sizes[0] * sizes[0], sizes[1], sizes[2] * sizes[2], sizes[3], integral)
    whitened = max(1.0, arithmetic.norm(bisection.map.left)) * max(1.0, bisection.right_norm)
    exponential = whitened * gap_map.high * (metric.condition * speed + bisection.speed)
    error = metric.condition**2 + flow * (metric.condition * left * bisection.right_norm + exponential + 8 * whitened)
    return float(4 * arithmetic.eps * math.sqrt(n) * (error + whitened * transient.max(initial=0.0) ** 2))


def _transient(bisection: _Bisection) -> Vector:
    """‖exp(G s)‖ at a quarter, an eighth, ... of the longest gap: a hump that has died away still magnifies errors."""
    high = bisection.map.high
    levels = math.frexp(bisection.speed * high)[1]
    if levels < 2 or bisection.log_norm * high < 4:
        return np.zeros(0)
    flows = [bisection.arithmetic.expm(bisection.G * math.ldexp(high, -levels))]
    for _ in range(levels - 2):
        flows.append(flows[-1] @ flows[-1])
    return bisection.arithmetic.norms(np.array(flows[::-1]))


def peak(gap_map: GapMap, arithmetic: Arithmetic, tolerance: float = PEAK_TOLERANCE) -> float:
    """An upper bound on ‖M(v)‖ over the interval, within `tolerance` of the maximum unless that is too costly.

    Cheapest when `right` is well conditioned; pass the transposed map if `left` is the tame side.
    """
    if gap_map.left.size == 0 or gap_map.right.size == 0:
        return 0.0
    bisection = _Bisection(gap_map, arithmetic)
    seen = settled = 0.0
    # Where left and right cancel, M is zero or mere rounding, and no relative tolerance could be met.
    uncancelled = arithmetic.norm(bisection.whole().start[0]) * bisection.right_norm

    def bounds(cells: _Cells) -> Vector:
        total = np.maximum(cells.first, cells.last) + bisection.curvature(cells) / 8
        return np.where(np.isnan(total), np.inf, total)

    def still_open(cells: _Cells) -> Vector:
        nonlocal seen, settled
        seen = max(seen, cells.first.max(), cells.last.max())
        bound = bounds(cells)
        enough = 1e-4 * uncancelled if seen < 1e-13 * uncancelled else seen * (1 + tolerance)
        done = bound <= max(enough, _NEGLIGIBLE)
        settled = max(settled, bound[done].max(initial=0.0))
        return ~done

    unfinished = bisection.refine(still_open)
    rounding = 8 * arithmetic.eps * math.sqrt(len(bisection.G)) * (1 + bisection.speed * gap_map.high)
    bound = float(max([settled, *(bounds(cells).max() for cells in unfinished)]) * (_SLACK + rounding))
    return math.inf if math.isnan(bound) else bound


def overshoot(first: Sequence[GapMap], between: GapMap, metric: Metric, rate: float, arithmetic: Arithmetic) -> float:
    """κ with |e(t)| ≤ κ exp(−rate·t) |e(0)|, given that the gap map contracts in the metric.

    `first` takes e(0) to the error after the first event, which may come early; `between` takes the
    error after an event to the error at any time before the next.
    """
    entering = arithmetic.norm(metric.R)
    for gap_map in first:
        entry = gap_map.shifted(rate, arithmetic).inside(metric).between(metric.R, None)
        entering = max(entering, peak(entry.transposed(), arithmetic))
    leaving = between.shifted(rate, arithmetic).inside(metric).between(None, metric.inverse)
    return entering * peak(leaving, arithmetic) * (_SLACK + 8 * arithmetic.eps * len(metric.R) * metric.condition)
