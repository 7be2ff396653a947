"""What a `refuted` rests on: searches suggest a witness in floating point, and these tests confirm it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from flint import acb, arb, fmpq, fmpq_mat

from ..kernel.arithmetic.base import Arithmetic, Unproven
from ..kernel.arithmetic.enclosed import Enclosed
from ..kernel.arithmetic.precision import decide, precision
from ..kernel.arithmetic.squaring import balancing
from ..numerics.graphs import components
from ..numerics.linear import EPS, Matrix
from ..numerics.observability import MARGINAL

EXACT_BITS = 4400  # any sum of products of two doubles fits in these
_SQUARINGS = 48  # enough for the trace to show a growth of 1e-12 a round
_MOST_WORK = 150**2 * 100  # states² times bits: beyond it an exact characteristic polynomial takes seconds
TIE = 1e-9  # a cycle or a mode that misses by less than this share is no witness


def shown(check: Callable[[Arithmetic], None], deadline: float) -> bool:
    """Whether the check passes in one of the arithmetics that `decide` tries."""
    try:
        decide(check, deadline)
    except Unproven:
        return False
    return True


def surely_grows(cycle: Callable[[Arithmetic], Enclosed], deadline: float = math.inf) -> bool:
    """Whether the matrix that `cycle` builds has a spectral radius above 1, by more than a tie."""

    def check(arithmetic: Arithmetic) -> None:
        M = cycle(arithmetic) * arithmetic.lift(1 - TIE)
        if not (_by_traces(M, arithmetic) or _by_inertia(M, arithmetic)):
            raise Unproven("the cycle is not shown to grow", rounding=not arithmetic.width(M) < 1e-60)

    return shown(check, deadline)


def _by_traces(M: Enclosed, arithmetic: Arithmetic) -> bool:
    """|trace Mᵏ| ≤ n ρᵏ."""
    for _ in range(_SQUARINGS):
        trace = np.ones((1, len(M))) @ (M * np.eye(len(M))) @ np.ones((len(M), 1))
        if arithmetic.positive(trace - len(M)) or arithmetic.positive(-trace - len(M)):
            return True
        if not arithmetic.width(M) < np.abs(arithmetic.middle(M)).max():
            break
        M = M @ M
    return False


def _by_inertia(M: Enclosed, arithmetic: Arithmetic) -> bool:
    """If Mᵀ H M − H ≻ 0 and xᵀ H x > 0, then xᵀ H x grows geometrically along the motion from x."""
    if not np.isfinite(middle := arithmetic.middle(M)).all():
        return False
    M = M * np.ldexp(1.0, balancing(middle))
    sizes = np.abs(np.linalg.eigvals(middle := arithmetic.middle(M)))
    if not sizes.max() > 1:
        return False
    # The Stein equation is best posed on the circle that is farthest from all eigenvalues.
    levels = np.log(np.unique([1.0, *sizes[sizes > 1]]))
    widest = int(np.diff(levels).argmax())
    radius = math.exp(levels[widest : widest + 2].mean())
    H = -scipy.linalg.solve_discrete_lyapunov(middle.T / radius, np.eye(len(M)), "bilinear")
    x = np.linalg.eigh(H := H + H.T)[1][:, -1:]
    H = arithmetic.lift(H)
    return arithmetic.positive(x.T @ H @ x) and arithmetic.positive(M.T @ H @ M - H * radius * radius)


class Eigenvalue(NamedTuple):
    """`noise` is how far rounding the matrix's own entries can be expected to have moved it."""

    value: acb
    noise: float


def _rational(entry: Any) -> fmpq:
    mantissa, exponent = arb(entry).mid().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent) if exponent > -2 * EXACT_BITS else fmpq(0)


def exact_eigenvalue(A: Matrix, estimate: complex) -> Eigenvalue | None:
    """The eigenvalue that `estimate` stands for, from the characteristic polynomial in rational arithmetic.

    Rounding a matrix splits a defective eigenvalue. Where several are about as near, this is their mean.
    """
    floats = np.asarray(A).astype(float)
    blocks = [np.ix_(states, states) for states in components(floats)]
    block = min(blocks, key=lambda block: np.abs(np.linalg.eigvals(floats[block]) - estimate).min())
    n, exponents = len(floats[block]), np.frexp(floats[block])[1]
    if n**2 * (np.ptp(exponents) + 53) > _MOST_WORK:
        return None
    with precision(128):
        polynomial: Any = fmpq_mat(n, n, [_rational(entry) for entry in A[block].flat]).charpoly()
        roots = [root for root, count in polynomial.complex_roots() for _ in range(count)]
        distances = np.array([abs(complex(root) - estimate) for root in roots])
        near = [root for root, distance in zip(roots, distances, strict=True) if distance <= 4 * distances.min()]
        size = np.abs(np.ldexp(floats[block], balancing(floats[block]))).max()
        return Eigenvalue(sum(near, acb(0)) / len(near), 16 * n * EPS * size)


def is_marginal(found: Eigenvalue, time: float) -> bool:
    return bool(abs(found.value.real) <= min(found.noise, MARGINAL / time))


def surely_slow_mode(A: Matrix, estimate: complex, rate: float, time: float, dt: float | None = None) -> bool:
    """Whether the mode of A whose pole is near `estimate` misses `rate`, or does not decay at all."""
    if (found := exact_eigenvalue(A, estimate if dt is None else cmath.exp(estimate * dt))) is None:
        return False
    if dt is not None:
        with precision(128):
            found = Eigenvalue(acb(abs(found.value).log() / dt), found.noise / dt)
    return bool(found.value.real > -rate * (1 - TIE)) or is_marginal(found, time)
