"""The error e and the staleness θ = 𝒦 e + η, with 𝒦 = −K diag(Cᵢ) − γ ℒ ⊗ I. Agent i's events reset θᵢ to 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.arithmetic.enclosed import arranged
from ...kernel.clocks import Clock
from ...kernel.system import AtRest, ErrorSystem, Jump, Mode, Reset
from ...model.spec import shared_gaps
from ...numerics.linear import Matrix, block_diagonal
from ..network import enclosed_laplacian
from .spec import Gains, Gaps, IntermittentNetwork


@dataclass(frozen=True)
class Loop:
    """e' = A e − η and η' = H η for all agents together; an event sets ηᵢ = −(K e)ᵢ."""

    A: Any
    K: Any
    H: Any

    @property
    def between_events(self) -> Any:
        """The generator of (e, −η), and also of (x̂, η)."""
        return np.block([[self.A, np.eye(len(self.A))], [np.zeros(self.A.shape), self.H]])

    def generator(self, shift: Any = 0.0) -> Any:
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


def loop(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic) -> Loop:
    """The Kronecker products of plain numbers only copy entries."""
    lift, identity = arithmetic.lift, np.eye(len(spec.plant.A))
    consensus = arranged.kron(enclosed_laplacian(spec.adjacency, arithmetic), identity) * lift(-gains.gamma)
    return Loop(
        lift(np.kron(np.eye(len(spec.agents)), spec.plant.A)),
        arithmetic.minus_product(consensus, lift(output_gains(spec, gains)), lift(block_diagonal(*spec.sensors))),
        lift(np.kron(np.diag([gains.h.get(name, 0.0) for name in spec.agents]), identity)),
    )


def staleness(agent: int, count: int, size: int) -> slice:
    """The place of θᵢ in a z = (e, θ) of this size."""
    n = size // (2 * count)
    return slice((count + agent) * n, (count + agent + 1) * n)


def system_of(spec: IntermittentNetwork, closed: Loop, arithmetic: Arithmetic) -> ErrorSystem:
    """z = (e, θ), with a clock for each agent. At the start η = 0, so θ = 𝒦 e."""
    size, count = len(closed.A), len(spec.agents)
    return ErrorSystem(
        arithmetic,
        modes={None: Mode(closed.generator(), output=np.eye(size, 2 * size))},
        clocks=[Clock(name=name, gaps=gaps) for name, gaps in zip(spec.agents, spec.gaps, strict=True)],
        jumps=[Jump(name, Reset(staleness(i, count, 2 * size))) for i, name in enumerate(spec.agents)],
        start=AtRest(arranged.vstack([arithmetic.identity(size), closed.K])),
    )


def common_gaps(spec: IntermittentNetwork) -> Gaps:
    """The gaps that every agent's timer allows."""
    return shared_gaps(spec.gaps)
