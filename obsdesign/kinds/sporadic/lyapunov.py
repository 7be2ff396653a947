"""Bound (21) of Guarro, Ferrante and Sanfelice along a run: what a delay can add to their Lyapunov function (20)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.exponential import Flow
from ...numerics.linear import Matrix, Vector
from ...simulation.arc import Arc

_AGES = 200  # at which β is sought


def lyapunov_signals(
    arc: Arc, A: Matrix, K: Matrix, P: Matrix, samples: Sequence[float], longest: float
) -> dict[str, Vector]:
    """V = eᵀ Q(τ) e, with τ the time to the next sample and Q(τ) = exp(Aτ)ᵀ Kᵀ P K exp(Aτ) for K = I − L C.

    While a sample is on its way, V exceeds that of an observer with no delay by εᵀ (Q − Kᵀ Q K) ε, where ε is the
    error that the sample met. β is the largest eigenvalue of that matrix.
    """
    flow, times, before = Flow(A), np.array([0.0, *samples, (samples or [0.0])[-1] + longest]), K.T @ P @ K
    met = [arc.error[0]]
    for k, gap in enumerate(np.diff(times)):
        met.append(flow(gap) @ (K @ met[-1] if k else met[-1]))
    flows, errors = flow.stack(np.linspace(0, longest, _AGES)), np.array(met)
    Q = flows.swapaxes(1, 2) @ before @ flows
    beta = max(0.0, float(np.linalg.eigvalsh(Q - K.T @ Q @ K).max()))
    last = np.minimum(np.searchsorted(times, arc.t, side="right"), len(times) - 1) - 1
    ahead = np.einsum("kij,kj->ki", flow.stack(times[last + 1] - arc.t), arc.error)
    V, undelayed = (np.einsum("ki,ij,kj->k", e, before, e) for e in (ahead, errors[last + 1]))
    return {"V": V, "V_undelayed": undelayed, "V_bound": undelayed + beta * np.sum(errors[last] ** 2, axis=1)}
