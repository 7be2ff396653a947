"""Rounding single numbers in a known direction. Formulas on bounds are evaluated in Arb's balls."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from flint import arb


def upper(x: Any) -> float:
    ball = arb(x)
    if not ball.is_finite():
        return math.inf
    bound = float(ball.upper())
    while not ball <= bound and bound < math.inf:
        bound = math.nextafter(bound, math.inf)
    return bound


def lower(x: Any) -> float:
    return -upper(-arb(x)) + 0.0


def times(*bounds: Any) -> Any:
    """The product of magnitudes, or of arrays of them, rounded up after each step so that none underflows."""
    result = bounds[0]
    for bound in bounds[1:]:
        result = np.where((result == 0) | (bound == 0), 0.0, np.nextafter(result * bound, math.inf))
    result = np.where(np.isnan(result), math.inf, result)
    return result if result.ndim else float(result)


def plus(first: Any, second: Any) -> Any:
    return np.nextafter(first + second, math.inf)


def settled_share(rate: float, duration: float) -> arb:
    """1 − exp(−rate · duration), the share of an error that is gone after that time."""
    return -(-arb(rate) * duration).expm1()
