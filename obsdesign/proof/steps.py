"""Gap maps: what a stretch of time, and the event that ends it, do to the error. There are three types."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix, block_diagonal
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
class Power:
    """M = left · matrixᵏ for a gap of k periods, k in `counts`."""

    left: Matrix
    matrix: Matrix
    period: float
    counts: range

    @property
    def low(self) -> float:
        return self.counts[0] * self.period

    @property
    def high(self) -> float:
        return self.counts[-1] * self.period

    def count(self, gap: float) -> int:
        return min(max(round(gap / self.period), self.counts[0]), self.counts[-1])

    def __call__(self, gap: float, arithmetic: Arithmetic = FLOAT) -> Matrix:
        result, square, count = arithmetic.lift(self.left), arithmetic.lift(self.matrix), self.count(gap)
        while count:
            result = result @ square if count % 2 else result
            square, count = square @ square if count > 1 else square, count // 2
        return result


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


Step = GapMap | Power | ClosedForm


def flow_map(A: Matrix, low: float, high: float, left: Matrix | None = None) -> GapMap:
    """left · exp(A v)."""
    identity = np.eye(len(A))
    return GapMap(identity if left is None else left, A, identity, low, high, copies=1)
