"""The entries of exp(G dt) over a range of gaps, as polynomials on equal cells."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix
from .c_text import Precision

_MOST_BYTES, _MOST_CELLS, _HIGHEST_DEGREE = 5400, 32, 16
_MOST_MODES = 6  # entries of which the others are sums
_SPARE = 8  # how much more than a polynomial such a sum may err


class Fit(NamedTuple):
    """`table` holds, by cell, the coefficients in t from −1 to 1 of the entries `own`, the highest first.

    With `mixing`, each entry is its row times those entries and a 1. Without it, all entries are `own`.
    """

    table: Matrix
    own: list[int]
    mixing: Matrix | None = None

    @property
    def products(self) -> int:
        return self.table[0, 1:].size + (0 if self.mixing is None else int(np.count_nonzero(self.mixing)))


def _fitted(flow: Flow, ends: Matrix, entries: Any, degree: int, accuracy: float) -> Matrix | None:
    nodes, checks = np.polynomial.chebyshev.chebpts1(degree + 1), np.linspace(-1, 1, 4 * degree + 1)
    found, width = [], ends[1] - ends[0]
    for start in ends[:-1]:
        values, truth = (flow.stack(start + width * (t + 1) / 2)[:, *entries] for t in (nodes, checks))
        found.append(np.linalg.solve(np.vander(nodes), values))
        errors = np.abs(np.vander(checks, degree + 1) @ found[-1] - truth).max(axis=0)
        if not (errors <= accuracy * np.abs(truth).max(axis=0)).all():
            return None
    return np.array(found)


def _table(flow: Flow, low: float, high: float, entries: Any, precision: Precision) -> Matrix | None:
    """Of the lowest degree that fits the room."""
    room = _MOST_BYTES // (len(entries[0]) * np.dtype(precision.dtype).itemsize)
    for degree in range(2, _HIGHEST_DEGREE + 1):
        for cells in range(1, min(room // (degree + 1), _MOST_CELLS) + 1):
            if (
                table := _fitted(flow, np.linspace(low, high, cells + 1), entries, degree, precision.accuracy)
            ) is not None:
                return table
    return None


def _by_modes(flow: Flow, low: float, high: float, entries: Any, precision: Precision) -> Fit | None:
    """All entries are sums of the same few modes, so a pivoted QR picks as many entries that span them."""
    values = flow.stack(np.linspace(low, high, 16 * _MOST_CELLS))[:, *entries]
    sizes = np.abs(values).max(axis=0)
    R, order = scipy.linalg.qr((values - values.mean(axis=0)) / sizes, mode="r", pivoting=True)
    own = order[: np.count_nonzero(np.abs(R.diagonal()) > precision.accuracy)].tolist()
    if (
        not 0 < len(own) <= _MOST_MODES
        or (table := _table(flow, low, high, [x[own] for x in entries], precision)) is None
    ):
        return None
    basis = np.column_stack([values[:, own] / sizes[own], np.ones(len(values))])
    weights = np.linalg.lstsq(basis, values / sizes)[0].T
    mixing = np.where(np.abs(weights) > precision.accuracy / 100, weights, 0) * sizes[:, None] / [*sizes[own], 1]
    mixing[own] = np.eye(len(own), len(own) + 1)
    checks, so_far = np.linspace(-1, 1, 33), 0.0
    for cell, coefficients in enumerate(table):  # an entry that grows must not be swamped by its later size
        truth = flow.stack(low + (high - low) / len(table) * (cell + (checks + 1) / 2))[:, *entries]
        found = np.column_stack([np.vander(checks, len(coefficients)) @ coefficients, np.ones(len(checks))]) @ mixing.T
        so_far = np.maximum(so_far, np.abs(truth).max(axis=0))
        if not (np.abs(found - truth) <= _SPARE * precision.accuracy * so_far).all():
            return None
    return Fit(table, own, mixing)


def fitted(flow: Flow, low: float, high: float, entries: Any, precision: Precision) -> Fit | None:
    """The form with the fewest products. Single precision has no digits to spare for sums that cancel."""
    table = _table(flow, low, high, entries, precision)
    fits = [] if table is None else [Fit(table, list(range(table.shape[2])))]
    if not precision.suffix and (short := _by_modes(flow, low, high, entries, precision)):
        fits.append(short)
    return min(fits, key=lambda fit: fit.products, default=None)
