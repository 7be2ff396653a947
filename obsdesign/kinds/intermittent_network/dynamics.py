"""The error e and the staleness θ = 𝒦 e + η, with 𝒦 = −K diag(Cᵢ) − γ ℒ ⊗ I. Agent i's events reset θᵢ to 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...model.spec import shared_gaps
from ...numerics.graphs import laplacian
from ...numerics.linear import Matrix, block_diagonal
from ...proof.arithmetic import FLOAT, Arithmetic
from .spec import Gains, Gaps, IntermittentNetwork


@dataclass(frozen=True)
class Loop:
    """e' = A e − η and η' = H η for all agents together; an event sets ηᵢ = −(K e)ᵢ."""

    A: Matrix
    K: Matrix
    H: Matrix

    @property
    def between_events(self) -> Matrix:
        """The generator of (e, −η), and also of (x̂, η)."""
        return np.block([[self.A, np.eye(len(self.A))], [np.zeros(self.A.shape), self.H]])

    def generator(self, shift: Matrix) -> Matrix:
        """That of (e, θ), with `shift` = rate·I added to both diagonal blocks."""
        closed = self.A + self.K
        return np.block(
            [[closed + shift, -np.eye(len(closed))], [self.K @ closed - self.H @ self.K, self.H - self.K + shift]]
        )


def output_gains(spec: IntermittentNetwork, gains: Gains) -> Matrix:
    """All Kᵢₖ as one matrix, from all outputs to all estimates."""
    n, outputs = len(spec.plant.A), dict(zip(spec.agents, spec.output_slices, strict=True))
    K = np.zeros((n * len(spec.agents), len(spec.output_names)))
    for i, receiver in enumerate(spec.agents):
        for sender, gain in gains.K.get(receiver, {}).items():
            K[i * n : (i + 1) * n, outputs[sender]] = gain
    return K


def loop(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic = FLOAT) -> Loop:
    lift, identity = arithmetic.lift, np.eye(len(spec.plant.A))
    consensus = np.kron(laplacian(lift(spec.adjacency)), identity) * lift(-gains.gamma)
    return Loop(
        lift(np.kron(np.eye(len(spec.agents)), spec.plant.A)),
        arithmetic.minus_product(consensus, lift(output_gains(spec, gains)), lift(block_diagonal(*spec.sensors))),
        lift(np.kron(np.diag([gains.h.get(name, 0.0) for name in spec.agents]), identity)),
    )


def common_gaps(spec: IntermittentNetwork) -> Gaps:
    """The gaps that every agent's timer allows."""
    return shared_gaps(spec.gaps)
