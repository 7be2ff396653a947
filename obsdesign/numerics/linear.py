"""Small matrix tools shared by every kind."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernel.arithmetic import midrad

Matrix = NDArray[Any]
Vector = NDArray[Any]
EPS = float(np.finfo(float).eps)


def symmetric(M: Matrix) -> Matrix:
    return (M + M.T) / 2


def least_squares(A: Matrix, b: Matrix, rcond: float | None = None) -> Matrix:
    """The shortest x that brings A x nearest to b. LAPACK would complain of a NaN on standard output, amid the JSON."""
    if not np.isfinite(A).all():
        raise np.linalg.LinAlgError("a matrix is not finite")
    return np.linalg.lstsq(A, b, rcond=rcond)[0]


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
    result: Matrix = midrad.block_diagonal(*blocks)
    return result


def with_held_input(A: Matrix, B: Matrix, dt: float | None = None) -> Matrix:
    """The generator of (x, u) for x' = A x + B u and a constant u; with `dt`, its step for x⁺ = A x + B u."""
    return np.block([[A, B], [np.zeros(B.T.shape), np.eye(B.shape[1]) * (dt is not None)]])


def rounded(value: float, digits: int, *, up: bool) -> float:
    """`value` cut to a few significant digits, in the direction that keeps a claim true."""
    if value == 0 or not math.isfinite(value):
        return value
    # Going by the shortest decimal that reads as `value` leaves 0.3 as it is, and is monotonic.
    return float(Context(digits, ROUND_CEILING if up else ROUND_FLOOR).create_decimal(repr(float(value))))
