"""A second reading of a peak's certificate for one sensor, in which the newest disturbances count exactly.

The weights must fade as slowly as the slowest mode, which overstates what the newest sample does.
At an age a the error is

    E(a) r + E(a) L v + ∫₀ᵃ E(s) G w ds,

where r is what the sample left of the older error. The certificate shows r rᵀ ⪯ (P⁻¹ − L R Lᵀ) / inflation².
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from flint import arb

from ..numerics.linear import Matrix, Vector
from ..numerics.steps import nearest_step
from .arithmetic import Arithmetic, Metric, Unproven
from .graph import Prover
from .scalars import plus, times, upper
from .sensing import Sensed
from .steps import flow_map

_CELLS, _OCTAVES = 8, 8
_MARGIN = 1e-7  # of P⁻¹


def roots(values: Vector) -> Vector:
    return np.array([upper(arb(value).sqrt()) for value in values])


def _since_the_sample(plant: Sensed, G: Matrix, arithmetic: Arithmetic) -> Vector:
    """Σⱼ ∫ |E(s) Gⱼ| ds up to the oldest age. On a cell of length h, (∫ |f|)² ≤ h ∫ f²."""
    A, oldest, total = arithmetic.lift(plant.A), plant.sensors[0].oldest, np.zeros(len(G))
    shares = [0.0, *(2.0**-k / _CELLS for k in range(_OCTAVES, 0, -1)), *(k / _CELLS for k in range(1, _CELLS + 1))]
    for start, end in itertools.pairwise(sorted({nearest_step(share * oldest, plant.dt) for share in shares})):
        E, width = plant.motion(A, A * 0.0, start, arithmetic)[0], arb(end) - start
        length = upper(width) if plant.dt is None else round((end - start) / plant.dt)
        for j in range(G.shape[1]):
            Q = plant.motion(A, G[:, j : j + 1] @ G[:, j : j + 1].T, width, arithmetic)[1]
            total = plus(total, roots(times(arithmetic.magnitudes(E @ Q @ E.T).diagonal(), length)))
    return total


def peaks(noisy: Sensed, metric: Metric, G: Matrix, w: Vector, v: Vector, arithmetic: Arithmetic) -> Vector:
    """For a `metric` that has been proven to bound the variances of `noisy`, which stands for the bounds w and v."""
    (sensor,), (T, back), n, found = noisy.sensors, metric.frame, len(G), []
    prover, waiting = (
        Prover(metric, 0.0, arithmetic),
        flow_map(arithmetic.lift(noisy.A), 0.0, sensor.oldest, dt=noisy.dt),
    )

    def reach(columns: Matrix) -> Vector:
        rows = (arithmetic.lift(row[None]) for row in np.eye(n))
        return np.array([prover.bound(waiting, row, columns, metric) for row in rows])

    for L in {id(L): L for _, L in sensor.gains or ()}.values():
        left = np.eye(n) - T @ L @ sensor.R @ (T @ L).T
        values, vectors = np.linalg.eigh(arithmetic.middle(left))
        root = arithmetic.lift(vectors * np.sqrt(np.maximum(values, 0.0) + _MARGIN))
        if not arithmetic.positive(root @ root.T - left):
            raise Unproven("what a sample leaves of the error could not be factored")
        total = times(reach(back @ root), upper(1 / arb(sensor.inflation)))
        for k in np.flatnonzero(v).tolist():
            total = plus(total, times(reach(arithmetic.lift(L[:, k : k + 1])), v[k]))
        found.append(total)
    own = np.flatnonzero(w)
    later = _since_the_sample(noisy, arithmetic.lift(G[:, own]) * w[own], arithmetic) if len(own) else 0.0
    return np.nan_to_num(plus(np.max(found, axis=0), later), nan=math.inf, posinf=math.inf)
