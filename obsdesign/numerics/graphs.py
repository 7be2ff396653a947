"""Weighted digraphs as adjacency matrices: entry (i, j) is the weight with which i hears j."""

from __future__ import annotations

import numpy as np

from .linear import Matrix, Vector


def laplacian(adjacency: Matrix) -> Matrix:
    return np.diag(adjacency.sum(axis=1)) - adjacency


def upstream(adjacency: Matrix) -> Matrix:
    """Entry (i, j) says whether a path, possibly empty, leads from j to i."""
    reach = (adjacency != 0) | np.eye(len(adjacency), dtype=bool)
    for _ in range(len(adjacency).bit_length()):
        reach = reach.astype(float) @ reach > 0
    return reach


def balancing_weights(adjacency: Matrix) -> Vector:
    """θ > 0 with θᵀ ℒ = 0 and smallest entry 1, for a strongly connected graph."""
    theta = np.abs(np.linalg.svd(laplacian(adjacency).T)[2][-1])
    return theta / theta.min()
