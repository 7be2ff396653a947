"""The steps of scaling and squaring for the matrix exponential, which serve plain numbers and enclosures alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgebal

from .enclosed import Exact

Ladder = Callable[[int], Any]  # k → exp(M / 2ᵏ)


def balancing(A: Exact) -> NDArray[Any]:
    """Exponents k such that A · 2ᵏ is A in other units, with rows and columns of like size.

    A change of units by powers of two is exact, so no proof depends on how well they are chosen.
    """
    usable = len(A) and np.isfinite(A).all()
    scales = dgebal(np.abs(A) + np.eye(len(A)), scale=1, permute=0)[3] if usable else np.ones(len(A))
    exponents = np.frexp(scales)[1]
    return exponents[None, :] - exponents[:, None]


def squared(ones: Exact, rest: Any, diagonal: Exact) -> tuple[Exact, Any]:
    """The square of diag(ones) + rest, in the same form; `diagonal` is that of `rest`.

    A slow mode is kept apart from its 1, against which it would be rounded away. An entry that has
    fallen below 1/2 takes its 1 in, so that it can go on to decay without cancelling.
    """
    if (fallen := ones * (np.abs(1 + diagonal) < 0.5)).any():
        ones, rest = ones - fallen, rest + fallen[..., None] * np.eye(ones.shape[-1])
    return ones, rest * (ones[..., None] + ones[..., None, :]) + rest @ rest


def van_loan(A: Any, W: Any, doublings: int, ladder: Callable[[Any], Ladder]) -> tuple[Any, Any]:
    """exp(A) and ∫₀¹ exp(A s) W exp(Aᵀ s) ds.

    Van Loan's formula gives the integral over a step of 2^−doublings. Each doubling adds the same integral, moved on
    by the flow over that step.
    """
    n = len(A)
    both = ladder(np.block([[A, W], [np.zeros(A.shape), -A.T]]))(doublings)
    flows = ladder(A) if doublings else lambda _: both[:n, :n]
    whole = flows(0)
    total = both[:n, n:] @ both[:n, :n].T
    for level in range(doublings, 0, -1):
        flow = flows(level)
        total = total + flow @ total @ flow.T
    return whole, total
