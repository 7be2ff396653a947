"""Factors of symmetric matrices. Floating point suggests each one, and the arithmetic then bounds what it misses."""

from __future__ import annotations

import math

import numpy as np
from flint import arb

from .base import Arithmetic, Unproven
from .enclosed import Enclosed, Exact, Sizes
from .float_mode import UNIT
from .midrad import summed_product
from .scalars import upper

_REGULARISATION = 1e-8  # of the diagonal; a spec's covariance may be indefinite by a tenth of that
_CLEAR_OF_UNDERFLOW = 1e-140  # a size whose square, times a rounding, is still a normal number


def noise_factor(M: Exact, arithmetic: Arithmetic) -> Exact:
    """A G with G Gᵀ ⪰ M, and one column for each row of M that is not zero."""
    rows = np.flatnonzero(M.any(axis=0) | M.any(axis=1))
    own = M[np.ix_(rows, rows)]
    G = np.zeros((len(M), len(rows)))
    if len(rows):
        G[rows] = np.linalg.cholesky((own + own.T) / 2 + _REGULARISATION * np.diag(np.diag(own)))
        if not arithmetic.positive(-arithmetic.minus_product(own, G[rows], G[rows].T)):
            raise Unproven("a noise covariance could not be factored")
    return G


def inverse_factors(stack: Enclosed, arithmetic: Arithmetic) -> tuple[Exact, Sizes]:
    """For each symmetric M, a B and a g with M⁻¹ ⪯ g B Bᵀ. The g is infinite unless M is surely positive definite.

    If ‖Bᵀ M B − I‖ ≤ ε < 1, then Bᵀ M B ⪰ (1 − ε) I, and so g = 1 / (1 − ε) will do.
    """
    middle = np.nan_to_num(arithmetic.middle(stack), posinf=0.0, neginf=0.0)
    units = np.sqrt(np.maximum(middle.diagonal(0, 1, 2), 1e-300))[:, :, None]
    values, vectors = np.linalg.eigh(middle / units / units.swapaxes(1, 2))
    B: Exact = vectors / np.sqrt(np.maximum(values, 1e-20))[:, None, :] / units
    errors = arithmetic.norms(B.swapaxes(1, 2) @ stack @ B - np.eye(middle.shape[1]))
    arithmetic.doubtful |= bool(((errors > 1e-4) & (values[:, 0] > -1e-12)).any())
    return B, np.array([upper(1 / (1 - arb(error))) if error < 0.5 else math.inf for error in errors])


def rounding_slack(G: Exact, W: Exact) -> Sizes:
    """Rounding moves entry (i, j) of G W Gᵀ by at most γ sᵢ sⱼ, with s = |G| √diag W. This is n times as much."""
    sizes = summed_product(np.abs(G), np.sqrt(W.diagonal()))
    sizes = np.where((G != 0) @ (W.diagonal() > 0), np.maximum(sizes, _CLEAR_OF_UNDERFLOW), 0.0)
    return 8 * len(G) * (len(W) + 4) * UNIT * np.outer(sizes, sizes)


def covering(G: Exact, W: Exact) -> Exact:
    """Plain numbers that are at least G W Gᵀ, for a positive semidefinite W, and within twice the slack of it.

    The slack on the diagonal outweighs the rounding of each whole row, so the difference is diagonally dominant.
    """
    product = summed_product(summed_product(G, W), G.T)
    return (product + product.T) / 2 + np.diag(rounding_slack(G, W).diagonal())
