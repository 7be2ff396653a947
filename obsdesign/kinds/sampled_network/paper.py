"""Algorithm 1 of Wang, Pan and Guay: closed-form bounds on γ and on the gap. No verdict rests on them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernel.arithmetic.patterns import upstream
from ...numerics.continuous import h_infinity, riccati_gain
from ...numerics.graphs import balancing_weights, laplacian
from ...numerics.linear import Matrix, Vector, block_diagonal, norm
from ...numerics.search import GiveUp
from .decomposition import Split, splits
from .dynamics import local_gains
from .spec import Gains, SampledNetwork


def tau_1(chi: float, kappa: float) -> float:
    """Equation (11): the gap that an agent's own observer bears."""
    if chi == math.inf or chi == 0 or kappa == 0:
        return 0.0 if chi == math.inf else math.inf
    r = math.sqrt(abs(chi**2 / kappa**2 - 1))
    return 1 / kappa if r == 0 else (math.atan(r) if chi > kappa else math.atanh(min(r, 1 - 1e-16))) / (kappa * r)


def _local_figures(A: Matrix, C: Matrix, L: Matrix, part: Split) -> tuple[float, float]:
    """χᵢ and κᵢ."""
    if not part.V_o.shape[1]:
        return 0.0, 0.0
    injection = part.W_o @ L @ C @ part.V_o
    closed = part.W_o @ A @ part.V_o - injection
    return h_infinity(closed, injection, closed), norm(injection)


@dataclass(frozen=True)
class _Consensus:
    theta: Vector
    smallest: float
    largest: float
    drift: float
    spread: float

    @classmethod
    def of(cls, spec: SampledNetwork, parts: list[Split]) -> _Consensus:
        if not upstream(spec.adjacency).all():
            raise GiveUp("the paper's method needs a strongly connected graph")
        theta, Lap = balancing_weights(spec.adjacency), laplacian(spec.adjacency)
        V, mirror = block_diagonal(*(part.V_u for part in parts)), theta[:, None] * Lap + Lap.T * theta
        values = np.linalg.eigvalsh(V.T @ np.kron(mirror, np.eye(len(spec.plant.A))) @ V) if V.size else np.ones(1)
        if values[0] <= 1e-12 * values[-1]:
            raise GiveUp("the paper's method needs a jointly observable network")
        drift = max(norm(part.W_u @ spec.plant.A @ part.V_u) for part in parts)
        return cls(theta, float(values[0]), float(values[-1]), drift, norm(Lap) if V.size else 0.0)

    @property
    def gamma_max(self) -> float:
        return float(2 * self.theta.max() * self.drift / self.smallest)

    def tau_0(self, gamma: float) -> float:
        """c₁ / c₂ of (7) and (8)."""
        if not self.spread:
            return math.inf
        c1 = gamma * self.smallest / self.theta.max() - 2 * self.drift
        c2 = (self.drift + gamma * self.spread) * gamma * self.largest / self.theta.min()
        return float(c1 / c2) if c1 > 0 else 0.0


def bounds(spec: SampledNetwork, gains: Gains) -> dict[str, Any]:
    parts = splits(spec)
    network = _Consensus.of(spec, parts)
    agents = zip(spec.sensors, local_gains(spec, gains), parts, strict=True)
    chi, kappa = map(max, zip(*(_local_figures(spec.plant.A, *agent) for agent in agents), strict=True))
    return {
        "theta": network.theta.tolist(),
        "gamma_max": network.gamma_max,
        "chi": chi,
        "kappa": kappa,
        "tau_0": network.tau_0(gains.gamma),
        "tau_1": tau_1(chi, kappa),
        "h_max": min(network.tau_0(gains.gamma), tau_1(chi, kappa)),
    }


def design(spec: SampledNetwork, rate: float) -> Gains:
    """γ = 2 γ_max, as in the paper's example, and for each agent the Riccati gain with the longest τ₁."""
    parts, A, longest = splits(spec), spec.plant.A, spec.timing.longest
    network, L = _Consensus.of(spec, parts), {}
    gamma = max(2 * network.gamma_max, network.gamma_max + 3 * rate * network.theta.max() / network.smallest)
    for name, C, part in zip(spec.agents, spec.sensors, parts, strict=True):
        if part.V_o.shape[1]:
            speeds = np.geomspace(1e-3, 1, 7) / longest
            designs = (riccati_gain(part.W_o @ A @ part.V_o, C @ part.V_o, 1.5 * rate, speed) for speed in speeds)
            if not (choices := [part.V_o @ found[0] for found in designs if found]):
                raise GiveUp(f"no Riccati gain was found for agent `{name}`")
            L[name] = choices[int(np.argmax([tau_1(*_local_figures(A, C, gain, part)) for gain in choices]))]
    return Gains(gamma=gamma if network.spread else 0.0, L=L)
