"""The stacked error: e' = (I ⊗ A) e + 𝒦 e(t_k), with 𝒦 = −diag(Lᵢ Cᵢ) − γ diag(Mᵢ) (ℒ ⊗ I)."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...numerics.graphs import laplacian
from ...numerics.linear import Matrix, block_diagonal, with_held_input
from ...numerics.observability import unobservable_subspace
from ...proof.arithmetic import FLOAT, Arithmetic
from ...proof.gapmap import GapMap
from ..network import network_scales
from .spec import Gains, SampledNetwork


def hidden_bases(spec: SampledNetwork) -> list[Matrix]:
    """For each agent, an orthonormal basis of what it cannot observe."""
    scales, known = network_scales(spec, spec.timing.longest), dict[bytes, Matrix]()
    for C in spec.sensors:
        if C.tobytes() not in known:
            known[C.tobytes()] = unobservable_subspace(spec.plant.A, C, spec.timing.longest, scales)
    return [known[C.tobytes()] for C in spec.sensors]


def projections(spec: SampledNetwork, gains: Gains) -> list[Matrix]:
    given = gains.M or {}
    if given.keys() >= spec.agents.keys():
        return [given[name] for name in spec.agents]
    return [given.get(name, V @ V.T) for name, V in zip(spec.agents, hidden_bases(spec), strict=True)]


def local_gains(spec: SampledNetwork, gains: Gains) -> list[Matrix]:
    return [gains.L.get(name, np.zeros(C.T.shape)) for name, C in zip(spec.agents, spec.sensors, strict=True)]


def consensus(adjacency: Matrix, M: Sequence[Matrix]) -> Matrix:
    """diag(Mᵢ) (ℒ ⊗ I)."""
    return np.vstack([np.kron(row[None], projection) for row, projection in zip(laplacian(adjacency), M, strict=True)])


def feedback_matrix(spec: SampledNetwork, gains: Gains, arithmetic: Arithmetic = FLOAT) -> Matrix:
    lift, zero = arithmetic.lift, np.zeros(spec.plant.A.shape)
    pairs = zip(local_gains(spec, gains), spec.sensors, strict=True)
    own = block_diagonal(*(arithmetic.minus_product(lift(zero), lift(L), lift(C)) for L, C in pairs))
    K = own - consensus(lift(spec.adjacency), list(map(lift, projections(spec, gains)))) * lift(gains.gamma)
    if arithmetic.eps:
        _recompute(K, np.abs(K) < np.abs(own) / 4, spec, gains)
    return K


def _recompute(K: Matrix, cancelled: Matrix, spec: SampledNetwork, gains: Gains) -> None:
    """Forms exactly the entries in which Lᵢ Cᵢ and γ Mᵢ cancel, where rounding would go unseen by any margin."""
    if not cancelled.any():
        return
    n, L, C, M = len(spec.plant.A), local_gains(spec, gains), spec.sensors, projections(spec, gains)
    pull = [Fraction(gains.gamma) * sum(map(Fraction, row[row != 0])) for row in spec.adjacency]
    for row, column in zip(*np.nonzero(cancelled), strict=True):
        i, r, c = row // n, row % n, column % n
        injected = sum(Fraction(a) * Fraction(b) for a, b in zip(L[i][r], C[i][:, c], strict=True))
        K[row, column] = float(-injected - pull[i] * Fraction(M[i][r, c]))


def held_maps(A: Matrix, K: Matrix, gaps: Sequence[tuple[float, float]]) -> list[GapMap]:
    """exp(A v) + ∫₀ᵛ exp(A s) ds · K."""
    identity = np.eye(len(A))
    left, right = np.hstack([identity, 0 * identity]), np.vstack([identity, identity])
    generator = with_held_input(A, K)
    return [GapMap(left, generator, right, low, high, from_identity=True) for low, high in gaps]


def stacked_plant(spec: SampledNetwork) -> Matrix:
    return np.kron(np.eye(len(spec.agents)), spec.plant.A)


def gap_maps(spec: SampledNetwork, gains: Gains, arithmetic: Arithmetic = FLOAT) -> list[GapMap]:
    return held_maps(arithmetic.lift(stacked_plant(spec)), feedback_matrix(spec, gains, arithmetic), spec.timing.gaps)
