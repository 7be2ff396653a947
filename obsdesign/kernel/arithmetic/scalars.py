"""Rounding single numbers in a known direction. Formulas on bounds are evaluated in Arb's balls.

No bound here is a subnormal number, which a processor that flushes those would read as zero.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from .enclosed import Exact, Sizes
from .float_mode import SMALLEST_NORMAL, is_subnormal


def _next_up(value: Any) -> Any:
    """A bound on the exact result of the one operation that gave `value`, even if that was flushed to zero."""
    above = np.nextafter(value, math.inf)
    return np.where(np.abs(above) < SMALLEST_NORMAL, SMALLEST_NORMAL, above)[()]


def _normal(magnitude: Any) -> Any:
    return np.where(is_subnormal(magnitude), SMALLEST_NORMAL, magnitude)


def upper(x: Any) -> float:
    ball = arb(x)
    if not ball.is_finite():
        return math.inf
    if abs(top := ball.upper()) < SMALLEST_NORMAL:
        return SMALLEST_NORMAL if top > 0 else 0.0
    bound = float(top)
    while not ball <= bound and bound < math.inf:
        bound = math.nextafter(bound, math.inf)
    return bound


def lower(x: Any) -> float:
    return -upper(-arb(x)) + 0.0


def times(*bounds: Any) -> Any:
    """The product of magnitudes, or of arrays of them, rounded up after each step so that none underflows."""
    result, *others = map(_normal, bounds)
    for bound in others:
        result = np.where((result == 0) | (bound == 0), 0.0, _next_up(result * bound))
    result = np.where(np.isnan(result), math.inf, result)
    return result if result.ndim else float(result)


def plus(first: Any, second: Any) -> Any:
    """The sum of two magnitudes, or of arrays of them, rounded up."""
    return _next_up(_normal(first) + _normal(second))


def settled_share(rate: float, duration: float) -> arb:
    """1 − exp(−rate · duration), the share of an error that is gone after that time."""
    return -(-arb(rate) * duration).expm1()


def roots(values: Sizes) -> Sizes:
    """The square roots of magnitudes, rounded up."""
    return np.array([upper(arb(value).sqrt()) for value in values.tolist()])


def length(vector: Exact) -> arb:
    """The Euclidean norm."""
    return sum((arb(x) * x for x in vector.tolist() if x), arb(0)).sqrt()


def rational(M: Exact) -> fmpq_mat:
    """The stored numbers, exactly."""
    return fmpq_mat(M.shape[0], M.shape[1], [fmpq(*float(x).as_integer_ratio()) for x in M.flat])
