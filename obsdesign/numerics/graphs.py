"""Weighted digraphs as adjacency matrices: entry (i, j) is the weight with which i hears j."""

from __future__ import annotations

import numpy as np

from ..kernel.arithmetic.patterns import upstream
from .linear import Matrix, Vector


def laplacian(adjacency: Matrix) -> Matrix:
    return np.diag(adjacency @ np.ones(len(adjacency))) - adjacency


def components(adjacency: Matrix) -> list[Vector]:
    """The strongly connected sets of nodes. A matrix has the eigenvalues of its blocks on them."""
    reach = upstream(adjacency)
    first = (reach & reach.T).argmax(axis=1)
    return [np.flatnonzero(first == node) for node in np.unique(first)]


def balancing_weights(adjacency: Matrix) -> Vector:
    """θ > 0 with θᵀ ℒ = 0 and smallest entry 1, for a strongly connected graph."""
    theta = np.abs(np.linalg.svd(laplacian(adjacency).T)[2][-1])
    return theta / theta.min()
