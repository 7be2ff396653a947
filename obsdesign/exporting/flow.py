"""exp(G t) z prepared for generated code: G cut into independent blocks, each with a ladder of exponentials.

A step t is a whole number of ticks and a rest. The rest takes a short Taylor series on the vector; each binary digit
of the count takes one rung, exp(G · tick · 2^k). So stiffness costs its logarithm, and the stack holds only vectors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix, Vector
from ..numerics.steps import Powers

REACH = 16  # time scales that the top rung spans
_HIGHEST_POWER = 8


def tick_for(speed: float, longest: float) -> float:
    """The largest power of two, up to `longest`, on which a generator of norm `speed` has a norm of at most 1/4."""
    return math.ldexp(0.5, math.frexp(min(0.25 / speed, longest))[1])


@dataclass(frozen=True, eq=False)
class Block:
    """z[positions] moves by itself under `G`. Only the first `moving` entries change: the others are held inputs."""

    positions: Vector
    G: Matrix
    moving: int

    def tick(self, longest: float) -> float:
        """A power of two, at most `longest`, for which the series suffices whatever the units of the states."""
        speed = np.linalg.norm(scipy.linalg.matrix_balance(self.G, permute=False)[0], 1)
        return tick_for(float(speed), longest)

    def ladder(self, tick: float, reach: float, largest: float, *, stepped: bool = False) -> list[Matrix]:
        """The moving rows of exp(G · tick · 2^k), until a rung spans `reach` or the next would pass `largest`.

        If `stepped`, G is the change in one step, and times count steps.
        """
        flow = Powers(np.eye(len(self.G)) + self.G, 1.0) if stepped else Flow(self.G)
        rungs = [flow(tick)]
        while tick < reach and np.abs(rung := flow(tick := 2 * tick)).max() < largest:
            rungs.append(rung)
        return [rung[: self.moving] for rung in rungs]


def blocks(G: Matrix) -> list[Block]:
    count, part = connected_components(G != 0, directed=False)
    moves, found = G.any(axis=1), []
    for members in (part == k for k in range(count)):
        if moving := int((members & moves).sum()):
            positions = np.concatenate([np.flatnonzero(members & moves), np.flatnonzero(members & ~moves)])
            found.append(Block(positions, G[np.ix_(positions, positions)], moving))
    return found


def nilpotent_terms(G: Matrix) -> list[Matrix] | None:
    """Gᵏ / k! up to the last that is not 0, if the places of G's zeros make the series end soon."""
    terms, pattern = [np.eye(len(G))], G != 0
    while pattern.any():
        if len(terms) > _HIGHEST_POWER:
            return None
        terms, pattern = [*terms, terms[-1] @ G / len(terms)], (pattern.astype(float) @ (G != 0)) > 0
    return terms
