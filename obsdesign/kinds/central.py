"""A proposer for both network kinds: one Riccati equation for all sensors, whose gain the agents share out.

With a fast consensus, all estimates move as their mean Σ θᵢ x̂ᵢ, where θᵀ ℒ = 0 and Σ θᵢ = 1. So Lᵢ = P Cᵢᵀ / θᵢ makes
that mean the central observer. On an undirected graph this is Lᵢ = N P Cᵢᵀ. No agent has to observe anything alone.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..kernel.arithmetic.patterns import upstream
from ..numerics.continuous import riccati_gain
from ..numerics.graphs import balancing_weights, components, laplacian
from ..numerics.linear import Matrix, spectral_radius
from ..numerics.observability import complement, unobservable_subspace
from ..numerics.search import Search
from ..search.cycles import climb

NAME = "central Riccati equation"
_SHIFTS = (1.02, 3.0)  # of the rate, in the Riccati equation; the consensus costs some of it
_SPEEDS = (1e-4, 1.0)  # of a measured integrator, times the longest gap
_PULLS = (0.05, 2.0)  # γ λmax T: at 2 the held consensus of integrators diverges
_FLATTEST = 1e-4  # least eigenvalue of P over its largest: fast modes would otherwise rule the norm
_FIRST_SHIFT, _FIRST_PULL = 1.5, 0.8


@dataclass(frozen=True)
class SharedGain:
    """The gain from all outputs to all estimates, the consensus gain, and for each agent a factor of P⁻¹."""

    K: Matrix
    gamma: float
    norms: Matrix


class Central:
    """For a plant in balanced units, with the longest gap as the unit of time.

    `hears[i, k]` says whether agent i may use the outputs of agent k. Those that do share that sensor's gain.
    """

    def __init__(self, A: Matrix, sensors: Sequence[Matrix], adjacency: Matrix, hears: Matrix) -> None:
        self.A, self.C, self.groups = A, np.vstack(sensors), []
        self.count, self.largest = len(sensors), spectral_radius(laplacian(adjacency)) or math.inf
        owners, reach = np.repeat(np.arange(self.count), list(map(len, sensors))), upstream(adjacency)
        # Each strongly connected group takes its columns of the gain for all the sensors that reach it.
        for group in components(adjacency):
            theta, heard = balancing_weights(adjacency[np.ix_(group, group)]), hears[group][:, owners]
            if heard.any():
                rows = reach[group[0]][owners]
                shares = heard / np.where(heard.any(axis=0), theta @ heard / theta.sum(), 1.0)
                seen = complement(unobservable_subspace(A, self.C[rows], 1.0, np.ones(len(A))))
                self.groups.append((group, rows, shares, seen))

    def gains(self, rate: float, speed: float, pull: float) -> SharedGain:
        n = len(self.A)
        K, norms = np.zeros((self.count, n, len(self.C))), np.tile(np.eye(n), (self.count, 1, 1))
        for group, rows, shares, V in self.groups:
            if V.size and (found := riccati_gain(V.T @ self.A @ V, self.C[rows] @ V, rate, speed)):
                L, (values, vectors) = np.zeros(self.C.T.shape), np.linalg.eigh(found[1])
                L[:, rows], axes = V @ found[0], V @ vectors
                sizes = np.maximum(values / values[-1], _FLATTEST) ** -0.5
                K[group] = L * shares[:, None, :]
                norms[group] += axes * (sizes / math.sqrt(sizes[0]) - 1) @ axes.T
        return SharedGain(K.reshape(self.count * n, -1), pull / self.largest, norms)

    def tuned(
        self, rate: float, cost: Callable[[SharedGain], float], enough: float, rounds: int, search: Search
    ) -> tuple[SharedGain, float]:
        """The gains of least cost over shift, speed and γ, or the first whose cost is below `enough`."""
        known: dict[tuple[float, ...], float] = {}

        def made(x: Sequence[float]) -> SharedGain:
            return self.gains(x[0] * rate, math.exp(x[1]), x[2])

        def priced(x: Sequence[float]) -> float:
            if tuple(x) not in known:
                if known and (min(known.values()) < enough or search.expired):
                    return math.inf
                known[tuple(x)] = cost(made(x))
            return known[tuple(x)]

        search.report(f"tuning the gains of the {NAME}")
        speeds = np.log(np.clip(rate * np.array([1.0, 5.0, 0.2]), *_SPEEDS))
        starts = [[_FIRST_SHIFT, speed, _FIRST_PULL] for speed in itertools.chain(speeds, [math.log(0.2)])]
        bounds = [_SHIFTS, (math.log(_SPEEDS[0]), math.log(_SPEEDS[1])), _PULLS]
        best, lowest = climb(min(starts, key=priced), bounds, priced, rounds, search)
        return made(best), lowest
