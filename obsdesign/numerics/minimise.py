"""Smooth minimisation for the first-order proposers."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np
import scipy.optimize

from .linear import Matrix, Vector
from .search import Search


class _Finished(Exception):
    pass


def soft_maximum(values: Matrix, sharpness: float) -> tuple[float, Matrix]:
    """A smooth upper bound on the maximum, and its gradient."""
    largest = values.max()
    shares = np.exp(np.maximum(sharpness * (values - largest), -60))
    return float(largest + math.log(shares.sum()) / sharpness), shares / shares.sum()


def minimise(
    cost: Callable[[Vector], tuple[float, Vector, bool]], start: Vector, iterations: int, search: Search
) -> tuple[Vector, float]:
    """The best point that L-BFGS finds, and how much lower it is than the start.

    `cost` returns its value, its gradient, and whether this point is good enough to stop at.
    """
    best, lowest, first, stride = start, math.inf, math.nan, 0.1

    def wrapped(step: Vector) -> tuple[float, Vector]:
        nonlocal best, lowest, first
        x = start + stride * step
        try:
            value, gradient, enough = cost(x)
        except np.linalg.LinAlgError:
            value, gradient, enough = math.nan, x, False
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            if math.isnan(first):
                raise _Finished
            return first + abs(first) + 1, np.zeros(len(x))
        first = value if math.isnan(first) else first
        if value < lowest or enough:
            best, lowest = x, value
        if enough or search.expired:
            raise _Finished
        return value, stride * gradient

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-13, "gtol": 1e-12, "maxcor": 20}
    with contextlib.suppress(_Finished):
        scipy.optimize.minimize(wrapped, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return best, first - lowest if math.isfinite(lowest) else 0.0
