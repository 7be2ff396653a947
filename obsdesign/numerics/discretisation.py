"""The exact discretisation of x' = A x + white noise of intensity W, for many gaps."""

from __future__ import annotations

import functools

import numpy as np

from .exponential import Flow
from .linear import Matrix, Vector

_TERMS = 19  # for a norm up to 1, the next term is below 1e-17
_REMEMBERED = 64  # gaps


class Discretisation:
    """F = exp(A t) and Q = ∫₀ᵗ exp(A s) W exp(Aᵀ s) ds.

    Q is its Taylor series on a short step, and then doubles: Q(2t) = Q(t) + F(t) Q(t) F(t)ᵀ.
    """

    def __init__(self, A: Matrix, W: Matrix) -> None:
        self._flow, self._n = Flow(A), len(A)
        self._speed, terms = 2 * self._flow.speed, [W]
        for degree in range(2, _TERMS + 1):
            half = (A / self._speed) @ terms[-1] / degree
            terms.append(half + half.T)
        self._terms = np.reshape(terms, (_TERMS, -1))
        self.at = functools.lru_cache(_REMEMBERED)(self._at)

    def _at(self, gap: float) -> tuple[Matrix, Matrix]:
        return self._flow(gap), self._noises(np.array([gap]))[0]

    def each(self, gaps: Vector) -> list[tuple[Matrix, Matrix]]:
        """F and Q for each gap. Equal gaps share them."""
        distinct, positions = np.unique(gaps, return_inverse=True)
        pairs = list(zip(self._flow.stack(distinct), self._noises(distinct), strict=True))
        return [pairs[k] for k in positions.tolist()]

    def _noises(self, gaps: Vector) -> Matrix:
        doublings = np.maximum(np.frexp(self._speed * gaps)[1], 0)
        steps = np.ldexp(gaps, -doublings)
        powers = np.vander(self._speed * steps, _TERMS, increasing=True) * steps[:, None]
        Q = (powers @ self._terms).reshape(len(gaps), self._n, self._n)
        for done in range(doublings.max()):
            going = doublings > done
            F = self._flow.stack(np.ldexp(steps[going], done))
            Q[going] += F @ Q[going] @ F.swapaxes(1, 2)
        return Q
