"""Ball arithmetic (Arb, through python-flint): the same checks, with every matrix rigorously enclosed.

Matrices are NumPy arrays of `arb` objects. Floating point only suggests eigenvectors; each bound
that leaves this module is rounded up from an enclosure.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from flint import arb, arb_mat, ctx

from ..numerics.linear import Matrix, Vector
from .arithmetic import Arithmetic, Metric, Unproven, require_symmetric

T = TypeVar("T")
PRECISIONS = (128, 256, 512, 1024, 2048)
_as_balls = np.frompyfunc(arb, 1, 1)


def _to_flint(M: Matrix) -> arb_mat:
    return arb_mat(M.shape[0], M.shape[1], M.astype(object).ravel().tolist())


def _from_flint(M: arb_mat) -> Matrix:
    return np.array(M.entries(), dtype=object).reshape(M.nrows(), M.ncols())


def _largest_row_sum(M: arb_mat) -> arb:
    totals = [sum(map(abs, row), arb(0)) for row in M.tolist()]
    return max(total.upper() for total in totals) if all(total.is_finite() for total in totals) else arb.pos_inf()


class BallArithmetic(Arithmetic):
    """`blurred` says that some enclosure was wide enough for more precision to help."""

    eps = 0.0

    def __init__(self) -> None:
        self.pi, self.blurred = arb.pi(), False

    def lift(self, value: Any) -> Any:
        return _as_balls(value.astype(object)) if isinstance(value, np.ndarray) else arb(value)

    def exp(self, x: Any) -> Any:
        return arb(x).exp()

    def cot(self, x: Any) -> Any:
        return arb(x).cot()

    def upper(self, x: Any) -> float:
        ball = arb(x)
        if not ball.is_finite():
            self.blurred = True
            return math.inf
        bound = float(ball.upper())
        return bound if ball <= bound else math.nextafter(bound, math.inf)

    def expm(self, M: Matrix) -> Matrix:
        return _from_flint(_to_flint(M).exp()) if M.size else M

    def inverse(self, M: Matrix) -> Matrix:
        try:
            return _from_flint(_to_flint(M).inv()) if M.size else M
        except ZeroDivisionError:
            self.blurred = True
            raise

    def norms(self, stack: Matrix) -> Vector:
        return np.array([self._norm(M if M.shape[0] >= M.shape[1] else M.T) for M in stack], dtype=float)

    def _norm(self, M: Matrix) -> float:
        """Gershgorin's discs of (M V)ᵀ (M V), for a V that nearly diagonalises it and is nearly orthogonal."""
        if not M.size:
            return 0.0
        balls, middle = _to_flint(M), M.astype(float)
        if not np.isfinite(middle).all():
            self.blurred = True
            return math.inf
        unit = middle / (np.abs(middle).max() or 1.0)
        values, vectors = np.linalg.eigh(unit.T @ unit)
        V = _to_flint(vectors)
        moved = balls * V
        largest = _largest_row_sum(moved.transpose() * moved)
        skew = _largest_row_sum(V.transpose() * V - _to_flint(np.eye(len(vectors))))
        bound = self.upper((largest / (1 - skew)).upper().sqrt()) if skew < 0.5 else math.inf
        self.blurred |= bound > math.sqrt(max(values[-1], 0.0)) * np.abs(middle).max() * (1 + 1e-11) + 1e-25
        return bound

    def minus_product(self, A: Matrix, L: Matrix, C: Matrix) -> Matrix:
        return _from_flint(_to_flint(A) - _to_flint(L) * _to_flint(C)) if L.size and A.size else self.lift(A)

    def _cholesky(self, M: Matrix) -> Matrix | None:
        """An enclosure of R with Rᵀ R = M. If there is one, every symmetric matrix within M is positive definite."""
        rest, R = self.lift(M), self.lift(np.zeros(M.shape))
        for k in range(len(M)):
            if not rest[k, k] > 0:
                self.blurred |= not rest[k, k] <= 0
                return None
            R[k, k:] = rest[k, k:] / rest[k, k].sqrt()
            rest[k + 1 :, k + 1 :] -= np.outer(R[k, k + 1 :], R[k, k + 1 :])
        return R

    def metric(self, P: Matrix, name: str, size: int | None = None) -> Metric:
        require_symmetric(P, name, size)
        if (R := self._cholesky(P)) is None:
            raise Unproven(f"{name} is not positive definite")
        return Metric(R, self.inverse(R), np.ones(len(P)), 1.0)  # scales and condition only size rounding margins

    def positive(self, M: Matrix, terms: Matrix) -> bool:
        return self._cholesky((M + M.T) / 2) is not None


def rigorously(check: Callable[[Arithmetic], T]) -> tuple[T, int]:
    """Runs a check at rising precision until it passes or surely fails; returns the bits it took."""
    before = ctx.prec
    try:
        for bits in PRECISIONS:
            ctx.prec = bits
            arithmetic = BallArithmetic()
            try:
                return check(arithmetic), bits
            except Unproven as failure:
                if not arithmetic.blurred:
                    raise
                reason = str(failure)
        raise Unproven(f"{reason}, even with {PRECISIONS[-1]} bits", rounding=True)
    finally:
        ctx.prec = before
