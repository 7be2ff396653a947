"""The operations that certificate checks are written in.

Each kind states its check once, against `Arithmetic`. This class runs it in floating point with
margins for rounding; `balls.BallArithmetic` runs the same check with rigorous enclosures.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..numerics import linear
from ..numerics.linear import EPS, Matrix, Vector


class Unproven(Exception):
    """A certificate does not establish its claim. `gap` is where it failed, if at one place."""

    def __init__(self, reason: str, gap: float | None = None, *, rounding: bool = False) -> None:
        super().__init__(reason)
        self.gap = gap
        self.rounding = rounding


@dataclass(frozen=True)
class Metric:
    """The norm |x|_P = |R x|. `condition` is that of R once units are taken out."""

    R: Matrix
    inverse: Matrix
    scales: Vector
    condition: float

    def similar(self, M: Matrix) -> Matrix:
        return self.R @ M @ self.inverse


class Arithmetic:
    """Floating point. `eps` is the relative error that margins allow for in one operation."""

    eps: float = EPS
    pi: Any = math.pi

    def lift(self, value: Any) -> Any:
        """A stored number or matrix, exactly, as this arithmetic's type."""
        return value

    def exp(self, x: Any) -> Any:
        return np.exp(x)

    def cot(self, x: Any) -> Any:
        return 1 / math.tan(x)

    def upper(self, x: Any) -> float:
        return float(x)

    def expm(self, M: Matrix) -> Matrix:
        if not np.isfinite(M).all():
            return np.full(M.shape, np.inf)
        return scipy.linalg.expm(M) if M.size else M

    def inverse(self, M: Matrix) -> Matrix:
        return np.linalg.inv(M)

    def norms(self, stack: Matrix) -> Vector:
        """Upper bounds on spectral norms."""
        return linear.norms(stack)

    def norm(self, M: Matrix) -> float:
        return float(self.norms(M[None])[0])

    def minus_product(self, A: Matrix, L: Matrix, C: Matrix) -> Matrix:
        return linear.minus_product(A, L, C)

    def metric(self, P: Matrix, name: str, size: int | None = None) -> Metric:
        """The norm of a matrix that must be symmetric and positive definite."""
        require_symmetric(P, name, size)
        diagonal = np.diag(P)
        if not np.isfinite(P).all() or (diagonal <= 0).any():
            raise Unproven(f"{name} is not positive definite")
        scales = 2.0 ** np.round(np.log2(diagonal) / 2)
        try:
            R = scipy.linalg.cholesky(P / np.outer(scales, scales))
        except (np.linalg.LinAlgError, ValueError):
            raise Unproven(f"{name} is not positive definite") from None
        inverse = scipy.linalg.solve_triangular(R, np.eye(len(P)))
        condition = linear.norm(R) * linear.norm(inverse)
        if not 4 * EPS * condition**2 < 0.01:
            raise Unproven(f"{name} is too close to singular to be checked in floating point", rounding=True)
        return Metric(R * scales, inverse / scales[:, None], scales, condition)

    def positive(self, M: Matrix, terms: Matrix) -> bool:
        """Whether M ≻ 0. `terms` bounds, entry by entry, the sizes of what was summed to form M."""
        diagonal = np.diag(M)
        if not (np.isfinite(M).all() and (diagonal > 0).all()):
            return False
        units = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
        margin = 8 * len(M) * EPS * linear.norm((terms + np.abs(M)) / units)
        return bool(np.linalg.eigvalsh(linear.symmetric(M) / units)[0] > margin)

    def decays(self, P: Matrix, F: Matrix, rate: float) -> bool:
        """Whether He(P F) + 2·rate·P ≺ 0."""
        product = P @ F + self.lift(rate) * P
        terms = np.abs(P) @ np.abs(F) + abs(rate) * np.abs(P)
        return self.positive(-(product + product.T), terms + terms.T)


def require_symmetric(P: Matrix, name: str, size: int | None = None) -> None:
    if size is not None and P.shape != (size, size):
        raise Unproven(f"{name} is {P.shape[0]} x {P.shape[1]}, where {size} x {size} is needed")
    if P.dtype != object and not np.array_equal(P, P.T):
        raise Unproven(f"{name} is not symmetric")


FLOAT = Arithmetic()
