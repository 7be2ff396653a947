"""The backward observability Gramian (13) of a constant plant, for `diagnose`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.floats import FLOAT, plain
from ...numerics.linear import EPS, Matrix, symmetric
from ...numerics.scaling import rescaled
from .spec import SINGULAR, Hybrid

_LENGTHS = 9
_ROUNDING = 1e3 * EPS  # of the largest eigenvalue: a smaller one cannot be told from 0


def backward(spec: Hybrid, gaps: Sequence[float]) -> Matrix:
    """What these flows, each with the jump that ends it, show of the state after the last jump."""
    plant, total = spec.plant, np.zeros(spec.plant.F.shape)
    Hc, Hd, back = plant.flow_output, plant.jump_output, np.linalg.inv(plant.J)
    A, W = FLOAT.lift(-plant.F.T), FLOAT.lift(Hc.T @ Hc)
    flows = {gap: [*map(plain, FLOAT.flow_and_noise(A, W, gap))] for gap in set(gaps)}
    for E, seen in map(flows.__getitem__, gaps):
        total = back.T @ (E @ total @ E.T + seen + Hd.T @ Hd) @ back
    return symmetric(total)


def weakest(spec: Hybrid) -> tuple[str, dict[str, Any] | None]:
    """In words and as data: the least eigenvalue over one flow for each state, at constant lengths on a grid."""
    (low, high), flows = spec.sampled_interval, len(spec.plant.F)
    if not np.linalg.cond(rescaled(spec.plant.J, spec.scales)) < SINGULAR:
        return "J is singular, so there is no backward Gramian", None
    with np.errstate(all="ignore"):
        found = {gap: backward(spec, [gap] * flows) for gap in np.unique(np.linspace(low, high, _LENGTHS)).tolist()}
    if not all(np.isfinite(G).all() for G in found.values()):
        return "the backward Gramian is beyond the range of floating point", None
    values = {gap: np.linalg.eigvalsh(G) for gap, G in found.items()}
    least, gap = min((float(x[0]) if x[0] > _ROUNDING * x[-1] else 0.0, gap) for gap, x in values.items())
    size = f"a least eigenvalue of {least:.4g}" if least else "an eigenvalue that rounding cannot tell from 0"
    facts = {"flows": flows, "flow_length": gap, "least_eigenvalue": least, "matrix": found[gap]}
    return f"the backward Gramian is weakest over {flows} flows of length {gap:.5g}, with {size}", facts
