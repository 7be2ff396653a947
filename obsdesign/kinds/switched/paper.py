"""The closed-form conditions of Balluchi, Benvenuti, Di Benedetto and Sangiovanni-Vincentelli.

No verdict rests on them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...numerics.floats import FLOAT, plain
from ...numerics.linear import Matrix, abscissa
from .spec import Gains, Switched
from .stays import closed_loop


def eigenvector_condition(F: Matrix) -> float:
    """k(F); infinite for a matrix that is defective as far as floating point can tell."""
    import scipy.linalg

    balanced = scipy.linalg.matrix_balance(F, permute=False)[0]
    defective = np.linalg.cond(np.linalg.eig(balanced)[1]) > 1e7
    return math.inf if defective else float(np.linalg.cond(np.linalg.eig(F)[1]))


def meets_15(H: Matrix, C: Matrix, delay: float, Z0: float, threshold: float) -> bool:
    return abscissa(H) <= -math.log(len(H) * np.linalg.norm(C, 2) * eigenvector_condition(H) * Z0 / threshold) / delay


def bounds(spec: Switched, gains: Gains) -> dict[str, Any]:
    """The rate μ of (11), or of (20) with β = D − Δ; the dwell that the required rate needs; the delay of (21)."""
    n, detection = spec.sizes[0], spec.detection
    if gains.K:
        return {"refused": "the paper has no condition for an observer that uses guards"}
    F = {name: plain(closed_loop(spec, name, L, FLOAT)) for name, L in gains.L.items()}
    figures = {name: (abscissa(M), n * eigenvector_condition(M)) for name, M in F.items()}
    if defective := [name for name, (_, k) in figures.items() if math.isinf(k)]:
        return {"refused": f"A - L C of `{defective[0]}` is defective, and the conditions need it diagonalisable"}
    beta = spec.timing.min_dwell - (spec.delay(gains) or 0.0)
    room = [(-a - spec.required_rate, math.log(k)) for a, k in figures.values()]
    result: dict[str, Any] = {"condition": "(20)" if detection else "(11)"}
    result["decay_rate"] = mu = min(-a - math.log(k) / beta for a, k in figures.values()) if beta > 0 else -math.inf
    result["holds"] = mu > 0 and mu >= spec.required_rate
    result["dwell_needed"] = max(cost / gain if gain > 0 else math.inf for gain, cost in room)
    if detection and detection.error_bound and mu > 0:
        V = max(
            np.linalg.norm(spec.modes[j].A - spec.modes[i].A - gains.L[i] @ (spec.modes[j].C - spec.modes[i].C), np.inf)
            * detection.state_bound
            + np.abs(spec.B(j) - spec.B(i)).sum(axis=1).max() * (detection.input_bound or 0.0)
            for i, j in spec.switches or [(next(iter(F)),) * 2]
        )
        allowed = -math.expm1(-mu * beta) * detection.error_bound / (math.sqrt(n) * max(k for _, k in figures.values()))
        result["largest_delay"] = min(allowed / V if V else math.inf, spec.timing.min_dwell - beta)
    return result
