"""Gap maps: what a stretch of time, and the event that ends it, do to the error. There are three types."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix, block_diagonal
from ..numerics.steps import Powers, steps_within
from .arithmetic import FLOAT, Arithmetic, Metric


@dataclass(frozen=True, eq=False)
class GapMap:
    """M(v) = left · exp(generator · v) · right for gaps v in [low, high]; `high` may be infinite.

    `from_identity` says that M(0) = I by construction, as under sample-and-hold. The generator's state is `copies`
    vectors like the error, or 0 if it is something else. `frame` holds coordinates T, T⁻¹ in which its flow is tame.
    """

    left: Matrix
    generator: Matrix
    right: Matrix
    low: float
    high: float
    from_identity: bool = False
    copies: int = 0
    frame: tuple[Matrix, Matrix] | None = None

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.generator)

    def __call__(self, gap: float, arithmetic: Arithmetic = FLOAT) -> Matrix:
        flow = self.flow(gap) if arithmetic is FLOAT else arithmetic.flow(arithmetic.lift(self.generator), gap)
        return self.left @ flow @ self.right

    def allowed(self, gap: float) -> float:
        """The nearest gap to one within the interval that can occur."""
        return gap

    def on(self, low: float, high: float) -> GapMap:
        return replace(self, low=low, high=high)

    def shifted(self, rate: float, arithmetic: Arithmetic) -> GapMap:
        """exp(rate·v) M(v)."""
        return replace(self, generator=arithmetic.shifted(self.generator, rate))

    def transposed(self) -> GapMap:
        frame = self.frame and (self.frame[1].T, self.frame[0].T)
        return replace(self, left=self.right.T, generator=self.generator.T, right=self.left.T, frame=frame)

    def inside(self, metric: Metric) -> GapMap:
        """The same M, with the metric's coordinates as its frame."""
        if not self.copies:
            return self
        T, inverse = (block_diagonal(*[side] * self.copies) for side in metric.frame)
        return replace(self, frame=(T, inverse))

    def between(self, before: Matrix | None, after: Matrix | None) -> GapMap:
        """before · M(v) · after."""
        left = self.left if before is None else before @ self.left
        return replace(self, left=left, right=self.right if after is None else self.right @ after)


@dataclass(frozen=True, eq=False)
class Power(GapMap):
    """M = left · generatorᵏ · right, for the gaps from `low` to `high` that are k whole periods."""

    period: float = 1.0

    @cached_property
    def flow(self) -> Any:
        return Powers(self.generator, self.period)

    @property
    def counts(self) -> range:
        return steps_within(self.low, self.high, self.period)

    def allowed(self, gap: float) -> float:
        return min(max(round(gap / self.period), self.counts[0]), self.counts[-1]) * self.period

    def __call__(self, gap: float, arithmetic: Arithmetic = FLOAT) -> Matrix:
        count = round(gap / self.period)
        return arithmetic.lift(self.left) @ powers(self.generator, range(count, count + 1), arithmetic)[0] @ self.right

    def shifted(self, rate: float, arithmetic: Arithmetic) -> GapMap:
        factor = arithmetic.lift((arb(rate) * self.period).exp())
        return replace(self, generator=arithmetic.lift(self.generator) * factor) if rate else self

    def stacks(self, arithmetic: Arithmetic) -> Iterator[Matrix]:
        """M for all its gaps, a few at a time."""
        T, back = self.frame or (np.eye(len(self.generator)),) * 2
        left, A, size = self.left @ arithmetic.lift(back), T @ arithmetic.lift(self.generator) @ back, batch(len(T))
        for first in range(0, len(self.counts), size):
            yield left @ powers(A, self.counts[first : first + size], arithmetic) @ (arithmetic.lift(T) @ self.right)


def batch(n: int) -> int:
    """How many matrices of this size to hold at once."""
    return max(1, 200_000 // n**2)


def powers(A: Matrix, counts: range, arithmetic: Arithmetic) -> Matrix:
    """Aᵏ for consecutive k. Doubling keeps the chains of products short."""
    square = A = arithmetic.lift(A)
    result, count = arithmetic.lift(np.eye(len(A))), counts.start
    while count:
        result = result @ square if count % 2 else result
        square, count = square @ square if count > 1 else square, count // 2
    stack = result[None]
    while len(stack) < len(counts):
        stack, A = arithmetic.lift(np.concatenate([stack, stack[: len(counts) - len(stack)] @ A])), A @ A
    return stack


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """A family that `value` evaluates: `main`, if there is one, plus a part for which there is only a bound.

    `remainder(before, after, rate)` bounds exp(rate·v) ‖before · (M(v) − main(v)) · after‖ on the whole interval.
    """

    value: Callable[[float], Matrix]
    main: GapMap | None
    remainder: Callable[[Matrix, Matrix, float], float]
    low: float
    high: float

    def __call__(self, gap: float, arithmetic: Arithmetic = FLOAT) -> Matrix:
        """In the arithmetic that the step was made with."""
        return self.value(gap)


Step = GapMap | ClosedForm


def flow_map(A: Matrix, low: float, high: float, left: Matrix | None = None, dt: float | None = None) -> GapMap:
    """left · exp(A v); with `dt`, left · Aᵏ for a gap of k steps."""
    identity = np.eye(len(A))
    left = identity if left is None else left
    if dt is None:
        return GapMap(left, A, identity, low, high, copies=1)
    counts = steps_within(low, high, dt)
    return Power(left, A, identity, counts.start * dt, (counts.stop - 1) * dt, copies=1, period=dt)
