"""Finite sets of matrices that stand in for exp(G v) over an interval of gaps."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix, least_squares
from ..numerics.observability import eigenvalue_clusters
from .problem import Move, Problem

GRID_POINTS = 20
MOST_VERTICES = 600


@dataclass(frozen=True)
class Sample:
    """`flow` stands for exp(rate·v) exp(G v) near the gap of `step`."""

    step: Move
    flow: Matrix


class Adaptive:
    """The ends of the interval, and then the gaps at which proposals turned out worst."""

    def __init__(self, problem: Problem, steps: list[Move]) -> None:
        self.problem, self.steps = problem, steps

    def samples(self, rate: float) -> list[Sample]:
        pieces = self.problem.pieces
        return [Sample((i, gap), math.exp(rate * gap) * pieces[i].flow(gap)) for i, gap in self.steps]

    def tighten(self, worst: list[Move]) -> bool:
        """Reacts to gaps at which a solution fails; whether solving again can help."""
        fresh = [step for step in worst if step not in self.steps]
        self.steps += fresh
        return bool(fresh)

    def loosen(self) -> bool:
        """Reacts to an infeasible program; whether solving again can help."""
        return False


class Grid(Adaptive):
    def __init__(self, problem: Problem, steps: list[Move]) -> None:
        super().__init__(problem, problem.grid(GRID_POINTS))

    def tighten(self, worst: list[Move]) -> bool:
        return False


class Polytopic(Adaptive):
    """exp(G v) = Σ fₖ(v) Rₖ with the residues Rₖ; the vertices are the corners of the box that holds f(v).

    The interval is cut into more boxes when one is too coarse.
    """

    def __init__(self, problem: Problem, steps: list[Move]) -> None:
        super().__init__(problem, steps)
        self.boxes = 1

    @property
    def vertex_count(self) -> int:
        return int(self.boxes * len(self.problem.pieces) * 2 ** len(self.problem.inner))

    def samples(self, rate: float) -> list[Sample]:
        samples = []
        for index, piece in enumerate(self.problem.pieces):
            G = piece.generator + rate * np.eye(len(piece.generator))
            for low, high in itertools.pairwise(np.linspace(*self.problem.bounds(index), self.boxes + 1)):
                samples += [Sample((index, float(high)), vertex) for vertex in vertices(G, low, high)]
        return samples

    def tighten(self, worst: list[Move]) -> bool:
        return False

    def loosen(self) -> bool:
        if 2 * self.vertex_count > MOST_VERTICES or self.boxes >= 32:
            return False
        self.boxes *= 2
        return True


def vertices(G: Matrix, low: float, high: float) -> list[Matrix]:
    """Matrices whose convex hull holds exp(G v) for v in [low, high]."""
    middle, half = Flow(G)((low + high) / 2), (high - low) / 2
    if half == 0:
        return [middle]
    # In s = (v − middle)/half, the functions sᵏ exp(λ s) and their derivatives at 0 form a confluent
    # Vandermonde matrix, which turns the powers of G into the residues.
    scaled, n, s = G * half, len(G), np.linspace(-1, 1, 401)
    functions, derivatives = [], []
    for z, count in eigenvalue_clusters(scaled, 1.0):
        for k in range(count if z.imag >= 0 else 0):
            values = s**k * np.exp(z * s)
            at_zero = np.array([math.perm(m, k) * z ** (m - k) if m >= k else 0 for m in range(n)], dtype=complex)
            functions += [values.real, values.imag] if z.imag else [values.real]
            derivatives += [at_zero.real, at_zero.imag] if z.imag else [at_zero.real]
    powers = np.array([np.linalg.matrix_power(scaled, m).ravel() for m in range(n)])
    residues = least_squares(np.array(derivatives).T, powers)
    ranges = []
    for values, residue in zip(functions, residues, strict=True):
        slack = np.abs(np.diff(values, 2)).max() / 4
        varies = np.ptp(values) * np.abs(residue).max() > 1e-12
        ranges.append((values.min() - slack, values.max() + slack) if varies else (values[200],))
    return [middle @ (np.array(corner) @ residues).reshape(n, n) for corner in itertools.product(*ranges)]


RELAXATIONS = {"adaptive": Adaptive, "grid": Grid, "polytopic": Polytopic}
