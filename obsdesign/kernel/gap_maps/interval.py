"""Bounds on ‖M(v)‖ that hold for every v of an interval.

The norm is convex, so on a cell of width h it is at most the larger end value plus h²/8 · max‖M''‖.
Cells are halved until each passes or a point fails.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from ..arithmetic.base import Arithmetic, Unproven
from ..arithmetic.enclosed import Enclosed, Sizes, arranged
from ..arithmetic.scalars import plus, times, upper
from ..arithmetic.squaring import balancing
from .steps import GapMap

PEAK_TOLERANCE = 0.004
_DEEPEST = 60
_NEGLIGIBLE = 1e-100  # a peak below it is not worth tightening
_FEW_CELLS = 500  # beyond these, a second frame is worth its cost
_PATIENCE = 3000  # cells after which the bisection asks whether rounding is what keeps them open


@dataclass(frozen=True)
class _Cells:
    """Cells of one width: their index along the interval, left·exp(G a) at their start, their end values."""

    level: int
    index: Sizes
    start: Enclosed
    first: Sizes
    last: Sizes

    def __getitem__(self, which: NDArray[Any] | slice) -> _Cells:
        return _Cells(self.level, self.index[which], self.start[which], self.first[which], self.last[which])


class _Frame:
    """On a cell, M'' = (start G² T⁻¹) (T exp(G s) T⁻¹) (T right), whatever the coordinates T."""

    def __init__(self, bisection: _Bisection, T: Enclosed, back: Enclosed) -> None:
        arithmetic = bisection.arithmetic
        self.bisection = bisection
        self.T, self.back = T, back
        self.growth = functools.cache(self._growth)
        self.right_norm = arithmetic.norm(T @ bisection.map.right)
        moved = bisection.G @ back
        self.bending = bisection.G @ moved
        framed = T @ moved
        self.log_norm = speed = arithmetic.norm(framed)
        if math.isfinite(speed):  # the largest eigenvalue of a symmetric S is at most ‖S + c I‖ − c, for any c
            self.log_norm = upper(arb(arithmetic.norm(arithmetic.shifted((framed + framed.T) / 2, speed))) - speed)

    def _growth(self, level: int) -> float:
        """A bound on ‖T exp(G s) T⁻¹‖ for s up to one cell width.

        The logarithmic norm serves for short cells. It is useless for long cells of a stiff plant, so
        the bound is carried up octave by octave with the same end-value argument.
        """
        width, step, norms = self.bisection.cell_width, self.bisection.step, self.bisection.arithmetic.norms
        bound = upper((arb(max(self.log_norm, 0.0)) * width(level)).exp())
        if bound <= 3 or level >= 3 * _DEEPEST:
            return bound
        half = self.growth(level + 1)
        points = [self.T @ step(level + 1)]  # the second half of the cell, in four parts
        for _ in range(4):
            points.append(points[-1] @ step(level + 3))
        stack = arranged.stack(points)
        within, h = self.growth(level + 3), width(level + 3)
        values, bend = norms(stack @ self.back), norms(stack[:-1] @ self.bending)
        smooth = plus(np.maximum(values[:-1], values[1:]), times(bend, h, h, within, 1 / 8))
        return min(bound, max(half, float(np.minimum(smooth, times(values[:-1], within)).max())))

    def curvature(self, cells: _Cells, share: float) -> Sizes:
        """share · h² · max‖M''‖ on each cell, as the product of the norms of the three factors."""
        bend = self.bisection.arithmetic.norms(cells.start @ self.bending)
        h = self.bisection.cell_width(cells.level)
        return times(bend, h, h, self.growth(cells.level), self.right_norm, share)

    def is_mostly_rounding(self, start: Enclosed) -> bool:
        bend, arithmetic = start @ self.bending, self.bisection.arithmetic
        return arithmetic.width(bend) > 10 * np.linalg.norm(arithmetic.middle(bend)) + _NEGLIGIBLE


class _Bisection:
    """The cells of one gap map. `step(k)` is the flow over a cell that has been halved k times."""

    def __init__(self, gap_map: GapMap, arithmetic: Arithmetic) -> None:
        self.map = gap_map
        self.arithmetic = arithmetic
        self.G = gap_map.generator
        self.width = arb(gap_map.high) - gap_map.low
        self.step = functools.cache(arithmetic.ladder(self.G * arithmetic.lift(self.width)))
        identity, left = arithmetic.identity(len(self.G)), gap_map.left
        self.frames = [_Frame(self, *(gap_map.frame or (identity, identity)))]
        start = (left @ arithmetic.flow(self.G, gap_map.low) if gap_map.low else left)[None]
        self.whole = _Cells(0, np.zeros(1), start, self.values(start), self.values(start @ self.step(0)))

    def cell_width(self, level: int) -> float:
        return upper(self.width / 2**level)

    def values(self, starts: Enclosed) -> Sizes:
        return self.arithmetic.norms(starts @ self.map.right)

    def curvature(self, cells: _Cells, share: float = 1 / 8) -> Sizes:
        """share · h² · max‖M''‖ on each cell."""
        return np.min([frame.curvature(cells, share) for frame in self.frames], axis=0)

    def _balanced_frame(self) -> _Frame:
        """A P that is close to singular makes the flow look wild; the plant's own balanced units do not."""
        exponents = np.clip(balancing(self.arithmetic.middle(self.G))[0], -400, 400)
        return _Frame(self, *(self.arithmetic.lift(np.diag(np.ldexp(1.0, sign * exponents))) for sign in (-1, 1)))

    def halved(self, cells: _Cells) -> _Cells:
        middle = cells.start @ self.step(cells.level + 1)
        values = self.values(middle)
        return _Cells(
            cells.level + 1,
            np.concatenate([2 * cells.index, 2 * cells.index + 1]),
            arranged.concatenate([cells.start, middle]),
            np.concatenate([cells.first, values]),
            np.concatenate([values, cells.last]),
        )

    def gap(self, cells: _Cells, position: float) -> float:
        return min(self.map.high, self.map.low + position * self.cell_width(cells.level))

    def refine(self, still_open: Callable[[_Cells], NDArray[Any]]) -> list[_Cells]:
        """Halves the cells that `still_open` marks; returns those left open when the budget ends."""
        size, spent = self.map.left.size, 0
        budget = max(2000, min(200_000, int(4e10 / (size * len(self.G) + 1))))
        batch = max(4, min(4000, 1_000_000 // (size + 1)))
        pending = [self.whole]
        unfinished = []
        while pending:
            cells = pending.pop()
            cells = cells[still_open(cells)]
            if not len(cells.index):
                continue
            if (spent := spent + len(cells.index)) > _FEW_CELLS and len(self.frames) == 1:
                self.frames.append(self._balanced_frame())
            if spent > _PATIENCE and self.frames[0].is_mostly_rounding(cells.start[-1]):
                raise Unproven("rounding errors hide how the error moves between two gaps", rounding=True)
            if spent > budget or cells.level >= _DEEPEST or self.map.low == self.map.high:
                unfinished.append(cells)
            else:
                halves = self.halved(cells)
                pending.extend(halves[i : i + batch] for i in range(0, len(halves.index), batch))
        return unfinished


def prove_below(gap_map: GapMap, ceiling: float, arithmetic: Arithmetic, distortion: float, through_one: bool) -> None:
    """Proves ‖M(v)‖ < ceiling on the interval, or raises `Unproven`.

    With `through_one` the interval starts at 0, where the norm is exactly 1 and is left out. `distortion`
    is the share by which rounding may have enlarged M.
    """
    bisection = _Bisection(gap_map, arithmetic)

    def still_open(cells: _Cells) -> NDArray[Any]:
        origin = (cells.index == 0) & through_one
        first = np.where(origin, 0.0, cells.first)
        ends = np.maximum(first, cells.last)
        if not ends.max() < ceiling:
            worst = int(ends.argmax())
            at_end = cells.last[worst] >= first[worst]
            gap, start = bisection.gap(cells, cells.index[worst] + at_end), cells.start[worst]
            width = arithmetic.width((start @ bisection.step(cells.level) if at_end else start) @ gap_map.right)
            if not ends[worst] * (1 - 2 * distortion) - 2 * width >= ceiling:
                raise Unproven(f"at a gap of {gap:.6g} rounding errors could hide a failure", gap, rounding=True)
            reason = f"the certificate gives a factor of {ends[worst] + 1 - ceiling:.6g}, not below 1"
            raise Unproven(f"at a gap of {gap:.6g} {reason}", gap, rounding=False if ceiling == 1 else None)
        bounds = plus(ends, bisection.curvature(cells))
        if origin.any():
            # ‖I + v M'(0)‖ + v²/2 max‖M''‖ is convex and 1 at v = 0: below 1 at h, it is so on all of (0, h].
            tangent = gap_map.left + gap_map.left @ bisection.G * arithmetic.lift(bisection.width / 2**cells.level)
            bounds[origin] = plus(bisection.values(tangent[None]), bisection.curvature(cells[origin], 1 / 2))
        return ~(bounds < ceiling)

    if unfinished := bisection.refine(still_open):
        gap = bisection.gap(unfinished[0], unfinished[0].index[0] + 0.5)
        raise Unproven(f"near a gap of {gap:.6g} the margin is too thin to decide", gap, rounding=False)


def peak(gap_map: GapMap, arithmetic: Arithmetic, tolerance: float = PEAK_TOLERANCE) -> float:
    """An upper bound on ‖M(v)‖ over the interval, within `tolerance` of the maximum unless that is too costly.

    Cheapest when `right` is well conditioned; pass the transposed map if `left` is the tame side.
    """
    if gap_map.left.size == 0 or gap_map.right.size == 0:
        return 0.0
    bisection = _Bisection(gap_map, arithmetic)
    seen = settled = 0.0
    # Where left and right cancel, M is zero or mere rounding, and no relative tolerance could be met.
    uncancelled = arithmetic.norm(bisection.whole.start[0] @ bisection.frames[0].back) * bisection.frames[0].right_norm

    def bounds(cells: _Cells) -> Sizes:
        return plus(np.maximum(cells.first, cells.last), bisection.curvature(cells))

    def still_open(cells: _Cells) -> NDArray[Any]:
        nonlocal seen, settled
        seen = max(seen, cells.first.max(), cells.last.max())
        bound = bounds(cells)
        enough = 1e-4 * uncancelled if seen < 1e-13 * uncancelled else seen * (1 + tolerance)
        done = bound <= max(enough, _NEGLIGIBLE)
        settled = max(settled, bound[done].max(initial=0.0))
        return ~done

    unfinished = bisection.refine(still_open)
    return float(max([settled, *(bounds(cells).max() for cells in unfinished)]))
