"""A second reading of a peak's certificate for one clock, in which the newest disturbances count exactly.

The weights must fade as slowly as the slowest mode, which overstates what the newest sample does.
At an age a the error is

    E(a) r + E(a) D v + ∫₀ᵃ E(s) G w ds,

where r is what the jump left of the older error. The certificate shows r rᵀ ⪯ (P⁻¹ − D R Dᵀ) / inflation².
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from flint import arb

from .arithmetic.base import Metric, Unproven
from .arithmetic.enclosed import Enclosed, Exact, Sizes
from .arithmetic.scalars import plus, roots, times, upper
from .gap_maps.graph import Prover
from .gap_maps.timings import GapMaps
from .system import PROCESS, ErrorSystem, Linear
from .time_bases import nearest_step

_CELLS, _OCTAVES = 8, 8  # of the integral: equal cells, and halvings of the first one
_MARGIN = 1e-7  # of P⁻¹, by which a factor exceeds what it covers


def peaks(system: ErrorSystem, metric: Metric, R: Exact, inflation: float) -> Sizes:
    """For a `metric` that is proven to bound the covariance under the equivalent noise, of which R is that on v."""
    assert system.bounds is not None
    arithmetic, n = system.arithmetic, system.error_size
    prover, waiting = Prover(metric, 0.0, arithmetic), GapMaps(system).waiting(system.mode, system.clock.oldest)
    w, v = (system.bounds.sizes[key] for key in (PROCESS, system.clock.name))

    def reach(columns: Enclosed) -> Sizes:
        """The largest length of each row of E(a) · columns, over all ages."""
        return np.array([prover.bound(waiting, arithmetic.lift(row[None]), columns, metric) for row in np.eye(n)])

    by_jump = []
    for jump in system.jumps:
        assert isinstance(jump.update, Linear) and jump.update.D is not None
        D = jump.update.D
        total = times(reach(_factor_of_the_rest(system, metric, D, R)), upper(1 / arb(inflation)))
        for k in np.flatnonzero(v).tolist():
            total = plus(total, times(reach(arithmetic.lift(D[:, k : k + 1])), v[k]))
        by_jump.append(total)
    acting = np.flatnonzero(w)
    since = _since_the_jump(system, arithmetic.lift(system.bounds.G[:, acting]) * w[acting]) if len(acting) else 0.0
    return np.nan_to_num(plus(np.max(by_jump, axis=0), since), nan=math.inf, posinf=math.inf)


def _factor_of_the_rest(system: ErrorSystem, metric: Metric, D: Exact, R: Exact) -> Enclosed:
    """An F with F Fᵀ ⪰ P⁻¹ − D R Dᵀ. Floating point suggests it, in the frame where P = I."""
    arithmetic = system.arithmetic
    T, back = metric.frame
    rest = np.eye(len(T)) - T @ D @ R @ (T @ D).T
    values, vectors = np.linalg.eigh(arithmetic.middle(rest))
    guess: Exact = vectors * np.sqrt(np.maximum(values, 0.0) + _MARGIN)
    root = arithmetic.lift(guess)
    if not arithmetic.positive(root @ root.T - rest):
        raise Unproven("what a sample leaves of the error could not be factored")
    return back @ root


def _since_the_jump(system: ErrorSystem, G: Enclosed) -> Sizes:
    """Σⱼ ∫ |E(s) Gⱼ| ds up to the oldest age. On a cell of length h, (∫ |f|)² ≤ h ∫ f², and ∫ f² is a variance."""
    arithmetic, time, A = system.arithmetic, system.time_base, system.mode.A
    shares = [0.0, *(2.0**-k / _CELLS for k in range(_OCTAVES, 0, -1)), *(k / _CELLS for k in range(1, _CELLS + 1))]
    ages = sorted({nearest_step(share * system.clock.oldest, time.dt) for share in shares})
    total = np.zeros(len(G))
    for start, end in itertools.pairwise(ages):
        E = time.motion(A, A * 0.0, start, arithmetic)[0]
        width = arb(end) - start
        length = time.units_between(start, end)
        for j in range(G.shape[1]):
            Q = time.motion(A, G[:, j : j + 1] @ G[:, j : j + 1].T, width, arithmetic)[1]
            total = plus(total, roots(times(arithmetic.magnitudes(E @ Q @ E.T).diagonal(), length)))
    return total
