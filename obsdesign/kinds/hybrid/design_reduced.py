"""Remark 5: Q from the reduced LMI (41), and then the gains from (33) with that Q. Both are solved on a grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from ...numerics.floats import evaluated, flow_within
from ...numerics.linear import Matrix, norm, symmetric
from ...numerics.lmi import Affine, Unknowns, block_matrix, minimise, proposer, spectral_bound
from ...numerics.scaling import unit_rows
from ...numerics.search import Aim, GiveUp, Search
from ...synthesis.convex import widest_margin
from ...synthesis.problem import Piece, Point
from ...synthesis.rates import rising_rates

_GRID = 16  # flow lengths in all; the judge checks those in between
Sample = tuple[float, Matrix, Matrix]  # τ, J_no(τ) and H_d,ext(τ)


def reduced_lmi(Q: Affine, J_no: Matrix, H_ext: Matrix) -> Affine:
    """(41): J_no shrinks whatever the extended output does not see."""
    unseen = scipy.linalg.null_space(unit_rows(H_ext))
    if not unseen.size:
        return Q
    after = Q @ J_no @ unseen
    return block_matrix([[unseen.T @ Q @ unseen, after.T], [after, Q]])


def reduced_norm(samples: Sequence[Sample], rate: float, search: Search) -> Matrix | None:
    unknowns = Unknowns()
    Q = unknowns.symmetric(len(samples[0][1]))
    best = widest_margin([reduced_lmi(Q, J * math.exp(rate * gap), H) for gap, J, H in samples], [Q], unknowns, search)
    return None if best is None else symmetric(best[Q])


def _point(samples: Sequence[Sample], rate: float, search: Search) -> Point | None:
    """With the gains that make (33) hold best for the Q of (41), if they reach the rate."""
    if (Q := reduced_norm(samples, rate, search)) is None:
        return None
    R = scipy.linalg.cholesky(Q)
    back = np.linalg.inv(R)
    unknowns = Unknowns()
    L = unknowns.matrix(*samples[0][2].T.shape)
    size = unknowns.number()
    bounds = [spectral_bound(R @ (J - L @ H) @ back * math.exp(rate * gap), size) for gap, J, H in samples]
    if not (best := minimise(size, bounds, unknowns, search)) or best.objective >= 1:
        return None
    reached = min(-math.log(max(norm(R @ (J - best[L] @ H) @ back), 1e-3)) / gap for gap, J, H in samples if gap)
    return Point(best[L], R, max(rate, reached), proposer(search, "reduced LMI"))


def points(pieces: Sequence[Piece], aim: Aim, search: Search) -> Iterator[Point]:
    maps, count = [piece.open_loop for piece in pieces], max(2, _GRID // len(pieces))
    if not len(pieces[0].out):
        raise GiveUp("the reduced LMI needs an output. Drop `lmi: reduced`")
    samples = [
        (gap, evaluated(M, gap), piece.out @ flow_within(M)(gap))
        for piece, M in zip(pieces, maps, strict=True)
        for gap in np.unique(np.linspace(M.low, M.high, count)).tolist()
    ]
    for _, point in rising_rates(lambda rate: _point(samples, rate, search), aim, maps[-1].high, search):
        yield point
