"""The operations in which checks are written. `Doubles` and `Balls` each carry them out with rigorous error bounds."""

from __future__ import annotations

import abc
import math
import time
from dataclasses import dataclass
from typing import overload

import numpy as np
from flint import arb

from .enclosed import Enclosed, Exact, Operand, Sizes
from .squaring import Ladder, van_loan


class Unproven(Exception):
    """A certificate does not establish its claim. `gap` is where it failed, if at one place.

    `rounding` says whether more precision could help; None leaves that to the arithmetic.
    """

    def __init__(self, reason: str, gap: float | None = None, *, rounding: bool | None = None) -> None:
        super().__init__(reason)
        self.gap = gap
        self.rounding = rounding


class OutOfTime(Unproven):
    def __init__(self) -> None:
        super().__init__("the time limit ended the check", rounding=False)


@dataclass(frozen=True, eq=False)
class Metric:
    """The norm |x|_P = √(xᵀ P x). `frame` holds T and T⁻¹ for a T with TᵀT = P, but for rounding.

    `R` and `inverse` are T and T⁻¹ times 1 + `distortion`, so that |x|_P ≤ |R x| and ‖M‖_P ≤ ‖R M inverse‖.
    A claim about P itself uses those two. One that may as well be about TᵀT uses the frame, as `covariance` does.
    """

    P: Exact
    R: Enclosed
    inverse: Enclosed
    frame: tuple[Enclosed, Enclosed]
    distortion: float = 0.0


class Arithmetic(abc.ABC):
    """`doubtful` says that some result was so wide that more precision could change an answer."""

    def __init__(self, deadline: float = math.inf) -> None:
        self.deadline = deadline
        self.doubtful = False

    def keep_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    @overload
    def lift(self, value: Operand) -> Enclosed: ...
    @overload
    def lift(self, value: arb | float) -> arb: ...
    @abc.abstractmethod
    def lift(self, value: Operand | arb | float) -> Enclosed | arb:
        """The same matrix or number, in a form that this arithmetic can compute with."""

    @abc.abstractmethod
    def middle(self, M: Enclosed) -> Exact:
        """Plain numbers near M. They may guide a choice, and nothing may be concluded from them."""

    @abc.abstractmethod
    def width(self, M: Enclosed) -> float:
        """About how far M may be from its middle. It decides only whether to try more precision."""

    @abc.abstractmethod
    def magnitudes(self, M: Enclosed) -> Sizes:
        """Upper bounds on the entries' sizes."""

    @abc.abstractmethod
    def widened(self, M: Enclosed, radius: Sizes) -> Enclosed:
        """An enclosure of every matrix within `radius` of M, entry by entry."""

    @abc.abstractmethod
    def ladder(self, M: Enclosed) -> Ladder:
        """k → exp(M / 2ᵏ)."""

    @abc.abstractmethod
    def inverse(self, M: Enclosed) -> Enclosed:
        """Raises `Unproven` unless every matrix within M is invertible."""

    @abc.abstractmethod
    def norms(self, stack: Enclosed) -> Sizes:
        """Upper bounds on the spectral norms of a stack of matrices."""

    @abc.abstractmethod
    def minus_product(self, A: Operand, L: Operand, C: Operand) -> Enclosed:
        """A − L C, accurate even where large gains cancel."""

    @abc.abstractmethod
    def positive(self, M: Enclosed) -> bool:
        """Whether the symmetric part of M is surely positive definite."""

    @abc.abstractmethod
    def block_diagonal(self, *blocks: Operand) -> Enclosed: ...

    @abc.abstractmethod
    def _factored(self, P: Exact) -> Metric | None:
        """None unless the symmetric matrix P is surely positive definite."""

    def identity(self, size: int) -> Enclosed:
        return self.lift(np.eye(size))

    def metric(self, P: Exact, name: str, size: int | None = None) -> Metric:
        """The norm of a stored matrix. Raises `Unproven` unless that is symmetric and positive definite."""
        if size is not None and P.shape != (size, size):
            raise Unproven(f"{name} is {P.shape[0]} x {P.shape[1]}, where {size} x {size} is needed", rounding=False)
        if not np.array_equal(P, P.T):
            raise Unproven(f"{name} is not symmetric", rounding=False)
        if not (np.diag(P) > 0).all() or (metric := self._factored(P)) is None:
            raise Unproven(f"{name} is not positive definite")
        return metric

    def norm(self, M: Enclosed) -> float:
        """An upper bound on the spectral norm."""
        return float(self.norms(M[None])[0])

    def flow(self, A: Enclosed, duration: arb | float) -> Enclosed:
        """exp(A t)."""
        flow: Enclosed = self.ladder(A * self.lift(duration))(0)
        return flow

    def flow_and_noise(self, A: Enclosed, W: Enclosed, duration: arb | float) -> tuple[Enclosed, Enclosed]:
        """exp(A t) and ∫₀ᵗ exp(A s) W exp(Aᵀ s) ds. W is scaled by a power of two to about 1, which is exact."""
        A = A * self.lift(duration)
        size = math.ldexp(1.0, min(math.frexp(np.abs(self.middle(W)).max())[1], 1000))
        doublings = max(0, math.frexp(np.abs(self.middle(A)).sum(axis=0).max())[1])
        flow, noise = van_loan(A, W / size, doublings, self.ladder)
        return flow, noise * size * self.lift(duration)

    def shifted(self, F: Operand, rate: float) -> Enclosed:
        """F + rate · I."""
        return self.lift(F) + self.lift(rate * np.eye(len(F))) if rate else self.lift(F)

    def decays(self, P: Exact, F: Enclosed, rate: float) -> bool:
        """Whether P F + Fᵀ P + 2 · rate · P ≺ 0, so that |x|_P falls at that rate along x' = F x."""
        return self.positive(self.minus_product(self.lift(P) * self.lift(-rate), P, F))
