"""The stacked error: e' = (I ⊗ A) e + 𝒦 e(t_k), with 𝒦 = −diag(Lᵢ Cᵢ) − γ diag(Mᵢ) (ℒ ⊗ I)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.graphs import laplacian
from ...numerics.linear import Matrix, block_diagonal, with_held_input
from ...numerics.observability import unobservable_subspace
from ...proof.arithmetic import FLOAT, Arithmetic
from ...proof.graph import Graph
from ...proof.steps import GapMap, flow_map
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
    weights = laplacian(adjacency)
    return np.vstack([np.kron(weights[i : i + 1], projection) for i, projection in enumerate(M)])


def feedback_matrix(spec: SampledNetwork, gains: Gains, arithmetic: Arithmetic = FLOAT) -> Matrix:
    lift, zero = arithmetic.lift, np.zeros(spec.plant.A.shape)
    pairs = zip(local_gains(spec, gains), spec.sensors, strict=True)
    own = block_diagonal(*(arithmetic.minus_product(zero, L, C) for L, C in pairs))
    return own - consensus(lift(spec.adjacency), list(map(lift, projections(spec, gains)))) * lift(gains.gamma)


def held_maps(A: Matrix, K: Matrix, gaps: Sequence[tuple[float, float]]) -> list[GapMap]:
    """exp(A v) + ∫₀ᵛ exp(A s) ds · K."""
    identity = np.eye(len(A))
    left, right = np.hstack([identity, 0 * identity]), np.vstack([identity, identity])
    generator = with_held_input(A, K)
    return [GapMap(left, generator, right, low, high, from_identity=True, copies=2) for low, high in gaps]


def stacked_plant(spec: SampledNetwork) -> Matrix:
    return np.kron(np.eye(len(spec.agents)), spec.plant.A)


def gap_maps(spec: SampledNetwork, gains: Gains, arithmetic: Arithmetic = FLOAT) -> list[GapMap]:
    return held_maps(arithmetic.lift(stacked_plant(spec)), feedback_matrix(spec, gains, arithmetic), spec.timing.gaps)


def graph(spec: SampledNetwork, gains: Gains, arithmetic: Arithmetic) -> Graph:
    maps, longest = gap_maps(spec, gains, arithmetic), spec.timing.longest
    before_first_sample = flow_map(arithmetic.lift(stacked_plant(spec)), 0.0, longest)
    return Graph.loops(maps, [before_first_sample], [maps[0].on(0.0, longest)], before_first_sample)
