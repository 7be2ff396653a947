"""Each agent's observability decomposition, which makes the stacked gap map block triangular."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...numerics.linear import Matrix, Vector, block_diagonal
from ...numerics.observability import aligned_basis, complement
from .dynamics import consensus, hidden_bases
from .spec import SampledNetwork


@dataclass(frozen=True)
class Split:
    """e = V_o z_o + V_u z_u, with z_o = W_o e what the agent observes and z_u = W_u e the rest."""

    V_o: Matrix
    V_u: Matrix
    W_o: Matrix
    W_u: Matrix

    @property
    def projection(self) -> Matrix:
        return self.V_u @ self.W_u


def splits(spec: SampledNetwork, scales: Vector | None = None) -> list[Split]:
    """Orthogonal in the coordinates x / scales; in the user's own if there are none."""
    column = np.ones((len(spec.plant.A), 1)) if scales is None else scales[:, None]
    bases = [aligned_basis(hidden / column) for hidden in hidden_bases(spec)]
    pairs = [(complement(hidden), hidden) for hidden in bases]
    return [Split(seen * column, hidden * column, (seen / column).T, (hidden / column).T) for seen, hidden in pairs]


def modal_split(A: Matrix, part: Split) -> Split:
    """The split along an A-invariant complement, which no choice of basis affects; `part` if there is none."""
    if not (part.V_o.size and part.V_u.size):
        return part
    A_u, A_o, A_r = part.W_u @ A @ part.V_u, part.W_o @ A @ part.V_o, part.W_u @ A @ part.V_o
    u, o = np.linalg.eigvals(A_u), np.linalg.eigvals(A_o)
    if not np.abs(u[:, None] - o).min() > 1e-3 * np.abs([*u, *o]).max():
        return part
    X = scipy.linalg.solve_sylvester(A_u, -A_o, -A_r)
    return Split(part.V_o + part.V_u @ X, part.V_u, part.W_o, part.W_u - X @ part.W_o)


def unobserved_block(spec: SampledNetwork, parts: Sequence[Split], M: Sequence[Matrix]) -> tuple[Matrix, Matrix]:
    """A_u and the coupling N_u in z_u' = A_u z_u − γ N_u z_u(t_k) + (terms in z_o)."""
    V, W = block_diagonal(*(part.V_u for part in parts)), block_diagonal(*(part.W_u for part in parts))
    A_u = block_diagonal(*(part.W_u @ spec.plant.A @ part.V_u for part in parts))
    return A_u, W @ consensus(spec.adjacency, M) @ V


def stays_hidden(part: Split, M: Matrix) -> bool:
    """Whether the consensus leaves alone what the agent observes, as the triangular form needs."""
    return bool(np.abs(part.W_o @ M).max(initial=0.0) <= 1e-8 * np.abs(M).max())
