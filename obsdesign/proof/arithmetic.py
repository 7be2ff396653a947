"""The operations that checks are written in.

Each check is stated once, against `Arithmetic`. The judge runs it on `enclosures.Enclosures` and, where those are
too wide, on `balls.Balls`. This class is plain floating point, which only searches and proposers may use.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..numerics import enclosure, linear
from ..numerics.exponential import Ladder, float_ladder, van_loan
from ..numerics.linear import Matrix, Vector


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
    """The norm of P. `frame` holds T and T⁻¹ for a T with TᵀT = P, but for rounding.

    `R` and `inverse` are T and T⁻¹ times 1 + `distortion`, so that |x|_P ≤ |R x| and ‖M‖_P ≤ ‖R M inverse‖.
    """

    P: Matrix
    R: Matrix
    inverse: Matrix
    frame: tuple[Matrix, Matrix]
    distortion: float = 0.0


class Arithmetic:
    """`doubtful` says that some result was so wide that more precision could change an answer."""

    def __init__(self, deadline: float = math.inf) -> None:
        self.deadline, self.doubtful = deadline, False

    def keep_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def lift(self, value: Any) -> Any:
        """An array of stored numbers, or one number or ball, as this arithmetic's type."""
        return value if isinstance(value, np.ndarray) else float(value)

    def middle(self, M: Matrix) -> Matrix:
        return M

    def width(self, M: Matrix) -> float:
        """About how far M may be from its middle. It decides only whether to try more precision."""
        return 0.0

    def magnitudes(self, M: Matrix) -> Matrix:
        """Upper bounds on the entries' sizes."""
        return np.abs(M)

    def widened(self, M: Matrix, radius: Matrix) -> Matrix:
        return M

    def ladder(self, M: Matrix) -> Ladder:
        """k → exp(M / 2ᵏ)."""
        return float_ladder(M)

    def inverse(self, M: Matrix) -> Matrix:
        return np.linalg.inv(M)

    def norms(self, stack: Matrix) -> Vector:
        """Upper bounds on spectral norms."""
        return linear.norms(stack)

    def minus_product(self, A: Matrix, L: Matrix, C: Matrix) -> Matrix:
        """A − L C, accurate even where large gains cancel."""
        return enclosure.minus_product(A, L, C).mid

    def positive(self, M: Matrix) -> bool:
        """Whether the symmetric part of M is surely positive definite."""
        if not (np.isfinite(M).all() and ((diagonal := np.diag(M)) > 0).all()):
            return False
        return bool(np.linalg.eigvalsh(linear.symmetric(M) / np.outer(diagonal**0.5, diagonal**0.5))[0] > 0)

    def _factored(self, P: Matrix) -> Metric | None:
        try:
            R = scipy.linalg.cholesky(P)
        except (np.linalg.LinAlgError, ValueError):
            return None
        inverse = scipy.linalg.solve_triangular(R, np.eye(len(P)))
        return Metric(P, R, inverse, (R, inverse))

    def metric(self, P: Matrix, name: str, size: int | None = None) -> Metric:
        """The norm of a stored matrix, which must be symmetric and positive definite."""
        if size is not None and P.shape != (size, size):
            raise Unproven(f"{name} is {P.shape[0]} x {P.shape[1]}, where {size} x {size} is needed", rounding=False)
        if not np.array_equal(P, P.T):
            raise Unproven(f"{name} is not symmetric", rounding=False)
        if not (np.diag(P) > 0).all() or (metric := self._factored(P)) is None:
            raise Unproven(f"{name} is not positive definite")
        return metric

    def norm(self, M: Matrix) -> float:
        return float(self.norms(M[None])[0])

    def flow(self, A: Matrix, duration: Any) -> Matrix:
        """exp(A t)."""
        return self.ladder(A * self.lift(duration))(0)

    def flow_and_noise(self, A: Matrix, W: Matrix, duration: Any) -> tuple[Matrix, Matrix]:
        """exp(A t) and ∫₀ᵗ exp(A s) W exp(Aᵀ s) ds."""
        A, size = A * self.lift(duration), math.ldexp(1.0, min(math.frexp(np.abs(self.middle(W)).max())[1], 1000))
        doublings = max(0, math.frexp(np.abs(self.middle(A)).sum(axis=0).max())[1])
        flow, noise = van_loan(A, W / size, doublings, self.ladder)
        return flow, noise * size * self.lift(duration)

    def shifted(self, F: Matrix, rate: float) -> Matrix:
        return self.lift(F) + self.lift(rate * np.eye(len(F))) if rate else self.lift(F)

    def decays(self, P: Matrix, F: Matrix, rate: float) -> bool:
        """Whether He(P F) + 2·rate·P ≺ 0."""
        return self.positive(self.minus_product(self.lift(P) * self.lift(-rate), P, F))


FLOAT = Arithmetic()
