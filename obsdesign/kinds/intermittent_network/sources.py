"""The perturbations δ and ζᵢ of Section IV, as columns that each multiply a signal within ±1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.arithmetic.enclosed import Enclosed, arranged
from ...kernel.inputs import at_most, grown_until_reset
from ...model.disturbances import Tolerance, spread
from ...numerics.linear import Vector
from .dynamics import output_gains
from .spec import Gains, IntermittentNetwork, NetworkBounds


class Sources(NamedTuple):
    """The columns of `flow` add to e', and those of `updates[i]` to η at an event of agent i."""

    flow: Enclosed
    updates: list[Enclosed]


def sources(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic) -> Sources:
    """Which columns there are depends only on which stored numbers are 0, so all arithmetics agree on it."""
    bounds, tolerance, lift = spec.bounds or NetworkBounds(), spec.plant.tolerance or Tolerance(), arithmetic.lift
    n, names, sensors, outputs = len(spec.plant.A), list(spec.agents), spec.sensors, spec.output_slices
    identity, state, K = np.eye(n), spread(bounds.state, n), output_gains(spec, gains)
    G = identity if spec.plant.G is None else spec.plant.G

    def columns(agents: Vector, parts: list[tuple[Enclosed, Vector]]) -> Enclosed:
        sized = [M @ lift(np.diag(sizes)[:, sizes > 0]) for M, sizes in parts if sizes.any()]
        if not sized:
            return lift(np.zeros((n * len(names), 0)))
        return lift(np.kron(agents[:, None], identity)) @ arranged.hstack(sized)

    process = (lift(G), spread(bounds.process, G.shape[1]))
    model = (lift(identity), at_most(np.zeros(n), (tolerance.A, state)))
    measured, updates = at_most(spread(bounds.measurement, K.shape[1]), (tolerance.C, state)), []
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


def as_inputs(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic) -> Enclosed | None:
    """Γ such that all perturbations only add Γ w to e', with |wⱼ| ≤ 1; None if there is none.

    The part of ηᵢ that noise has caused counts as an input. It grows by at most exp(hᵢ Tᵢ) until the next event.
    """
    found = sources(spec, gains, arithmetic)
    parts = [found.flow] if found.flow.shape[1] else []
    for name, gaps, columns in zip(spec.agents, spec.gaps, found.updates, strict=True):
        if columns.shape[1]:
            parts.append(grown_until_reset(columns, gains.h.get(name, 0.0), gaps[-1][1], arithmetic))
    return arranged.hstack(parts) if parts else None
