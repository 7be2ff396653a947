"""The stacked error: e' = (I ⊗ A) e + 𝒦 e(t_k), with 𝒦 = −diag(Lᵢ Cᵢ) − γ diag(Mᵢ) (ℒ ⊗ I)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.arithmetic.enclosed import Enclosed, arranged
from ...kernel.clocks import Clock
from ...kernel.gap_maps.graph import Graph
from ...kernel.gap_maps.steps import GapMap
from ...kernel.gap_maps.timings import GapMaps, graph_of
from ...kernel.rules import Range
from ...kernel.system import AtRest, ErrorSystem, Jump, Keep, Mode
from ...numerics.floats import FLOAT
from ...numerics.graphs import laplacian
from ...numerics.linear import Matrix
from ...numerics.observability import unobservable_subspace
from ..network import enclosed_laplacian, network_scales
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


def stacked_plant(spec: SampledNetwork) -> Matrix:
    return np.kron(np.eye(len(spec.agents)), spec.plant.A)


def feedback_matrix(spec: SampledNetwork, gains: Gains, arithmetic: Arithmetic) -> Enclosed:
    """𝒦."""
    zero = np.zeros(spec.plant.A.shape)
    pairs = zip(local_gains(spec, gains), spec.sensors, strict=True)
    own = arithmetic.block_diagonal(*(arithmetic.minus_product(zero, L, C) for L, C in pairs))
    weights = enclosed_laplacian(spec.adjacency, arithmetic)
    rows = [arranged.kron(weights[i : i + 1], arithmetic.lift(M)) for i, M in enumerate(projections(spec, gains))]
    return own - arranged.vstack(rows) * arithmetic.lift(gains.gamma)


def sample_and_hold(A: Enclosed, K: Enclosed, gaps: Sequence[Range], arithmetic: Arithmetic) -> ErrorSystem:
    """z = (e, e at the last sample), with e' = A e + K e(t_k). Until the first sample no correction is held."""
    identity, zero = np.eye(len(A)), np.zeros(A.shape)
    generator = arranged.block([[A, K], [zero, zero]])
    held = Mode(generator, output=np.hstack([identity, zero]), entry=np.vstack([identity, identity]))
    clock = Clock(name="sample", gaps=gaps)
    return ErrorSystem(arithmetic, {None: held}, [clock], [Jump(clock.name, Keep())], AtRest(waiting=Mode(A)))


def error_system(spec: SampledNetwork, gains: Gains, arithmetic: Arithmetic) -> ErrorSystem:
    A = arithmetic.lift(stacked_plant(spec))  # its entries are copied, not computed
    return sample_and_hold(A, feedback_matrix(spec, gains, arithmetic), spec.timing.gaps, arithmetic)


def graph(spec: SampledNetwork, gains: Gains, arithmetic: Arithmetic) -> Graph:
    return graph_of(error_system(spec, gains, arithmetic))


def held_maps(A: Matrix, K: Matrix, gaps: Sequence[Range]) -> list[GapMap]:
    """exp(A v) + ∫₀ᵛ exp(A s) ds · K, in floating point."""
    return GapMaps(sample_and_hold(FLOAT.lift(A), FLOAT.lift(K), gaps, FLOAT)).jumping(gaps)


def gap_maps(spec: SampledNetwork, gains: Gains) -> list[GapMap]:
    """In floating point."""
    return GapMaps(error_system(spec, gains, FLOAT)).jumping(spec.timing.gaps)
