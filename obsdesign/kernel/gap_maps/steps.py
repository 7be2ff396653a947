"""Gap maps: what a stretch of time, and the event that ends it, do to the error. There are three types."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from flint import arb

from ..arithmetic.base import Arithmetic, Metric
from ..arithmetic.enclosed import Enclosed, Operand, arranged
from ..time_bases import steps_within

_ENTRIES_AT_ONCE = 200_000  # of a stack of matrices that is held in memory


@dataclass(frozen=True, eq=False)
class GapMap:
    """M(v) = left · exp(generator · v) · right for gaps v in [low, high]; `high` may be infinite.

    `from_identity` says that M(0) = I by construction, as under sample-and-hold. The generator's state is `copies`
    vectors like the error, or 0 if it is something else. `frame` holds coordinates T, T⁻¹ in which its flow is tame;
    any invertible T is sound.
    """

    left: Enclosed
    generator: Enclosed
    right: Enclosed
    low: float
    high: float
    from_identity: bool = False
    copies: int = 0
    frame: tuple[Enclosed, Enclosed] | None = None

    def at(self, gap: float, arithmetic: Arithmetic) -> Enclosed:
        return self.left @ arithmetic.flow(self.generator, gap) @ self.right

    def on(self, low: float, high: float) -> Self:
        return replace(self, low=low, high=high)

    def shifted(self, rate: float, arithmetic: Arithmetic) -> Self:
        """exp(rate·v) M(v)."""
        return replace(self, generator=arithmetic.shifted(self.generator, rate))

    def transposed(self) -> Self:
        frame = self.frame and (self.frame[1].T, self.frame[0].T)
        return replace(self, left=self.right.T, generator=self.generator.T, right=self.left.T, frame=frame)

    def inside(self, metric: Metric, arithmetic: Arithmetic) -> Self:
        """The same M, with the metric's coordinates as its frame."""
        if not self.copies:
            return self
        T, inverse = (arithmetic.block_diagonal(*[side] * self.copies) for side in metric.frame)
        return replace(self, frame=(T, inverse))

    def between(self, before: Operand | None, after: Operand | None) -> Self:
        """before · M(v) · after."""
        left = self.left if before is None else before @ self.left
        return replace(self, left=left, right=self.right if after is None else self.right @ after)


@dataclass(frozen=True, eq=False)
class Power(GapMap):
    """M = left · generatorᵏ · right, for the gaps from `low` to `high` that are k whole periods."""

    period: float = 1.0

    @property
    def counts(self) -> range:
        return steps_within(self.low, self.high, self.period)

    def at(self, gap: float, arithmetic: Arithmetic) -> Enclosed:
        count = round(gap / self.period)
        return self.left @ powers(self.generator, range(count, count + 1), arithmetic)[0] @ self.right

    def shifted(self, rate: float, arithmetic: Arithmetic) -> Self:
        factor = arithmetic.lift((arb(rate) * self.period).exp())
        return replace(self, generator=self.generator * factor) if rate else self

    def stacks(self, arithmetic: Arithmetic) -> Iterator[Enclosed]:
        """M for all its gaps, a few at a time."""
        T, back = self.frame or (arithmetic.identity(len(self.generator)),) * 2
        left, A, right = self.left @ back, T @ self.generator @ back, T @ self.right
        size = batch(len(T))
        for first in range(0, len(self.counts), size):
            yield left @ powers(A, self.counts[first : first + size], arithmetic) @ right


def batch(n: int) -> int:
    """How many matrices of this size to hold at once."""
    return max(1, _ENTRIES_AT_ONCE // n**2)


def powers(A: Enclosed, counts: range, arithmetic: Arithmetic) -> Enclosed:
    """Aᵏ for consecutive k. Doubling keeps the chains of products short, and so the enclosures narrow."""
    first = arithmetic.identity(len(A))
    square, count = A, counts.start
    while count:
        if count % 2:
            first = first @ square
        if count := count // 2:
            square = square @ square
    stack = first[None]
    while len(stack) < len(counts):
        stack = arithmetic.lift(arranged.concatenate([stack, stack[: len(counts) - len(stack)] @ A]))
        A = A @ A
    return stack


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """A family that `value` evaluates: `main`, if there is one, plus a part for which there is only a bound.

    `remainder(before, after, rate)` bounds exp(rate·v) ‖before · (M(v) − main(v)) · after‖ on the whole interval.
    """

    value: Callable[[float], Enclosed]
    main: GapMap | None
    remainder: Callable[[Enclosed, Enclosed, float], float]
    low: float
    high: float

    def at(self, gap: float, arithmetic: Arithmetic) -> Enclosed:
        """In the arithmetic that the step was made with."""
        return self.value(gap)


Step = GapMap | ClosedForm


def flow_map(
    A: Operand, low: float, high: float, arithmetic: Arithmetic, left: Enclosed | None = None, dt: float | None = None
) -> GapMap:
    """left · exp(A v); with `dt`, left · Aᵏ for a gap of k steps."""
    A, identity = arithmetic.lift(A), arithmetic.identity(len(A))
    left = identity if left is None else left
    if dt is None:
        return GapMap(left, A, identity, low, high, copies=1)
    counts = steps_within(low, high, dt)
    return Power(left, A, identity, counts.start * dt, (counts.stop - 1) * dt, copies=1, period=dt)
