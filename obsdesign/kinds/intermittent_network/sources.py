"""The perturbations δ and ζᵢ of Section IV, as columns that each multiply a signal within ±1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import arb

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.arithmetic.scalars import upper
from ...model.disturbances import Tolerance, spread
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix, Vector
from .dynamics import output_gains
from .spec import Gains, IntermittentNetwork, NetworkBounds


class Sources(NamedTuple):
    """The columns of `flow` add to e', and those of `updates[i]` to η at an event of agent i."""

    flow: Matrix
    updates: list[Matrix]


def _with_model_error(own: Vector, tolerance: Matrix | None, state: Vector) -> Vector:
    """own + tolerance · state, rounded up."""
    if tolerance is None:
        return own
    rows = np.broadcast_to(tolerance, (len(own), len(state)))
    sums = (sum((arb(a) * x for a, x in zip(row, state, strict=True)), arb(0)) for row in rows)
    return np.array([upper(total + size) for total, size in zip(sums, own, strict=True)])


def sources(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic = FLOAT) -> Sources:
    """Which columns there are depends only on which stored numbers are 0, so all arithmetics agree on it."""
    bounds, tolerance, lift = spec.bounds or NetworkBounds(), spec.plant.tolerance or Tolerance(), arithmetic.lift
    n, names, sensors, outputs = len(spec.plant.A), list(spec.agents), spec.sensors, spec.output_slices
    identity, state, K = np.eye(n), spread(bounds.state, n), output_gains(spec, gains)
    G = identity if spec.plant.G is None else spec.plant.G

    def columns(agents: Vector, parts: list[tuple[Matrix, Vector]]) -> Matrix:
        sized = [M @ lift(np.diag(sizes)[:, sizes > 0]) for M, sizes in parts if sizes.any()]
        if not sized:
            return np.zeros((n * len(names), 0))
        return lift(np.kron(agents[:, None], identity)) @ np.hstack(sized)

    process = (lift(G), spread(bounds.process, G.shape[1]))
    model = (lift(identity), _with_model_error(np.zeros(n), tolerance.A, state))
    measured, updates = _with_model_error(spread(bounds.measurement, K.shape[1]), tolerance.C, state), []
    for i, (own, row) in enumerate(zip(np.vsplit(K, len(names)), spec.adjacency, strict=True)):
        parts = [(lift(own), measured * own.any(axis=0))]
        for k in np.flatnonzero(row):
            link, gain = bounds.link(names[i], names[k]), own[:, outputs[k]]
            on_estimate = lift(identity * row[k]) * lift(gains.gamma)
            if gain.any():
                on_estimate = on_estimate - lift(gain) @ lift(sensors[k])
                parts.append((lift(gain), spread(link.measurement, len(sensors[k]))))
            parts.append((on_estimate, spread(link.estimate, n)))
        updates.append(columns(np.eye(len(names))[i], parts))
    return Sources(columns(np.ones(len(names)), [process, model]), updates)


def as_inputs(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic = FLOAT) -> Matrix | None:
    """Γ such that all perturbations only add Γ w to e', with |wⱼ| ≤ 1; None if there is none.

    The part of ηᵢ that noise has caused counts as an input. It grows by at most exp(hᵢ Tᵢ) until the next event.
    """
    found = sources(spec, gains, arithmetic)
    growths = (
        (arb(max(gains.h.get(name, 0.0), 0.0)) * own[-1][1]).exp()
        for name, own in zip(spec.agents, spec.gaps, strict=True)
    )
    pairs = zip((found.flow, *found.updates), (arb(1), *growths), strict=True)
    parts = [M * arithmetic.lift(growth) for M, growth in pairs if M.shape[1]]
    return np.hstack(parts) if parts else None
