"""The constraints of a program, the form in which a backend receives it, and the answer that a backend gives."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linear import Matrix, Vector, symmetric
from .expressions import Affine, block_matrix

ACCURACY = 1e-8  # to which the solvers meet a constraint, for data of about unit size


@dataclass(frozen=True)
class Equal:
    """Two matrices of one shape are equal."""

    left: Affine
    right: Affine | Matrix | float


@dataclass(frozen=True)
class NormBound:
    """The Frobenius norm of `M` is at most `bound`."""

    M: Affine
    bound: Affine | float


Constraint = Affine | Equal | NormBound  # a square matrix stands for its LMI: the symmetric part is ⪰ 0


def at_least(M: Affine, margin: Any) -> Affine:
    """M ⪰ margin · I, for a margin that is known or unknown."""
    return M - margin * np.eye(M.shape[0])


def spectral_bound(M: Affine, bound: Any) -> Affine:
    """The largest singular value of M is at most `bound`."""
    rows, columns = M.shape
    return block_matrix([[bound * np.eye(rows), M], [M.T, bound * np.eye(columns)]])


@dataclass(frozen=True)
class Program:
    """Maximises `goal` over `count` unknowns, with the `inequalities` ⪰ 0, the `zeros` = 0 and the `norm_bounds`.

    For `short_by`, see `solving.maximise`.
    """

    goal: Affine
    inequalities: list[Affine]
    zeros: list[Affine]
    norm_bounds: list[NormBound]
    count: int
    short_by: float | None = None

    def least_eigenvalue(self, y: Vector) -> float:
        """Over all the inequalities. It is positive at a point that is strictly inside them."""
        return min((np.linalg.eigvalsh(symmetric(M.value(y)))[0] for M in self.inequalities), default=math.inf)


class Status(enum.Enum):
    """How a solve ended. It means the same for every backend."""

    SOLVED = "solved"  # as accurately as the solver could
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    OUT_OF_TIME = "out of time"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """It is true if it has a `point`: when solved, and when time ran out after the solver had one to offer.

    `trouble` says how the solver misbehaved, in words that follow its name.
    """

    status: Status
    point: Vector | None = None
    objective: float = math.nan
    trouble: str = ""

    def __bool__(self) -> bool:
        return self.point is not None

    def __getitem__(self, M: Affine | Matrix) -> Matrix:
        assert self.point is not None
        return Affine.of(M).value(self.point)
