"""Arrays of intervals in midpoint-radius form (Rump, "Fast interval matrix multiplication").

Only IEEE 754 rounding to nearest is assumed, and that `summed_product` sums its terms in some order. The manual
derives each radius. Exact zeros stay exact, and every other entry has a midpoint or a radius of at least `TINY`:
so no product of two magnitudes underflows, and `TINY` covers all that underflow can lose elsewhere. That also holds
on a processor that flushes subnormal numbers to zero.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from .enclosed import Enclosed
from .float_mode import UNIT, is_nonzero, is_subnormal

TINY = 2.0**-480  # UNIT · TINY², the rounding error of the smallest product, is still a normal number
_ARRANGING = {np.block, np.hstack, np.vstack, np.stack, np.concatenate, np.diag, np.diagonal, np.append}


def summed_product(A: NDArray[Any], B: NDArray[Any]) -> NDArray[Any]:
    """A @ B by NumPy's own loops, in the calling thread. Every product that a bound rests on is formed here.

    BLAS is about five times as fast on large matrices. But it may hand the work to other threads, which have their
    own floating-point mode, and not every BLAS can be told not to: Apple's Accelerate ignores the thread limit.
    """
    left = "...ij" if A.ndim > 1 else "j"
    right = "...jk" if B.ndim > 1 else "j"
    result = "..." + "i" * (A.ndim > 1) + "k" * (B.ndim > 1)
    if A.shape[-1] != B.shape[-2 if B.ndim > 1 else 0]:  # einsum would stretch a side of length 1
        raise ValueError(f"matrices of the shapes {A.shape} and {B.shape} have no product")
    return np.einsum(f"{left},{right}->{result}", A, B, optimize=False)


def rounded_up(value: Any, roundings: int) -> Any:
    """A bound on sums and products of magnitudes, from their computed value and the longest chain of roundings."""
    return value * (1 + 2 * (roundings + 2) * UNIT) + TINY * (value > 0)


class Enclosure(Enclosed):
    """The true array is within `rad` of `mid`, entry by entry. Plain numbers count as exact in every operation."""

    __slots__ = ("mid", "rad")
    __array_ufunc__ = None  # makes NumPy defer to the reflected operators

    def __init__(self, mid: NDArray[Any], rad: NDArray[Any]) -> None:
        self.mid, self.rad = mid, rad

    @classmethod
    def of(cls, value: Any) -> Enclosure:
        if isinstance(value, Enclosure):
            return value
        if isinstance(value, arb):
            centre = float(value.mid())
            error = abs(value - centre).upper()
            return cls.of(centre).widened(np.float64(0.0 if error == 0 else float(error) + TINY))
        mid = np.asarray(value, dtype=float)
        return cls(mid, TINY * ((np.abs(mid) < TINY) & is_nonzero(mid)))

    @classmethod
    def arranged(cls, function: Callable[..., Any], *arguments: Any, **options: Any) -> Enclosure:
        """The result of a function that only moves entries about and fills in zeros."""

        def part(item: Any, name: str) -> Any:
            if isinstance(item, list | tuple):
                return [part(inner, name) for inner in item]
            return getattr(cls.of(item), name)

        return cls(*(function(*part(arguments, name), **options) for name in cls.__slots__))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.kron:
            a, b = map(Enclosure.of, arguments)
            spread = self.arranged(lambda x: np.kron(x, np.ones(b.shape)), a)
            return spread * self.arranged(lambda x: np.kron(np.ones(a.shape), x), b)
        return self.arranged(function, *arguments, **options) if function in _ARRANGING else NotImplemented

    def __array__(self, *arguments: Any, **options: Any) -> NDArray[Any]:
        raise TypeError("an enclosure cannot stand for a plain array, which would lose its radius")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mid.shape

    @property
    def size(self) -> int:
        return self.mid.size

    @property
    def T(self) -> Enclosure:
        return Enclosure(self.mid.T, self.rad.T)

    @property
    def magnitude(self) -> NDArray[Any]:
        return rounded_up(np.abs(self.mid) + self.rad, 1)

    def __len__(self) -> int:
        return len(self.mid)

    def __getitem__(self, index: Any) -> Enclosure:
        return Enclosure(self.mid[index], self.rad[index])

    def reshape(self, *shape: int) -> Enclosure:
        return Enclosure(self.mid.reshape(*shape), self.rad.reshape(*shape))

    def widened(self, radius: NDArray[Any] | np.float64) -> Enclosure:
        return Enclosure(self.mid, rounded_up(self.rad + radius + TINY * is_subnormal(radius), 1))

    def ldexp(self, exponents: Any) -> Enclosure:
        """Times 2 to these powers, which is exact unless it underflows."""
        mid, rad = np.ldexp(self.mid, exponents), np.ldexp(self.rad, exponents)
        lost = (self.rad != 0) | ((np.abs(mid) < TINY) & (self.mid != 0))
        return Enclosure(mid, rounded_up(rad + TINY * lost, 1))

    def __neg__(self) -> Enclosure:
        return Enclosure(-self.mid, self.rad)

    def __add__(self, value: Any) -> Enclosure:
        other = Enclosure.of(value)
        mid = self.mid + other.mid
        return Enclosure(mid, rounded_up(self.rad + other.rad + UNIT * np.abs(mid), 2))

    def __sub__(self, value: Any) -> Enclosure:
        return self + -Enclosure.of(value)

    def __rsub__(self, value: Any) -> Enclosure:
        return -self + value

    def __mul__(self, value: Any) -> Enclosure:
        other = Enclosure.of(value)
        mid = self.mid * other.mid
        spread = np.abs(self.mid) * other.rad + self.rad * (np.abs(other.mid) + other.rad)
        return Enclosure(mid, rounded_up(spread + UNIT * np.abs(mid), 4))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, number: Any) -> Enclosure:
        return self * (1 / arb(number))

    def __matmul__(self, value: Any) -> Enclosure:
        other, terms = Enclosure.of(value), self.shape[-1]
        gamma, size = (terms + 1) * UNIT, np.abs(other.mid)
        # Dividing by gamma, where multiplying would be natural, keeps underflow out of the factors.
        rad = summed_product(np.abs(self.mid), size + other.rad / gamma) * gamma
        if self.rad.any():
            rad = rad + summed_product(self.rad, size + other.rad)
        return Enclosure(summed_product(self.mid, other.mid), rounded_up(rad, terms + 4))

    def __rmatmul__(self, value: Any) -> Enclosure:
        return Enclosure.of(value) @ self


def minus_product(A: Any, L: Any, C: Any) -> Enclosure:
    """A − L C, with some 20 bits to spare where it cancels (the splitting of Ozaki, Ogita, Oishi and Rump)."""
    L, C = Enclosure.of(L), Enclosure.of(C)
    bits = (53 - L.shape[1].bit_length()) // 2  # so that no sum of products of two such integers is rounded
    (L_high, L_low), (C_high, C_low) = _split(L, 1, bits), _split(C, 0, bits)
    return A - Enclosure.of(summed_product(L_high, C_high)) - (L_high @ C_low + L_low @ C)


def _split(M: Enclosure, axis: int, bits: int) -> tuple[NDArray[Any], Enclosure]:
    """Small integers times one power of two for each row or column, and the rest."""
    largest = np.abs(M.mid).max(axis=axis, keepdims=True, initial=TINY)
    step = np.frexp(largest)[1] - bits  # at least −505, so that products of two steps are normal numbers
    high = np.ldexp(np.rint(np.ldexp(M.mid, -step)), step)
    return high, Enclosure.of(M.mid - high).widened(M.rad)


def block_diagonal(*blocks: Any) -> Any:
    """Like SciPy's, but it keeps the entries' type, so that it serves plain numbers and both arithmetics."""
    if any(isinstance(block, Enclosure) for block in blocks):
        return Enclosure.arranged(block_diagonal, *blocks)
    rows, columns = (sum(block.shape[axis] for block in blocks) for axis in (0, 1))
    result = np.zeros((rows, columns), dtype=np.result_type(*{block.dtype for block in blocks}))
    row = column = 0
    for block in blocks:
        result[row : row + block.shape[0], column : column + block.shape[1]] = block
        row += block.shape[0]
        column += block.shape[1]
    return result
