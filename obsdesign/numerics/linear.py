"""Small matrix tools shared by every kind."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Matrix = NDArray[Any]
Vector = NDArray[Any]
EPS = float(np.finfo(float).eps)


def symmetric(M: Matrix) -> Matrix:
    return (M + M.T) / 2


def norms(stack: Matrix) -> Vector:
    """Spectral norms of a stack of matrices; infinite where an entry is not finite."""
    if stack.size == 0:
        return np.zeros(len(stack))
    size = np.abs(stack).max(axis=(1, 2))
    finite = np.isfinite(size)
    unit = np.where(finite & (size > 0), size, 1.0)
    scaled = np.where(finite[:, None, None], stack, 0.0) / unit[:, None, None]
    if scaled.shape[1] < scaled.shape[2]:
        scaled = scaled.swapaxes(1, 2)
    largest = np.linalg.eigvalsh(scaled.swapaxes(1, 2) @ scaled)[:, -1]
    return np.where(finite, unit * np.sqrt(largest), np.inf)


def norm(M: Matrix) -> float:
    return float(norms(M[None])[0])


def spectral_radius(M: Matrix) -> float:
    return float(np.abs(np.linalg.eigvals(M)).max(initial=0.0)) if np.isfinite(M).all() else math.inf


def abscissa(M: Matrix) -> float:
    return float(np.linalg.eigvals(M).real.max(initial=-math.inf))


def square_root(M: Matrix) -> Matrix:
    """A factor S with S Sᵀ = M for a positive semidefinite M, whatever the units of its rows."""
    scale = np.sqrt(np.maximum(np.diag(M), 0.0))
    unit = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(symmetric(M) / np.outer(unit, unit))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def block_diagonal(*blocks: Matrix) -> Matrix:
    """Like SciPy's, but it keeps the entries' type, so that it also serves ball arithmetic."""
    rows, columns = (sum(block.shape[axis] for block in blocks) for axis in (0, 1))
    result = np.zeros((rows, columns), dtype=np.result_type(*{block.dtype for block in blocks}))
    row = column = 0
    for block in blocks:
        result[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return result


def with_held_input(A: Matrix, B: Matrix) -> Matrix:
    """The generator of (x, u) for x' = A x + B u and a constant u."""
    return np.block([[A, B], [np.zeros((B.shape[1], A.shape[0] + B.shape[1]))]])


def minus_product(A: Matrix, L: Matrix, C: Matrix) -> Matrix:
    """A − L C as if computed in twice the precision (Dot2 of Ogita, Rump and Oishi).

    Large gains that cancel each other would otherwise leave an error that no later margin knows of.
    """
    total, error = np.array(A, dtype=float), np.zeros(A.shape)
    for column, row in zip(-L.T, C, strict=True):
        i, j = np.flatnonzero(column), np.flatnonzero(row)
        a, b, where = column[i, None], row[None, j], np.ix_(i, j)
        (a1, a2), (b1, b2) = _halves(a), _halves(b)
        product, before = a * b, total[where]
        after = before + product
        added = after - before
        error[where] += (a2 * b2 - (((product - a1 * b1) - a2 * b1) - a1 * b2)) + (
            (before - (after - added)) + (product - added)
        )
        total[where] = after
    return total + error


def _halves(x: Matrix) -> tuple[Matrix, Matrix]:
    spread = 134217729.0 * x
    high = spread - (spread - x)
    return high, x - high


def accumulated_noise(A: Matrix, W: Matrix, duration: float) -> Matrix:
    """∫ exp(A s) W exp(Aᵀ s) ds from 0 to `duration`: Van Loan's formula on a short step, then doubling."""
    n, size = len(A), float(np.abs(W).max(initial=0.0))
    if size == 0 or duration == 0:
        return np.zeros((n, n))
    doublings = max(0, math.frexp(float(np.linalg.norm(A, 1)) * duration)[1] + 1)
    step = duration / 2**doublings
    both = scipy.linalg.expm(np.block([[A * step, W / size], [np.zeros((n, n)), -A.T * step]]))
    flow = both[:n, :n]
    total = both[:n, n:] @ flow.T * (size * step)
    for _ in range(doublings):
        total, flow = total + flow @ total @ flow.T, flow @ flow
    return symmetric(total)


class Flow:
    """exp(A t) for one A and many t, from stored Taylor terms with scaling and squaring."""

    _DEGREES = np.arange(19.0)

    def __init__(self, A: Matrix) -> None:
        self._n = len(A)
        scale = scipy.linalg.matrix_balance(A, permute=False, separate=True)[1][0] if len(A) else np.ones(0)
        balanced = A * np.outer(1 / scale, scale)
        self._speed = float(np.abs(balanced).sum(axis=0).max(initial=0.0)) or 1.0
        terms = [np.eye(self._n)]
        for degree in self._DEGREES[1:]:
            terms.append(terms[-1] @ balanced / (self._speed * degree))
        self._terms = (np.array(terms) * np.outer(scale, 1 / scale)).reshape(len(terms), A.size)

    def __call__(self, duration: float) -> Matrix:
        fraction, squarings = math.frexp(self._speed * duration)
        if squarings < 0:
            fraction, squarings = math.ldexp(fraction, squarings), 0
        result = (fraction**self._DEGREES).dot(self._terms).reshape(self._n, self._n)
        for _ in range(squarings):
            result = result.dot(result)
        return result


def rounded(value: float, digits: int, *, up: bool) -> float:
    """`value` cut to a few significant digits, in the direction that keeps a claim true."""
    if value == 0 or not math.isfinite(value):
        return value
    exponent = math.floor(math.log10(abs(value))) - digits + 1
    scaled = value / 10.0**exponent
    return float(f"{math.ceil(scaled) if up else math.floor(scaled)}e{exponent}")
