"""The gap map: how the error after one event follows from the error after the one before."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ..numerics.linear import EPS, Flow, Matrix, block_diagonal
from .arithmetic import Arithmetic, Metric


@dataclass(frozen=True)
class GapMap:
    """M(v) = left · exp(generator · v) · right for gaps v in [low, high].

    A kind supplies a list of these whose intervals cover every admissible gap. `from_identity` says
    that M(0) = I by construction, as under sample-and-hold.
    """

    left: Matrix
    generator: Matrix
    right: Matrix
    low: float
    high: float
    from_identity: bool = False

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.generator)

    def __call__(self, gap: float) -> Matrix:
        """M(gap), for searches. The prover does not use it."""
        return self.left @ self._flow(gap) @ self.right

    def shaken(self, gap: float, rng: np.random.Generator) -> Matrix:
        """M(gap), off by a random amount as large as what computing it may have cost."""
        G = self.generator
        flow = Flow(G * (1 + 16 * EPS * rng.standard_normal(G.shape)))(gap)
        speed = np.linalg.norm(scipy.linalg.matrix_balance(G, permute=False)[0], 1)
        error = 16 * EPS * (len(G) + speed * gap) * (np.abs(self.left) @ np.abs(flow) @ np.abs(self.right))
        return self.left @ flow @ self.right + error * rng.standard_normal(error.shape)

    def on(self, low: float, high: float) -> GapMap:
        return replace(self, low=low, high=high)

    def shifted(self, rate: float, arithmetic: Arithmetic) -> GapMap:
        """exp(rate·v) M(v)."""
        return replace(self, generator=self.generator + arithmetic.lift(rate * np.eye(len(self.generator))))

    def transposed(self) -> GapMap:
        return replace(self, left=self.right.T, generator=self.generator.T, right=self.left.T)

    def inside(self, metric: Metric) -> GapMap:
        """The same M, with the generator in the metric's coordinates, where its flow stays small."""
        copies, rest = divmod(len(self.generator), len(metric.R))
        if rest or not copies:
            return self
        R, inverse = block_diagonal(*[metric.R] * copies), block_diagonal(*[metric.inverse] * copies)
        return replace(self, left=self.left @ inverse, generator=R @ self.generator @ inverse, right=R @ self.right)

    def between(self, before: Matrix | None, after: Matrix | None) -> GapMap:
        """before · M(v) · after."""
        left = self.left if before is None else before @ self.left
        return replace(self, left=left, right=self.right if after is None else self.right @ after)


def flow_map(A: Matrix, low: float, high: float, left: Matrix | None = None) -> GapMap:
    """left · exp(A v)."""
    identity = np.eye(len(A))
    return GapMap(identity if left is None else left, A, identity, low, high)
