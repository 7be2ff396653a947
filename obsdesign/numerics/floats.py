"""Plain floating point behind the interface of the kernel's arithmetics, for searches and proposers.

It bounds no rounding error. So nothing that is computed with it is a proof, and the kernel cannot import it.
"""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
import scipy.linalg

from ..kernel.arithmetic import midrad
from ..kernel.arithmetic.base import Arithmetic, Metric
from ..kernel.arithmetic.enclosed import Enclosed
from ..kernel.arithmetic.squaring import Ladder
from ..kernel.gap_maps.steps import GapMap, Power, Step, flow_map
from . import linear
from .exponential import Flow, float_ladder
from .linear import Matrix, Vector
from .steps import Powers


class Floats(Arithmetic):
    """Its enclosures are plain arrays."""

    def lift(self, value: Any) -> Any:
        return value if isinstance(value, np.ndarray) else float(value)

    def middle(self, M: Any) -> Any:
        return M

    def width(self, M: Any) -> float:
        return 0.0

    def magnitudes(self, M: Any) -> Matrix:
        return np.abs(M)

    def widened(self, M: Any, radius: Matrix) -> Any:
        return M

    def ladder(self, M: Any) -> Ladder:
        return float_ladder(M)

    def inverse(self, M: Any) -> Any:
        return np.linalg.inv(M)

    def norms(self, stack: Any) -> Vector:
        return linear.norms(stack)

    def minus_product(self, A: Any, L: Any, C: Any) -> Any:
        return midrad.minus_product(A, L, C).mid

    def block_diagonal(self, *blocks: Any) -> Any:
        return linear.block_diagonal(*blocks)

    def positive(self, M: Any) -> bool:
        if not (np.isfinite(M).all() and ((diagonal := np.diag(M)) > 0).all()):
            return False
        return bool(np.linalg.eigvalsh(linear.symmetric(M) / np.outer(diagonal**0.5, diagonal**0.5))[0] > 0)

    def _factored(self, P: Matrix) -> Metric | None:
        try:
            R = scipy.linalg.cholesky(P)
        except (np.linalg.LinAlgError, ValueError):
            return None
        inverse = scipy.linalg.solve_triangular(R, np.eye(len(P)))
        return Metric(P, R, inverse, (R, inverse))


FLOAT = Floats()
_flows: weakref.WeakKeyDictionary[GapMap, Flow | Powers] = weakref.WeakKeyDictionary()


def plain(M: Enclosed) -> Any:
    """A matrix that was made with `FLOAT`, as the array that it is."""
    return M


def float_map(A: Matrix, low: float, high: float, left: Matrix | None = None, dt: float | None = None) -> GapMap:
    """left · exp(A v), or with `dt` left · Aᵏ, in floating point."""
    return flow_map(A, low, high, FLOAT, None if left is None else FLOAT.lift(left), dt)


def flow_within(step: GapMap) -> Flow | Powers:
    """The flow of a gap map that was made with `FLOAT`. It is kept for as long as the gap map is."""
    if (flow := _flows.get(step)) is None:
        generator = plain(step.generator)
        flow = _flows[step] = Powers(generator, step.period) if isinstance(step, Power) else Flow(generator)
    return flow


def evaluated(step: Step, gap: float, arithmetic: Arithmetic = FLOAT) -> Any:
    """M(gap), for a step that was made with this arithmetic. In floating point, many gaps share their work."""
    if arithmetic is FLOAT and isinstance(step, GapMap):
        return plain(step.left) @ flow_within(step)(gap) @ plain(step.right)
    return step.at(gap, arithmetic)


def allowed_gap(step: Step, gap: float) -> float:
    """The nearest gap that can occur, to one within the step's interval."""
    if isinstance(step, Power):
        return min(max(round(gap / step.period), step.counts[0]), step.counts[-1]) * step.period
    return gap
