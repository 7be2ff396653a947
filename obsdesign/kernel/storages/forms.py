"""The storages that vary with time between events: V = zᵀ Y z, where Y depends on the ages of the clocks.

They hold numbers in a certificate, enclosures in the check, and unknowns in a solver. `conditions` has their LMIs.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from flint import arb

from ..rules import Range

M = TypeVar("M")  # a symmetric matrix: of numbers, of enclosures or of unknowns
PerTime = Callable[[arb], Any]  # turns a number per unit of time into a factor for such matrices


@dataclass(frozen=True, eq=False)
class ClockTerm(Generic[M]):
    """One clock's term Yᵢ(τ): a polynomial between each two `knots`, in Bernstein form.

    `Y` lists the coefficients, of which neighbouring pieces share one. A polynomial lies in the convex hull of its
    Bernstein coefficients, so an inequality that is linear in Yᵢ and its slope holds at all ages if it holds for them.

    The rest are slack matrices; see `conditions.split`. `flow` is this clock's share of the flow condition, and `jumps`
    holds its share of each other clock's jump condition. `floor`, if given, is below every coefficient.
    """

    knots: Sequence[float]
    Y: Sequence[M]
    flow: M | None = None
    jumps: Mapping[str, M] | None = None
    floor: M | None = None

    @property
    def degree(self) -> int:
        return (len(self.Y) - 1) // (len(self.knots) - 1)

    def with_slopes(self, per_time: PerTime) -> Iterator[tuple[Any, Any]]:
        """The coefficients of Y and of Y', piece by piece. Those of Y' are raised to the degree of Y."""
        degree = self.degree
        for piece, (start, end) in enumerate(itertools.pairwise(self.knots)):
            Y: Sequence[Any] = self.Y[piece * degree : (piece + 1) * degree + 1]
            per_width = per_time(1 / (arb(end) - start))
            for k in range(degree + 1):
                differences = [(Y[j + 1] - Y[j]) * weight for j, weight in ((k - 1, k), (k, degree - k)) if weight]
                yield Y[k], sum(differences[1:], differences[0]) * per_width

    def with_steps(self, dt: float, per_time: PerTime) -> Iterator[tuple[Any, Any]]:
        """For a Y that is linear on each piece: its value after the piece's last and first step, with its slope."""
        Y: Sequence[Any] = self.Y
        for piece, (start, end) in enumerate(itertools.pairwise(self.knots)):
            count = round(end / dt) - round(start / dt)
            slope = (Y[piece + 1] - Y[piece]) * per_time(1 / (arb(dt) * count))
            yield Y[piece + 1], slope
            if count > 1:
                yield Y[piece] + slope * (1 / per_time(1 / arb(dt))), slope

    def covering(self, gaps: Sequence[Range]) -> list[int]:
        """The coefficients in whose convex hull Y lies at these ages."""
        degree, found = self.degree, set[int]()
        for low, high in gaps:
            found.update(degree * k for k, knot in enumerate(self.knots) if low <= knot <= high)
            for k, (start, end) in enumerate(itertools.pairwise(self.knots)):
                if start < high and low < end:
                    found.update(range(degree * k, degree * (k + 1) + 1))
        return sorted(found)


@dataclass(frozen=True, eq=False)
class ClockDependent(Generic[M]):
    """Y = P + Σ Yᵢ(τᵢ), with a term for each clock in the system's order: a clock-dependent Lyapunov function (Briat).

    A condition must hold for every choice of one coefficient for each clock. With `has_slack`, slack matrices
    split it by clock, so that the number of LMIs is the sum of the coefficients. Without, it is their product.
    """

    terms: Sequence[ClockTerm[M]]
    P: M | None = None
    has_slack: bool = True


@dataclass(frozen=True, eq=False)
class Wirtinger(Generic[M]):
    """For z = (e, θ), where each clock resets its own θᵢ to 0: V = eᵀ P e + Σ θᵢᵀ (Sᵢ + ω cot(ω (τᵢ + εTᵢ)) Rᵢ) θᵢ.

    Tᵢ is the longest gap, ε the `slack`, and ω = π / (2 Tᵢ (1 + ε)). This is the proof of Wirtinger's inequality,
    written as a storage. Liu and Fridman brought that inequality to sampled-data systems.
    It needs one LMI for any number of clocks.
    """

    P: M
    R: Sequence[M]
    S: Sequence[M] | None
    slack: float


@dataclass(frozen=True, eq=False)
class Exponential(Generic[M]):
    """For z = (e, θ) likewise: V = eᵀ P e + Σ exp(δ sᵢ) θᵢᵀ Qᵢ θᵢ, where sᵢ is the time until clock i's next event.

    This is Theorem 3.6 of Li, Phillips and Sanfelice.
    """

    P: M
    Q: Sequence[M]
    delta: float


Varying = ClockDependent[M] | Wirtinger[M] | Exponential[M]
