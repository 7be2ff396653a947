"""The problem that proposers solve: a gain L and a norm |R x| in which a gap map contracts."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernel.gap_maps.steps import GapMap, Power
from ..numerics.discretisation import discretised
from ..numerics.exponential import Flow, accumulated_noise
from ..numerics.floats import FLOAT, allowed_gap, flow_within, plain
from ..numerics.linear import EPS, Matrix, Vector, norms, symmetric
from ..numerics.scaling import rescaled, row_sizes
from ..numerics.search import FASTEST as FASTEST
from ..numerics.steps import Powers, poles

Move = tuple[int, float]  # which piece, and the gap
SLOWEST = 1e-5  # over the longest gap, this rate stands for any decay at all, yet is clear of the prover's rounding


@dataclass(frozen=True)
class Piece:
    """M(v) = (left − L·out) E(v) right; with `into`, M(v) = left E(v) (right − into·L·out).

    Only the first form is convex in (P, P L). With no rows in `out` there is no gain to find.
    """

    open_loop: GapMap
    out: Matrix
    into: Matrix | None = None

    @property
    def flow(self) -> Flow | Powers:
        return flow_within(self.open_loop)

    @property
    def left(self) -> Matrix:
        return np.asarray(plain(self.open_loop.left))

    @property
    def generator(self) -> Matrix:
        return np.asarray(plain(self.open_loop.generator))

    @property
    def right(self) -> Matrix:
        return np.asarray(plain(self.open_loop.right))

    def noise(self, W: Matrix, gap: float) -> Matrix:
        """What process noise adds within a gap."""
        if isinstance(own := self.open_loop, Power):
            return discretised(self.generator, W, own.period).at(max(gap, own.period))[1]
        return accumulated_noise(self.generator, W, gap)

    def terms(self, E: Matrix) -> tuple[Matrix, Matrix | None, Matrix]:
        """X, U, V with M = X − U L V; U is None for the identity."""
        left, right = self.left, self.right
        if self.into is None:
            moved = E @ right
            return left @ moved, None, self.out @ moved
        moved = left @ E
        return moved @ right, moved @ self.into, self.out

    def closed(self, L: Matrix) -> GapMap:
        if self.into is None:
            return replace(self.open_loop, left=self.open_loop.left - L @ self.out)
        return replace(self.open_loop, right=self.open_loop.right - self.into @ L @ self.out)


@dataclass(frozen=True)
class Noise:
    """White noise of intensity `process` on the generator's state, and the covariance of a sample."""

    process: Matrix
    measurement: Matrix


@dataclass(frozen=True)
class Point:
    """A gain and the factor R of P = Rᵀ R, with the rate that a scan of the gaps suggests."""

    L: Matrix
    R: Matrix
    rate: float = -math.inf
    proposed_by: str = ""
    bounds_covariance: bool = False

    @property
    def P(self) -> Matrix:
        return symmetric(self.R.T @ self.R)

    @cached_property
    def condition(self) -> float:
        return float(np.linalg.cond(self.R / np.linalg.norm(self.R, axis=0)))

    @property
    def rounding(self) -> float:
        """A margin below 1 that leaves room for the prover's enclosures, which widen with the conditioning of P."""
        return 10 * EPS * math.sqrt(len(self.R)) * self.condition**2


