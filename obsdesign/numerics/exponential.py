"""The matrix exponential: a Taylor series on a short step, then squaring.

It takes only sums and products, so triangular, defective and nearly defective matrices are no special cases.
The judge runs the same squaring on enclosures.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..kernel.arithmetic.squaring import Ladder, balancing, squared, van_loan
from .linear import Matrix, Vector, symmetric

_DEGREES = np.arange(19.0)  # for a norm up to 1, the next term is below 1e-17
_FEW_SQUARINGS = 6  # plain squaring doubles the error each time, which up to here is harmless
_DENSE = 48  # up to this size, forming the exponential is as quick as applying its series to a vector


class Flow:
    """exp(A t) for one A and many t."""

    def __init__(self, A: Matrix) -> None:
        self._A, self._n, self._units = A, len(A), balancing(A)
        self._balanced = np.ldexp(A, self._units)
        self.speed = float(np.abs(self._balanced).sum(axis=0).max(initial=0.0)) or 1.0

    @cached_property
    def _terms(self) -> Matrix:
        terms, unit = [np.eye(self._n)], self._balanced / self.speed
        for degree in _DEGREES[1:]:
            terms.append(terms[-1].dot(unit) / degree)
        return np.ldexp(terms, -self._units).reshape(len(terms), self._n**2)

    def __call__(self, duration: float) -> Matrix:
        fraction, squarings = math.frexp(self.speed * duration)
        if squarings < 0:
            fraction, squarings = math.ldexp(fraction, squarings), 0
        if squarings <= _FEW_SQUARINGS:
            result = (fraction**_DEGREES).dot(self._terms).reshape(self._n, self._n)
            for _ in range(squarings):
                result = result.dot(result)
            return result
        ones: Vector = np.ones(self._n)
        rest = (fraction ** _DEGREES[1:]).dot(self._terms[1:]).reshape(self._n, self._n)
        for _ in range(squarings):
            ones, rest = squared(ones, rest, rest.diagonal())
        return rest + np.diag(ones)

    def stack(self, durations: Vector) -> Matrix:
        """exp(A t) for each t."""
        fractions, squarings = np.frexp(self.speed * durations)
        powers = np.vander(np.ldexp(fractions, np.minimum(squarings, 0)), len(_DEGREES), increasing=True)
        result = (powers @ self._terms).reshape(len(durations), self._n, self._n)
        for done in range(min(squarings.max(initial=0), _FEW_SQUARINGS)):
            part = result[squarings > done]
            result[squarings > done] = part @ part
        if len(long := np.flatnonzero(squarings > _FEW_SQUARINGS)):
            rest = (powers[long, 1:] @ self._terms[1:]).reshape(len(long), self._n, self._n)
            ones = np.ones((len(long), self._n))
            for done in range(squarings.max()):
                going = squarings[long] > done
                ones[going], rest[going] = squared(ones[going], rest[going], rest[going].diagonal(0, 1, 2))
            result[long] = rest + ones[:, None] * np.eye(self._n)
        return result

    @cached_property
    def _operator(self) -> Any:
        import scipy.sparse

        return scipy.sparse.csr_array(self._A) if np.count_nonzero(self._A) < self._A.size / 10 else self._A

    def apply(self, z: Vector, duration: float) -> Vector:
        """exp(A t) z. For a large A and a short time, the series on the vector spares forming the matrix."""
        if self._n <= _DENSE or not 0 < (steps := math.ceil(self.speed * duration / 2)) <= self._n / 4:
            return self(duration).dot(z) if duration else z.copy()
        for _ in range(steps):
            term, size, degree = z, 1.0, 0
            while size > 1e-17:
                degree += 1
                factor = duration / steps / degree
                term, size = self._operator @ term * factor, size * self.speed * factor
                z = z + term
        return z


def float_ladder(M: Matrix) -> Ladder:
    flow = Flow(M)
    return lambda level: flow(math.ldexp(1.0, -level))


def accumulated_noise(A: Matrix, W: Matrix, duration: float) -> Matrix:
    """∫ exp(A s) W exp(Aᵀ s) ds from 0 to `duration`."""
    size = float(np.abs(W).max(initial=0.0))
    if size == 0 or duration == 0:
        return np.zeros(A.shape)
    doublings = max(0, math.frexp(float(np.linalg.norm(A, 1)) * duration)[1])
    return symmetric(van_loan(A * duration, W / size, doublings, float_ladder)[1]) * (size * duration)
