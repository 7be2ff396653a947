"""Norms for the modes with no solver: coordinates that suit a faintly seen mode, and weights that join the norms."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, abscissa, norm, symmetric
from ...numerics.scaling import row_sizes, unit_rows
from ...synthesis.seeds import lyapunov_matrix

_FAINT = 1e-3  # an output that shows less of a motion than this needs a gain to match
_UNSEEN = 1e-13  # of the size of A: less is rounding
_WIDEST_NORM = 5e7  # the condition of R at which rounding P = RᵀR begins to spoil its least eigenvalue
_EXACT_NORM = 1e5  # from this condition on, the gains are so large that their rounding shows in the flow
_ROOM = 5e-4  # for the widths of the prover's enclosures


class Frame(NamedTuple):
    """Coordinates z = T x for one mode, and the rate of the slowest motion that its gain leaves alone."""

    T: Matrix
    inverse: Matrix
    hidden: float


def graded_frame(A: Matrix, C: Matrix, spared_rate: float) -> Frame:
    """The observability staircase, with each step scaled by how strongly the outputs show it.

    The faint steps are left alone, and unscaled, if they decay faster than `spared_rate` by themselves.
    """
    n, noise = len(A), _UNSEEN * max(1.0, norm(A))
    rows, strengths, pending = np.zeros((0, n)), list[float](), [(row, 1.0) for row in C]
    while pending and len(rows) < n:
        rests = [row - row @ rows.T @ rows for row, _ in pending]
        sizes = [float(np.linalg.norm(rest)) for rest in rests]
        shown = [
            parent * min(size, 1.0) if size > noise else 0.0 for (_, parent), size in zip(pending, sizes, strict=True)
        ]
        if not (strength := shown[best := int(np.argmax(shown))]):
            break
        row = rests[best] - rests[best] @ rows.T @ rows  # once more, as the first projection cancelled
        rows = np.vstack([rows, row / np.linalg.norm(row)])
        pending[best] = rows[-1] @ A, strength
        strengths.append(strength)
    Q = np.vstack([rows, scipy.linalg.null_space(rows).T]) if len(rows) else np.eye(n)

    def decay_beyond(count: int) -> float:
        return -abscissa(Q[count:] @ A @ Q[count:].T) if count < n else math.inf

    clear = sum(strength > _FAINT for strength in strengths)
    seen = next((k for k in range(clear, len(rows)) if decay_beyond(k) > spared_rate), len(rows))
    scales = np.array([*strengths[:seen], *[min(strengths[:seen], default=1.0)] * (n - seen)])
    return Frame(scales[:, None] * Q, Q.T / scales, decay_beyond(seen))


class Norm(NamedTuple):
    """|x| = |R x|. After the shortest stay, the unit ball is the image of the Euclidean one under `reach`."""

    R: Matrix
    reach: Matrix
    condition: float  # of R, in the best units

    @property
    def P(self) -> Matrix:
        return symmetric(self.R.T @ self.R)

    @property
    def survives_rounding(self) -> bool:
        """Whether P, once stored in doubles, still stands for this norm."""
        return self.condition < _WIDEST_NORM

    @property
    def room(self) -> float:
        """The factor by which rounding the gains and P may change what is computed with this norm."""
        return 1 + min(1.0, _ROOM + (self.condition / _EXACT_NORM) ** 2)


def lyapunov_norm(F: Matrix, frame: Frame, dwell: float) -> Norm | None:
    """A norm in which z' = F z keeps half its rate of decay, with P ⪰ I; None if it does not decay."""
    if not (margin := -abscissa(F)) > 0:
        return None
    try:
        R = scipy.linalg.cholesky(lyapunov_matrix(F, margin / 2))
    except (np.linalg.LinAlgError, ValueError):
        return None
    back = scipy.linalg.solve_triangular(R, np.eye(len(R)))
    stay, R, back = Flow(R @ F @ back)(dwell), R @ frame.T, frame.inverse @ back
    return Norm(R * norm(back), back @ stay / norm(back), float(np.linalg.cond(unit_rows(R.T))))


def contracting_gain(A: Matrix, C: Matrix, rate: float) -> Matrix:
    """L that makes He(A − L C) + 2·rate negative on the rows of C, and leaves it as it is on their kernel."""
    S, back = symmetric(A) + rate * np.eye(len(A)), np.linalg.pinv(unit_rows(C)) / row_sizes(C)
    return (2 * S - back @ C @ S + (norm(S) or rate) * np.eye(len(A))) @ back


def switch_factors(norms: Mapping[str, Norm], switches: Sequence[tuple[str, str]]) -> dict[tuple[str, str], float]:
    """What the shortest stay and then the switch can do to the norm."""
    return {(i, j): norms[i].room * norms[j].room * norm(norms[j].R @ norms[i].reach) for i, j in switches if i != j}


def weighted(norms: Mapping[str, Norm], factors: Mapping[tuple[str, str], float]) -> dict[str, Matrix] | None:
    """The matrices wᵢ² Pᵢ for the least weights wᵢ ≥ 1 with wᵢ ≥ factorᵢⱼ wⱼ, so that one stay can pay for another.

    They exist unless the factors along some cycle multiply to more than 1 (Bellman and Ford).
    """
    index = {name: k for k, name in enumerate(norms)}
    sources, targets = (np.array([index[pair[end]] for pair in factors], dtype=int) for end in (0, 1))
    costs, logs = np.log(np.maximum(list(factors.values()), np.finfo(float).tiny)), np.zeros(len(norms))
    for _ in range(len(norms) + 1):
        if ((needed := costs + logs[targets]) <= logs[sources]).all():
            P = {name: norms[name].P * np.exp(2 * logs[k]) for name, k in index.items()}
            return P if all(np.isfinite(M).all() for M in P.values()) else None
        np.maximum.at(logs, sources, needed)
    return None