class Problem:
    """Pieces in balanced coordinates x / scales, with outputs of unit size. The gain is 0 where `free` is false."""

    def __init__(self, pieces: Sequence[Piece], scales: Vector, free: Matrix | None = None) -> None:
        self.free, self.dt = free, getattr(pieces[0].open_loop, "period", None)
        self.scales, self.n = scales, len(scales)
        first = pieces[0].open_loop
        self.inner = np.tile(scales, first.copies) if first.copies else np.ones(len(first.generator))
        self.convex = all(piece.into is None for piece in pieces)
        columns = self.inner if self.convex else scales
        self.output_sizes = row_sizes(np.hstack([piece.out * columns for piece in pieces]))
        self.pieces = [self._balanced(piece, columns) for piece in pieces]
        self.p = len(self.output_sizes)
        self.longest = max(piece.open_loop.high for piece in pieces)

    @classmethod
    def analysis(cls, maps: Sequence[GapMap], scales: Vector) -> Problem:
        return cls([Piece(gap_map, np.zeros((0, len(gap_map.generator)))) for gap_map in maps], scales)

    def _balanced(self, piece: Piece, columns: Vector) -> Piece:
        gap_map, inward = piece.open_loop, np.outer(1 / self.inner, self.scales)
        gap_map = replace(
            gap_map,
            left=FLOAT.lift(piece.left / inward.T),
            generator=FLOAT.lift(rescaled(piece.generator, self.inner)),
            right=gap_map.right * inward,
        )
        out = piece.out * columns / self.output_sizes[:, None]
        return Piece(gap_map, out, None if piece.into is None else piece.into * inward)

    def balanced_noise(self, noise: Noise) -> Noise:
        sizes = self.output_sizes
        return Noise(noise.process / np.outer(self.inner, self.inner), noise.measurement / np.outer(sizes, sizes))

    def in_user_units(self, point: Point) -> Point:
        L = np.where(np.abs(point.L) < 1e-13 * np.abs(point.L).max(initial=0.0), 0.0, point.L)
        return replace(point, L=L * np.outer(self.scales, 1 / self.output_sizes), R=point.R / self.scales)

    def bounds(self, index: int) -> tuple[float, float]:
        gap_map = self.pieces[index].open_loop
        return gap_map.low or (gap_map.high * 1e-4 if gap_map.from_identity else 0.0), gap_map.high

    def weight(self, step: Move) -> float:
        """The time over which a step's contraction counts: its gap, kept away from 0."""
        index, gap = step
        return gap if self.pieces[index].open_loop.from_identity else max(gap, 0.01 * self.longest)

    def grid(self, count: int) -> list[Move]:
        steps = []
        for index in range(len(self.pieces)):
            low, high = self.bounds(index)
            share = max(2, round(count / len(self.pieces)))
            steps += sorted({self.move(index, gap) for gap in np.linspace(low, high, share)})
        return steps

    def move(self, index: int, gap: float) -> Move:
        return index, float(allowed_gap(self.pieces[index].open_loop, gap))

    def terms(self, step: Move) -> tuple[Matrix, Matrix | None, Matrix]:
        piece = self.pieces[step[0]]
        return piece.terms(piece.flow(step[1]))

    @cached_property
    def _scan_steps(self) -> list[Move]:
        """Enough gaps to follow the oscillations that are still alive at the shortest gap."""
        values = poles(self.pieces[0].generator, self.dt)
        low = min(piece.open_loop.low for piece in self.pieces)
        frequency = np.abs(values.imag[values.real * low > -8]).max(initial=0.0)
        least, most = (33, 400) if self.n <= 12 else (13, 200) if self.n <= 60 else (7, 40)
        steps = self.grid(int(np.clip(4 * frequency * (self.longest - low), least, most)))
        first, last = self.bounds(0)
        if first < last / 30:
            steps += [self.move(0, gap) for gap in np.geomspace(max(first, last * 1e-4), last / 15, 7)[1:]]
        return sorted(set(steps))

    def watch(self, step: Move) -> None:
        """Makes every later scan look at this gap."""
        bisect.insort(self._scan_steps, step)

    def scan(self, point: Point, rate: float) -> tuple[float, list[Move]]:
        """The rate that the point seems to prove, and the local worst gaps at which it misses `rate`."""
        inverse = np.linalg.inv(point.R)
        sides = [(point.R @ m.left, m.right @ inverse) for m in (piece.closed(point.L) for piece in self.pieces)]

        def rates(steps: Sequence[Move]) -> Vector:
            stack = np.array([sides[i][0] @ self.pieces[i].flow(gap) @ sides[i][1] for i, gap in steps])
            logs, gaps = -np.log(np.maximum(norms(stack), 1e-300)), np.array([gap for _, gap in steps])
            return logs / np.maximum(gaps, 1e-6 * self.longest) - point.rounding / np.maximum(gaps, 0.01 * self.longest)

        steps = self._scan_steps
        values = rates(steps)
        padded = np.concatenate([[np.inf], values, [np.inf]])
        dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
        found = []
        for k in dips[np.argsort(values[dips])][:4]:
            (index, gap), value = steps[k], values[k]
            near = [steps[j][1] for j in (k - 1, k + 1) if 0 <= j < len(steps) and steps[j][0] == index]
            reach, (low, high) = max((abs(other - gap) for other in near), default=0.0), self.bounds(index)
            for _ in range((5 if self.n <= 60 else 2) if reach else 0):
                reach /= 2
                trials = [self.move(index, x) for x in (gap - reach, gap + reach) if low <= x <= high]
                if trials:
                    value, gap = min((value, gap), *zip(rates(trials), (x for _, x in trials), strict=True))
            found.append((float(value), (index, gap)))
        best = min((value for value, _ in found), default=-math.inf)
        return min(best, FASTEST / self.longest), [step for value, step in sorted(found) if value < rate]

    def rated(self, point: Point) -> Point:
        return replace(point, rate=self.scan(point, -math.inf)[0])


def whitening(rows: Sequence[Matrix]) -> Matrix:
    """S such that the blocks S·V, side by side, have rows of about unit size that are about orthogonal."""
    stacked = np.hstack(list(rows)) / math.sqrt(len(rows))
    if not len(stacked):
        return np.zeros((0, 0))
    sizes = row_sizes(stacked)
    unit = stacked / sizes[:, None]
    values, vectors = np.linalg.eigh(unit @ unit.T)
    return (vectors / np.sqrt(np.maximum(values, 1e-6))).T / sizes
