"""The oracles' arithmetic. It takes only sums, products, solves and characteristic polynomials from Arb.

The exponential is written here, so that it shares no code with the product's, and no eigenvalue is ever computed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from flint import arb, arb_mat, arb_poly, ctx

T = TypeVar("T")
PRECISIONS = (192, 768, 3072)
_ROOT_SQUARINGS = 36  # they bracket a spectral radius to a relative log(2n) / 2³⁶


class Inconclusive(Exception):
    """The oracle cannot tell. That is neither a fault nor a pass."""


def settled(compute: Callable[[], T]) -> T:
    """The answer at the lowest precision that gives one."""
    for bits in PRECISIONS:
        try:
            with ctx.workprec(bits):
                return compute()
        except (Inconclusive, ZeroDivisionError) as error:  # Arb's word for a matrix that may be singular
            reason = str(error)
    raise Inconclusive(reason)


def above(value: arb, limit: arb | float) -> bool:
    if not (value > limit or value <= limit):
        raise Inconclusive("an enclosure holds the limit that it is compared with")
    return bool(value > limit)


def exact(M: Any) -> arb_mat:
    M = np.asarray(M, dtype=float)
    return arb_mat(M.shape[0], M.shape[1], M.ravel().tolist())


def identity(n: int) -> arb_mat:
    return exact(np.eye(n))


def floats(M: arb_mat) -> Any:
    return np.array([float(x) for x in M.entries()]).reshape(M.nrows(), M.ncols())


def cells(M: arb_mat) -> Any:
    """An array of balls, to slice and to stack."""
    return np.array(M.entries(), dtype=object).reshape(M.nrows(), M.ncols())


def matrix(array: Any) -> arb_mat:
    return arb_mat(array.shape[0], array.shape[1], array.ravel().tolist())


def blocks(rows: Sequence[Sequence[arb_mat]]) -> arb_mat:
    return matrix(np.block([[cells(M) for M in row] for row in rows]))


def kronecker(A: arb_mat, B: arb_mat) -> arb_mat:
    return matrix(np.kron(cells(A), cells(B)))


def lyapunov_operator(A: arb_mat) -> arb_mat:
    """X ↦ A X + X Aᵀ, on the entries of X in one column."""
    return kronecker(A, identity(A.nrows())) + kronecker(identity(A.nrows()), A)


def reshaped(M: arb_mat, columns: int) -> arb_mat:
    return matrix(cells(M).reshape(-1, columns))


def frobenius(M: arb_mat) -> arb:
    """An upper bound on the Frobenius norm, and so on the spectral norm."""
    return sum((x.abs_upper() ** 2 for x in M.entries()), arb(0)).upper().sqrt().upper()


def norm(M: arb_mat) -> arb:
    """|M v| / |v| for the v that floating point finds largest: never above the spectral norm, and close to it."""
    size = frobenius(M)
    if not size.is_finite():
        raise Inconclusive("a matrix has no finite enclosure")
    if size.is_zero():
        return size
    v = exact(np.linalg.svd(floats(M * (1 / size)))[2][:1].T)
    return (((M * v).transpose() * (M * v))[0, 0] / (v.transpose() * v)[0, 0]).nonnegative_part().sqrt()


class Flow:
    """t ↦ exp(G t) at the working precision: Taylor's series with its remainder, then squaring."""

    def __init__(self, G: arb_mat) -> None:
        self.size, self.terms, self.known = frobenius(G), [identity(G.nrows())], dict[float, arb_mat]()
        if not self.size.is_finite():
            raise Inconclusive("a generator has no finite enclosure")
        tail = arb(2)  # for |G t| ≤ 1/4, the terms from the k-th on sum to at most 2 / (4ᵏ k!)
        while (tail := tail / (4 * len(self.terms))) > arb(2) ** -ctx.prec:
            self.terms.append(self.terms[-1] * G / len(self.terms))
        self.remainder = exact(np.ones((G.nrows(), G.nrows()))) * arb(0, tail.upper())

    def __call__(self, time: float) -> arb_mat:
        if time == 0:
            return self.terms[0]
        if time not in self.known:
            squarings = max(0, math.frexp(float(self.size) * abs(time))[1] + 3)
            step, total = arb(time) / arb(2) ** squarings, self.terms[-1]
            for term in self.terms[-2::-1]:
                total = total * step + term
            total += self.remainder
            for _ in range(squarings):
                total *= total
            self.known[time] = total
        return self.known[time]


def spectral_radius(M: arb_mat) -> arb:
    """An enclosure, by Graeffe's root squaring.

    The largest root of xⁿ + a₁xⁿ⁻¹ + … + aₙ lies between m / n and 2m, where m is the largest |aₖ|^(1/k).
    """
    n, coefficients = M.nrows(), M.charpoly().coeffs()
    if not all(a.is_finite() for a in coefficients):
        raise Inconclusive("a product has no finite enclosure")
    for _ in range(_ROOT_SQUARINGS):
        even, odd = arb_poly(coefficients[::2]), arb_poly(coefficients[1::2])
        coefficients = (even * even - (odd * odd).left_shift(1)).coeffs()

    def root(sizes: list[arb], factor: arb) -> arb:
        logs = [(a.log() / (n - k)).mid() for k, a in enumerate(sizes[:n]) if a > 0]
        return ((max(logs) + factor.log()) / 2**_ROOT_SQUARINGS).exp() if logs else arb(0)

    low = root([a.abs_lower() for a in coefficients], arb(1) / (2 * n))  # the spare factors of 2 cover `mid`
    return low.union(root([a.abs_upper() for a in coefficients], arb(4)))
