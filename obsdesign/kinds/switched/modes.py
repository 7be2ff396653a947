"""What the continuous outputs can tell: the motions that a mode hides, and modes that they cannot tell apart."""

from __future__ import annotations

import math

import numpy as np

from ...numerics.linear import Matrix, least_squares
from ...numerics.observability import ModeTest
from ...numerics.scaling import rescaled
from .spec import Mode, Switched

_TOLERANCE = 1e-10  # relative: above what a change of basis loses to rounding, below any difference in a model


def hidden_decay(mode: Mode, time: float) -> float:
    """The rate of the slowest motion that the outputs miss, which no gain changes; infinite if they miss none."""
    return min((found.decay_rate for found in ModeTest(mode.A, mode.C, time).unobservable()), default=math.inf)


def copies(spec: Switched) -> dict[str, str]:
    """For each mode, the first one with the very same matrices."""
    first: dict[bytes, str] = {}
    numbers = {name: np.hstack([mode.A, spec.B(name), mode.C.T]) + 0.0 for name, mode in spec.modes.items()}
    return {name: first.setdefault(matrix.tobytes(), name) for name, matrix in numbers.items()}


def twins(spec: Switched) -> dict[str, str]:
    """For each mode, the first one with the same inputs and outputs, if need be in another basis.

    The residuals of such modes vanish together, so one signature stands for them all.
    """
    copy, scales = copies(spec), spec.scales
    names = list(dict.fromkeys(copy.values()))
    A = np.array([rescaled(spec.modes[name].A, scales) for name in names])
    A = A / (np.abs(A).sum(axis=2).max() or 1.0)
    traces = np.stack([np.einsum("kii->k", A), np.einsum("kij,kji->k", A, A)], axis=1)

    def system(k: int) -> tuple[Matrix, Matrix, Matrix]:
        return A[k], spec.B(names[k]) / scales[:, None], spec.modes[names[k]].C * scales

    twin: dict[str, str] = {}
    for k, name in enumerate(names):
        near = np.flatnonzero(np.abs(traces[:k] - traces[k]).max(axis=1) <= _TOLERANCE * len(scales)).tolist()
        alike = (names[j] for j in near if twin[names[j]] == names[j] and _similar(system(k), system(j)))
        twin[name] = next(alike, name)
    return {name: twin[copy[name]] for name in spec.modes}


def twins_in_another_basis(spec: Switched) -> dict[str, list[str]]:
    """For each mode, the twins whose matrices differ from its own."""
    twin, copy = twins(spec), copies(spec)
    return {
        name: [other for other in spec.modes if twin[other] == twin[name] and copy[other] != copy[name]]
        for name in spec.modes
    }


def _similar(one: tuple[Matrix, Matrix, Matrix], other: tuple[Matrix, Matrix, Matrix]) -> bool:
    """Whether the change of basis that matches the observability matrices also matches A, B and C."""
    (A1, B1, C1), (A2, B2, C2) = one, other
    O1, O2 = (np.vstack([C @ np.linalg.matrix_power(A, k) for k in range(len(A))]) for A, _, C in (one, other))
    sizes = np.maximum(np.abs(O1), np.abs(O2)).max(axis=1, keepdims=True) + 1e-300
    T = least_squares(O2 / sizes, O1 / sizes)

    def equal(left: Matrix, right: Matrix, axis: int | None) -> bool:
        size = np.abs(left).max(axis=axis, keepdims=True, initial=0.0)
        return bool((np.abs(left - right) <= _TOLERANCE * size).all())

    matching = equal(T @ A1, A2 @ T, None) and equal(T @ B1, B2, 0) and equal(C1, C2 @ T, 1)
    return matching and bool(np.linalg.cond(T) < 1e8)
