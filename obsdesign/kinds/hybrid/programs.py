"""The flow and jump LMIs for constant gains, each to be positive definite, and the programs that solve them.

From Bernard and Sanfelice, "Observer design for hybrid dynamical systems with approximately known jump times":
V = eᵀP e grows at most at the rate a_c in flows and by exp(a_d) at jumps, and a_c v + a_d < 0 for all flow lengths v.
"""

from __future__ import annotations

import math

import numpy as np

from ...numerics.linear import Matrix, symmetric
from ...numerics.lmi import Affine, Constraint, NormBound, Solution, Unknowns, block_matrix
from ...numerics.scaling import row_sizes, unit_rows
from ...numerics.search import Search
from ...synthesis.convex import widest_margin

_LEAST_MARGIN = 1e-7  # ten times the solvers' accuracy, so that half of it is still a margin
_MOST_EFFORT = 1e3  # bounds P L, which the margin alone would let grow without end
_GAIN_PRICE = 1e-6  # picks the smallest of the gains that have about the same margin


def flow_lmi(P: Affine, Yc: Affine, F: Matrix, Hc: Matrix, a_c: float) -> Affine:
    """He(P (F − Lc Hc)) ≺ a_c P, for Lc = P⁻¹ Yc."""
    return a_c * P - 2 * (P @ F - Yc @ Hc)


def jump_lmi(P: Affine, Yd: Affine, J: Matrix, Hd: Matrix, a_d: float) -> Affine:
    """(J − Ld Hd)ᵀ P (J − Ld Hd) ≺ exp(a_d) P, for Ld = P⁻¹ Yd."""
    after = (P @ J - Yd @ Hd) * math.exp(-a_d / 2)
    return block_matrix([[P, after.T], [after, P]])


class _Gain:
    """The unknown Y = P L for outputs of unit size. Under `size_bound`, `size` is at least its Frobenius norm."""

    def __init__(self, P: Affine, H: Matrix, unknowns: Unknowns) -> None:
        self.P = P
        self.output_sizes = row_sizes(H)
        self.H = unit_rows(H)
        self.Y = unknowns.matrix(*H.T.shape)
        self.size = unknowns.number()
        self.size_bound = NormBound(self.Y, self.size)

    def value(self, solution: Solution) -> Matrix:
        return np.linalg.solve(solution[self.P], solution[self.Y]) / self.output_sizes


def both_gains(
    F: Matrix, Hc: Matrix, a_c: float, J: Matrix, Hd: Matrix, a_d: float | None, search: Search, *, polish: bool
) -> tuple[Matrix, Matrix, Matrix] | None:
    """P, Lc and Ld. With no a_d, jumps leave the error as it is, and Ld = 0."""
    unknowns = Unknowns()
    P = unknowns.symmetric(len(F))
    flow = _Gain(P, Hc, unknowns)
    jump = _Gain(P, Hd, unknowns)
    speed = 1 + abs(a_c)
    inequalities = [flow_lmi(P, flow.Y, F, flow.H, a_c) / speed]
    inequalities += [] if a_d is None else [jump_lmi(P, jump.Y, J, jump.H, a_d)]
    effort = flow.size / speed + jump.size
    bounds: list[Constraint] = [flow.size_bound, jump.size_bound, _MOST_EFFORT - effort]
    cost = effort if polish else None
    best = widest_margin(inequalities, [P], unknowns, search, subject_to=bounds, least=_LEAST_MARGIN, then_least=cost)
    if best is None:
        return None
    return symmetric(best[P]), flow.value(best), np.zeros(Hd.T.shape) if a_d is None else jump.value(best)


def jump_gain(F: Matrix, E: Matrix, J: Matrix, Hd: Matrix, search: Search) -> tuple[Matrix, Matrix] | None:
    """P and Ld such that the flow of F contracts, and so does the flow map E followed by a jump."""
    unknowns = Unknowns()
    P = unknowns.symmetric(len(F))
    jump = _Gain(P, Hd, unknowns)
    inequalities = [-P @ F, jump_lmi(P, jump.Y, J @ E, jump.H @ E, 0.0)]
    price = _GAIN_PRICE * jump.size
    best = widest_margin(
        inequalities, [P], unknowns, search, subject_to=[jump.size_bound], least=_LEAST_MARGIN, penalty=price
    )
    return None if best is None else (best[P], jump.value(best))
