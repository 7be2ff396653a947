"""Each agent's observability decomposition, which makes the stacked gap map block triangular."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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


def unobserved_block(spec: SampledNetwork, parts: Sequence[Split]) -> tuple[Matrix, Matrix]:
    """A_u and the coupling N_u in z_u' = A_u z_u − γ N_u z_u(t_k) + (terms in z_o)."""
    V, W = block_diagonal(*(part.V_u for part in parts)), block_diagonal(*(part.W_u for part in parts))
    A_u = block_diagonal(*(part.W_u @ spec.plant.A @ part.V_u for part in parts))
    return A_u, W @ consensus(spec.adjacency, [part.projection for part in parts]) @ V
