"""The flow and jump LMIs for constant gains, each to be positive definite, and the programs that solve them.

From Bernard and Sanfelice, "Observer design for hybrid dynamical systems with approximately known jump times":
V = eᵀP e grows at most at the rate a_c in flows and by exp(a_d) at jumps, and a_c v + a_d < 0 for all flow lengths v.
"""

from __future__ import annotations

import math

import cvxpy as cp
import numpy as np

from ...numerics.linear import Matrix, symmetric
from ...numerics.scaling import row_sizes, unit_rows
from ...numerics.search import Search
from ...numerics.solver import Solution
from ...synthesis.convex import widest_margin

_LEAST_MARGIN = 1e-7  # ten times the solvers' accuracy, so that half of it is still a margin
_MOST_EFFORT = 1e3  # bounds P L, which the margin alone would let grow without end
_GAIN_PRICE = 1e-6  # picks the smallest of the gains that have about the same margin


def flow_lmi(P: cp.Variable, Yc: cp.Variable, F: Matrix, Hc: Matrix, a_c: float) -> cp.Expression:
    """He(P (F − Lc Hc)) ≺ a_c P, for Lc = P⁻¹ Yc."""
    return a_c * P - 2 * (P @ F - Yc @ Hc)


def jump_lmi(P: cp.Variable, Yd: cp.Variable, J: Matrix, Hd: Matrix, a_d: float) -> cp.Expression:
    """(J − Ld Hd)ᵀ P (J − Ld Hd) ≺ exp(a_d) P, for Ld = P⁻¹ Yd."""
    after = (P @ J - Yd @ Hd) * math.exp(-a_d / 2)
    return cp.bmat([[P, after.T], [after, P]])


class _Gain:
    """The unknown Y = P L for outputs of unit size. A zero output is added, as cvxpy has no empty unknowns."""

    def __init__(self, P: cp.Variable, H: Matrix) -> None:
        self.P, self.sizes, self.H = P, row_sizes(H), np.vstack([unit_rows(H), np.zeros(P.shape[0])])
        self.Y = cp.Variable(self.H.T.shape)

    def value(self, solution: Solution) -> Matrix:
        return np.linalg.solve(solution[self.P], solution[self.Y])[:, :-1] / self.sizes


def both_gains(
    F: Matrix, Hc: Matrix, a_c: float, J: Matrix, Hd: Matrix, a_d: float | None, search: Search, *, polish: bool
) -> tuple[Matrix, Matrix, Matrix] | None:
    """P, Lc and Ld. With no a_d, jumps leave the error as it is, and Ld = 0."""
    P, speed = cp.Variable(F.shape, symmetric=True), 1 + abs(a_c)
    flow, jump = _Gain(P, Hc), _Gain(P, Hd)
    inequalities = [flow_lmi(P, flow.Y, F, flow.H, a_c) / speed]
    inequalities += [] if a_d is None else [jump_lmi(P, jump.Y, J, jump.H, a_d)]
    effort = cp.norm(flow.Y, "fro") / speed + cp.norm(jump.Y, "fro")
    bounds, cost = [effort <= _MOST_EFFORT], effort if polish else None
    if not (best := widest_margin(inequalities, [P], search, subject_to=bounds, least=_LEAST_MARGIN, then_least=cost)):
        return None
    return symmetric(best[P]), flow.value(best), np.zeros(Hd.T.shape) if a_d is None else jump.value(best)


def jump_gain(F: Matrix, E: Matrix, J: Matrix, Hd: Matrix, search: Search) -> tuple[Matrix, Matrix] | None:
    """P and Ld such that the flow of F contracts, and so does the flow map E followed by a jump."""
    jump = _Gain(P := cp.Variable(F.shape, symmetric=True), Hd)
    inequalities, price = [-P @ F, jump_lmi(P, jump.Y, J @ E, jump.H @ E, 0.0)], _GAIN_PRICE * cp.norm(jump.Y, "fro")
    best = widest_margin(inequalities, [P], search, least=_LEAST_MARGIN, penalty=price)
    return None if best is None else (best[P], jump.value(best))
