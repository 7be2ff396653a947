"""Balancing: units for the states in which the plant's numbers are of one size."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .linear import Matrix, Vector


def state_scales(A: Matrix, C: Matrix, time: float) -> Vector:
    """Scales s such that x / s is balanced, whichever units the states, outputs and time came in.

    A least-squares fit brings the logarithms of the entries of A·time and C near zero. Unlike
    Osborne's iteration it has one answer for triangular plants too. Osborne's then shrinks what is left.
    """
    n, p = len(A), len(C)
    links = np.zeros((n + p, n + p))
    links[:n, :n], links[n:, :n] = np.abs(A) * time, np.abs(C)
    links[:n][links[:n] < 1e-14 * links[:n].max(initial=0.0)] = 0.0
    links[n:][links[n:] < 1e-14 * links[n:].max(axis=1, keepdims=True)] = 0.0
    np.fill_diagonal(links, 0.0)
    present = (links > 0).astype(float)
    logs = np.log(np.where(links > 0, links, 1.0))
    degree = present + present.T
    laplacian = np.diag(degree.sum(axis=1) + 1e-9) - degree
    exponents = np.linalg.solve(laplacian, logs.sum(axis=1) - logs.sum(axis=0))[:n]
    scales = np.exp(np.clip(exponents - exponents.mean(), -100, 100))
    fitted = np.abs(rescaled(A, scales)) * time + np.eye(n)
    return scales * scipy.linalg.matrix_balance(fitted, permute=False, separate=True)[1][0]


def rescaled(A: Matrix, scales: Vector) -> Matrix:
    """A in the coordinates x / scales."""
    return A * np.outer(1 / scales, scales)


def row_sizes(C: Matrix) -> Vector:
    """The length of each row, with 1 for a zero row."""
    sizes = np.linalg.norm(C, axis=1)
    return np.where(sizes > 0, sizes, 1.0)


def unit_rows(C: Matrix) -> Matrix:
    return C / row_sizes(C)[:, None]
