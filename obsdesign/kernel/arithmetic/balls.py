"""Ball arithmetic (Arb, through python-flint), at any precision. It shares no bound with `doubles`.

Matrices are NumPy arrays of `arb` objects. Floating point only suggests eigenvectors; each bound
that leaves this module is rounded up from a ball.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from flint import arb, arb_mat

from .base import Arithmetic, Metric, Unproven
from .enclosed import Enclosed, Operand, Sizes
from .float_mode import is_subnormal, rounds_as_assumed
from .midrad import block_diagonal
from .scalars import upper
from .squaring import Ladder, balancing

_as_balls: Any = np.frompyfunc(arb, 1, 1)
_SPARE_LEVELS = 4  # squaring up from a shorter step gives the rungs that a bisection asks for next


class _Array(np.ndarray):
    """Multiplies in Arb, where NumPy would loop over Python objects."""

    __array_priority__ = 1.0

    def __matmul__(self, other: Any) -> Any:
        return _product(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return _product(other, self)


def _product(A: Any, B: Any) -> Any:
    if A.ndim == 3 and B.ndim == 2 and A.size:
        return _product(A.reshape(-1, A.shape[2]), B).reshape(*A.shape[:2], B.shape[1])
    if B.ndim == 3 and B.size:
        return np.stack([_product(A[k] if A.ndim == 3 else A, B[k]) for k in range(len(B))]).view(_Array)
    if A.ndim == B.ndim == 2 and A.size and B.size:
        return _from_flint(_to_flint(A) * _to_flint(B))
    return _as_balls(np.matmul(np.asarray(A, dtype=object), np.asarray(B, dtype=object))).view(_Array)


def _expect_readable(value: Any) -> None:
    """Arb misreads a subnormal number if the processor flushes those, and that mode cannot always be left."""
    if np.asarray(value).dtype == float and is_subnormal(value).any() and not rounds_as_assumed():
        raise Unproven("a number is below 2.2e-308, and this process treats such numbers as zero", rounding=False)


def _to_flint(M: Any) -> arb_mat:
    _expect_readable(M)
    return arb_mat(M.shape[0], M.shape[1], M.astype(object).ravel().tolist())


def _from_flint(M: arb_mat) -> Any:
    return np.array(M.entries(), dtype=object).reshape(M.nrows(), M.ncols()).view(_Array)


def _largest_row_sum(M: arb_mat) -> arb:
    totals = [sum(map(abs, row), arb(0)) for row in M.tolist()]
    return max(total.upper() for total in totals) if all(total.is_finite() for total in totals) else arb.pos_inf()


class Balls(Arithmetic):
    """At the precision that python-flint is set to."""

    def lift(self, value: Any) -> Any:
        _expect_readable(value)
        return _as_balls(value.astype(object)).view(_Array) if isinstance(value, np.ndarray) else arb(value)

    def middle(self, M: Any) -> Any:
        return np.asarray(M).astype(float)

    def width(self, M: Any) -> float:
        return float(sum(arb(x).rad() for x in M.flat))

    def magnitudes(self, M: Any) -> Any:
        return np.array([upper(abs(arb(x))) for x in M.flat]).reshape(M.shape)

    def widened(self, M: Any, radius: Any) -> Any:
        return M + self.lift(radius) * arb(0, 1)

    def ladder(self, M: Any) -> Ladder:
        rungs: dict[int, arb_mat] = {}
        units = arb(2) ** balancing(self.middle(M)).astype(object)

        def rung(level: int) -> Any:
            for k in () if level in rungs else range(level + _SPARE_LEVELS, level - 1, -1):
                self.keep_time()
                rungs[k] = rungs[k + 1] * rungs[k + 1] if k + 1 in rungs else (_to_flint(M * units) / 2**k).exp()
            return _from_flint(rungs[level]) / units

        return rung if M.size else lambda _: M

    def inverse(self, M: Any) -> Any:
        try:
            return _from_flint(_to_flint(M).inv()) if M.size else M
        except ZeroDivisionError:
            raise Unproven("a matrix is too close to singular to be inverted", rounding=True) from None

    def norms(self, stack: Any) -> Sizes:
        return np.array([self._norm(M if M.shape[0] >= M.shape[1] else M.T) for M in stack], dtype=float)

    def _norm(self, M: Any) -> float:
        """Gershgorin's discs of (M V)ᵀ (M V), for a V that nearly diagonalises it and is nearly orthogonal."""
        self.keep_time()
        if not M.size:
            return 0.0
        balls, middle = _to_flint(M), self.middle(M)
        if not np.isfinite(middle).all():
            self.doubtful = True
            return math.inf
        unit = middle / (np.abs(middle).max() or 1.0)
        values, vectors = np.linalg.eigh(unit.T @ unit)
        V = _to_flint(vectors)
        moved = balls * V
        largest = _largest_row_sum(moved.transpose() * moved)
        skew = _largest_row_sum(V.transpose() * V - _to_flint(np.eye(len(vectors))))
        bound = upper((largest / (1 - skew)).upper().sqrt()) if skew < 0.5 else math.inf
        self.doubtful |= bound > math.sqrt(max(values[-1], 0.0)) * np.abs(middle).max() * (1 + 1e-11) + 1e-25
        return bound

    def minus_product(self, A: Any, L: Any, C: Any) -> Any:
        return self.lift(A) - _product(L, C)

    def block_diagonal(self, *blocks: Operand) -> Enclosed:
        result: Enclosed = self.lift(block_diagonal(*blocks))
        return result

    def _cholesky(self, M: Any) -> Any | None:
        """An enclosure of R with Rᵀ R = M. If there is one, every symmetric matrix within M is positive definite."""
        rest, R = self.lift(M), self.lift(np.zeros(M.shape))
        for k in range(len(M)):
            self.keep_time()
            if not rest[k, k] > 0:
                self.doubtful |= not rest[k, k] <= 0
                return None
            R[k, k:] = rest[k, k:] / rest[k, k].sqrt()
            rest[k + 1 :, k + 1 :] -= np.outer(R[k, k + 1 :], R[k, k + 1 :])
        return R

    def _factored(self, P: Any) -> Metric | None:
        if (R := self._cholesky(P)) is None:
            return None
        inverse = self.inverse(R)
        return Metric(P, R, inverse, (R, inverse))

    def positive(self, M: Any) -> bool:
        return self._cholesky(self.lift(M) + M.T) is not None
