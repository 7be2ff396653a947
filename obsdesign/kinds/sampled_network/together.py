"""Gains for the network as one: from the central Riccati equation, then by descent on every Lᵢ, every Mᵢ and P."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...kernel.gap_maps.steps import GapMap
from ...numerics.exponential import Flow
from ...numerics.floats import FLOAT
from ...numerics.graphs import laplacian
from ...numerics.linear import Matrix, block_diagonal, spectral_radius, with_held_input
from ...numerics.scaling import rescaled
from ...numerics.search import Aim, Search
from ...synthesis.descent import WORST_CONDITION, descend
from ...synthesis.problem import Piece, Point, Problem
from ...synthesis.seeds import lyapunov_seeds
from ..central import NAME, Central, SharedGain
from ..network import network_scales
from .overshoot import SMALL
from .spec import Gains, SampledNetwork

_SPARE = 1.25  # times the rate, at constant gaps, leaves room for a certificate with a small overshoot
_LEAST_RATE = 0.02  # over the longest gap: the shift of the Riccati equation where no rate is required


def held_pieces(A: Matrix, out: Matrix, gaps: list[tuple[float, float]]) -> list[Piece]:
    """exp(A v) − ∫₀ᵛ exp(A s) ds · L · out, with L to be found."""
    identity, zero, longest = np.eye(len(A)), np.zeros(A.shape), gaps[-1][1]
    left, into = np.hstack([identity, zero]), np.vstack([zero, identity])
    generator = with_held_input(A, identity / longest)
    held = GapMap(FLOAT.lift(left), FLOAT.lift(generator), FLOAT.lift(left.T), 0.0, 0.0, from_identity=True, copies=2)
    return [Piece(held.on(*own), out, into * longest) for own in gaps]


class Together:
    """The seed, and its `rate` at a few constant gaps.

    Mᵢ starts as I over the sum of agent i's weights, relative to the largest: a hub then does not hold back the rest.
    """

    def __init__(self, spec: SampledNetwork, aim: Aim, search: Search) -> None:
        self.spec, self.aim, self.search = spec, aim, search
        self.time, self.n, self.count = spec.timing.longest, len(spec.plant.A), len(spec.agents)
        self.scales, sums = network_scales(spec, self.time), spec.adjacency.sum(axis=1)
        self.shares = np.divide(sums.max(), sums, out=np.ones(self.count), where=sums > 0)
        self.plant = rescaled(spec.plant.A, self.scales) * self.time
        self.sensors, self.adjacency = [C * self.scales for C in spec.sensors], self.shares[:, None] * spec.adjacency
        flow, self.small = Flow(with_held_input(self.plant, np.eye(self.n))), self.n * self.count <= SMALL
        gaps = np.linspace(1, max(spec.timing.interval[0] / self.time, 0.01), 3 if self.small else 1)
        self.flows = [(gap, *np.hsplit(flow(gap)[: self.n], 2)) for gap in gaps]
        central, rate = (
            Central(self.plant, self.sensors, self.adjacency, np.eye(self.count, dtype=bool)),
            aim.rate * self.time,
        )
        enough = -math.inf if aim.fastest else -_SPARE * (rate or _LEAST_RATE)
        self.seed, growth = central.tuned(rate or _LEAST_RATE, self._growth, enough, 6, search)
        self.rate = -growth / self.time

    def _growth(self, gains: SharedGain) -> float:
        K = gains.K @ block_diagonal(*self.sensors)
        K, each = K + gains.gamma * np.kron(laplacian(self.adjacency), np.eye(self.n)), np.eye(self.count)
        maps = ((gap, np.kron(each, E) - np.kron(each, G) @ K) for gap, E, G in self.flows)
        return max(math.log(spectral_radius(M) + 1e-300) / gap for gap, M in maps)

    @property
    def gains(self) -> Gains:
        rows = zip(np.vsplit(self.seed.K, self.count), self.spec.output_slices, strict=True)
        L = [self.scales[:, None] * row[:, own] / self.time for row, own in rows]
        return self._named(L, [share * np.eye(self.n) for share in self.shares])

    def _named(self, L: list[Matrix], M: list[Matrix]) -> Gains:
        own = {name: gain for name, gain in zip(self.spec.agents, L, strict=True) if gain.size}
        return Gains(gamma=self.seed.gamma / self.time, L=own, M=dict(zip(self.spec.agents, M, strict=True)))

    def descended(self) -> Iterator[tuple[Gains, Point]]:
        """𝒦 = −[diag(Lᵢ), diag(Mᵢ)] · [diag(Cᵢ); γ ℒ ⊗ I] is one gain with forced zeros."""
        spec, n, seed = self.spec, self.n, self.gains
        blocks = [[seed.L.get(name, np.zeros((n, 0))) for name in spec.agents], list((seed.M or {}).values())]
        start = np.hstack([block_diagonal(*row) for row in blocks])
        free = np.hstack([block_diagonal(*(np.ones(block.shape) for block in row)) for row in blocks]) > 0
        out = np.vstack([block_diagonal(*spec.sensors), seed.gamma * np.kron(laplacian(spec.adjacency), np.eye(n))])
        used, scales = out.any(axis=1), np.tile(self.scales, self.count)
        pieces = held_pieces(np.kron(np.eye(self.count), spec.plant.A), out[used], spec.timing.gaps)
        problem = Problem(pieces, scales, free[:, used])
        seeds = lyapunov_seeds(problem, start[:, used] * np.outer(1 / scales, problem.output_sizes), self.aim.rate)
        if not (usable := [seed for seed in seeds if seed.condition < WORST_CONDITION]):
            return
        first = max(usable, key=lambda seed: seed.rate)
        for point in descend(problem, first, self.aim, self.search, problem.grid(3), 40)[:-3:-1]:
            point = problem.in_user_units(point)
            start[:, used] = point.L
            rows = list(zip(np.vsplit(start.copy(), self.count), np.vsplit(free, self.count), strict=True))
            own = [row[:, mask[0]] for row, mask in rows]
            gains = self._named([row[:, :-n] for row in own], [row[:, -n:] for row in own])
            yield gains, replace(point, L=np.zeros((len(scales), 0)), proposed_by=f"{NAME}; first-order descent")
