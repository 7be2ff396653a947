"""The exact discretisation of x' = A x + white noise of intensity W, for many gaps."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .exponential import Flow
from .linear import Matrix, Vector
from .recursions import transposed
from .steps import Powers

_TERMS = 19  # for a norm up to 1, the next term is below 1e-17
_REMEMBERED, _TICKS = 64, 256  # gaps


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
        self._tick = math.ldexp(1.0, -math.frexp(self._speed)[1])
        self.at = functools.lru_cache(_REMEMBERED)(self._at)

    def _at(self, gap: float) -> tuple[Matrix, Matrix]:
        return self._flow(gap), self._noises(np.array([gap]))[0]

    @functools.cached_property
    def _ticks(self) -> tuple[Matrix, Matrix]:
        gaps = self._tick * np.arange(_TICKS)
        return self._flow.stack(gaps), self._noises(gaps)

    def stacks(self, gaps: Vector, *, noise: bool = True) -> tuple[Matrix, Any]:
        """F for each gap, and Q if `noise`. A gap is whole ticks, from a table, and a rest that needs no doubling."""
        counts = np.minimum(gaps / self._tick, _TICKS - 1).astype(int)
        rests, (flows, noises) = gaps - counts * self._tick, self._ticks
        F = self._flow.stack(rests)
        return F @ flows[counts], F @ noises[counts] @ transposed(F) + self._noises(rests) if noise else None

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


class _Stepped:
    def __init__(self, A: Matrix, W: Matrix, dt: float) -> None:
        self._powers, self.at = Powers(A, dt, W), functools.lru_cache(_REMEMBERED)(self._at)

    def _at(self, gap: float) -> tuple[Matrix, Matrix]:
        F, Q = self._powers.stacks(np.array([gap]))
        return F[0], Q[0]

    def stacks(self, gaps: Vector, *, noise: bool = True) -> tuple[Matrix, Any]:
        F, Q = self._powers.stacks(gaps)
        return F, Q if noise else None


def discretised(A: Matrix, W: Matrix, dt: float | None) -> Discretisation | _Stepped:
    """With `dt`, A is the matrix of one step, and W the covariance that a step adds."""
    return Discretisation(A, W) if dt is None else _Stepped(A, W, dt)
