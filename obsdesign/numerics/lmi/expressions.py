"""Matrices that are affine in the unknowns of a program. They combine with NumPy's arrays by the usual operators."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..linear import Matrix, Vector


class Affine:
    """The matrix `constant` + Σ yᵢ Fᵢ, for the unknown numbers y.

    The unknowns come in runs, one for each matrix that is sought. `terms` maps the first i of a run to its stack of Fᵢ.
    A number is a matrix of size 1. `*` works entry by entry, so such a number times an array scales that array.
    """

    __array_ufunc__ = None  # makes NumPy defer to the reflected operators

    def __init__(self, constant: Matrix, terms: dict[int, Matrix]) -> None:
        self.constant = constant
        self.terms = terms
        self.shape = constant.shape

    @classmethod
    def of(cls, M: Affine | Matrix | float) -> Affine:
        return M if isinstance(M, Affine) else cls(np.atleast_2d(np.asarray(M, dtype=float)), {})

    def mapped(self, linear: Callable[[Matrix], Matrix]) -> Affine:
        """The image under a linear map, which must act on the last two axes of an array."""
        return Affine(linear(self.constant), {first: linear(stack) for first, stack in self.terms.items()})

    def pruned(self) -> Affine:
        """The same matrix, without the runs of unknowns that have cancelled."""
        return Affine(self.constant, {first: stack for first, stack in self.terms.items() if stack.any()})

    @property
    def T(self) -> Affine:
        return self.mapped(lambda M: M.swapaxes(-1, -2))

    def __add__(self, other: Any) -> Affine:
        if not isinstance(other, Affine):
            assert np.shape(other) == self.shape or self.shape == (1, 1) == Affine.of(other).shape or _is_zero(other)
            return Affine(self.constant + other, self.terms)
        assert other.shape == self.shape
        shared = {first: self.terms[first] + other.terms[first] for first in self.terms.keys() & other.terms.keys()}
        return Affine(self.constant + other.constant, self.terms | other.terms | shared)

    __radd__ = __add__

    def __mul__(self, factor: Any) -> Affine:
        return self.mapped(lambda M: M * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Affine:
        return self.mapped(lambda M: M / divisor)

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Any) -> Affine:
        return self + -other

    def __rsub__(self, other: Any) -> Affine:
        return -self + other

    def __matmul__(self, other: Matrix) -> Affine:
        return self.mapped(lambda M: M @ other)

    def __rmatmul__(self, other: Matrix) -> Affine:
        return self.mapped(lambda M: other @ M)

    def value(self, y: Vector) -> Matrix:
        parts = (np.tensordot(y[first : first + len(stack)], stack, 1) for first, stack in self.terms.items())
        return sum(parts, self.constant)

    def coefficients(self, count: int) -> Matrix:
        """A row for each entry of the matrix, and a column for each of `count` unknowns."""
        rows = np.zeros((self.constant.size, count))
        for first, stack in self.terms.items():
            rows[:, first : first + len(stack)] = stack.reshape(len(stack), -1).T
        return rows


def _is_zero(addend: Any) -> bool:
    """0 is the only number that may be added to a larger matrix: any other would go to every entry."""
    return np.ndim(addend) == 0 and addend == 0


class Unknowns:
    """Numbers the unknowns of a program. One that no constraint mentions is 0 in the solution."""

    def __init__(self, count: int = 0) -> None:
        self.count = count

    def _new(self, basis: Matrix) -> Affine:
        terms = {self.count: basis} if len(basis) else {}
        self.count += len(basis)
        return Affine(np.zeros(basis.shape[1:]), terms)

    def number(self) -> Affine:
        return self.matrix(1, 1)

    def matrix(self, rows: int, columns: int) -> Affine:
        return self._new(np.eye(rows * columns).reshape(rows * columns, rows, columns))

    def diagonal(self, size: int) -> Affine:
        return self.matrix(1, size) * np.eye(size)

    def symmetric(self, size: int) -> Affine:
        i, j = np.triu_indices(size)
        each = np.arange(len(i))
        basis = np.zeros((len(i), size, size))
        basis[each, i, j] = basis[each, j, i] = 1.0
        return self._new(basis)


def trace(M: Affine) -> Affine:
    return M.mapped(lambda stack: np.trace(stack, axis1=-2, axis2=-1)[..., None, None])


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def _assembled(placed: Sequence[tuple[slice, slice, Any]]) -> Any:
    """The matrix with each block at its rows and columns. The last block ends it. It is an array if all blocks are."""
    last_rows, last_columns, _ = placed[-1]
    constant = np.zeros((last_rows.stop, last_columns.stop))
    terms: dict[int, Matrix] = {}
    for rows, columns, given in placed:
        block = Affine.of(given)
        assert constant[rows, columns].shape == block.shape
        constant[rows, columns] = block.constant
        for first, stack in block.terms.items():
            if first not in terms:
                terms[first] = np.zeros((len(stack), *constant.shape))
            terms[first][:, rows, columns] = stack
    return Affine(constant, terms) if any(isinstance(block, Affine) for *_, block in placed) else constant


def block_matrix(blocks: Sequence[Sequence[Affine | Matrix]]) -> Any:
    """As `np.block`, for a grid of blocks that may hold unknowns."""
    rows = _spans([row[0].shape[0] for row in blocks])
    columns = _spans([block.shape[1] for block in blocks[0]])
    return _assembled([(rows[i], columns[j], block) for i, row in enumerate(blocks) for j, block in enumerate(row)])


def block_diagonal(*blocks: Affine | Matrix) -> Any:
    rows = _spans([block.shape[0] for block in blocks])
    columns = _spans([block.shape[1] for block in blocks])
    return _assembled(list(zip(rows, columns, blocks, strict=True)))


class _Algebra:
    """Lets `kernel.storages.conditions` state its LMIs in unknowns."""

    def lift(self, value: Any) -> Any:
        return value if isinstance(value, np.ndarray) else float(value)

    def block_diagonal(self, *blocks: Any) -> Any:
        return block_diagonal(*blocks)


ALGEBRA = _Algebra()
