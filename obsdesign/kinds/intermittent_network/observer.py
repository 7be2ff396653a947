"""x̂ᵢ' = A x̂ᵢ + ηᵢ and ηᵢ' = hᵢ ηᵢ. The channel `<agent>.event` marks the rows at which that agent sets ηᵢ."""

from __future__ import annotations

import numpy as np

from ...numerics.floats import FLOAT
from ...numerics.graphs import laplacian
from ...simulation.linear import LinearObserver, Trigger, correction
from .dynamics import loop, output_gains
from .spec import Gains, IntermittentNetwork


def observer(spec: IntermittentNetwork, gains: Gains) -> LinearObserver:
    system, K, sensors = loop(spec, gains, FLOAT), output_gains(spec, gains), np.vstack(spec.sensors)
    n, size, p, names = len(spec.plant.A), len(system.A), len(sensors), list(spec.agents)
    owners, corrections = np.repeat(np.arange(len(names)), list(map(len, spec.sensors))), []
    for i, weights in enumerate(-gains.gamma * laplacian(spec.adjacency)):
        own, row = np.arange(i * n, (i + 1) * n), np.kron(weights, np.eye(n))
        heard = np.flatnonzero(row.any(axis=0))
        corrections.append(correction(Trigger((p + i,)), size + own, (size + own, -np.eye(n)), (heard, row[:, heard])))
        for c in np.flatnonzero(K[own].any(axis=0)).tolist():
            gain, source = K[own][:, [c]], owners[c] * n + np.arange(n)
            corrections.append(
                correction(Trigger((p + i, c)), size + own, (source, -gain @ sensors[[c]]), ([2 * size + c], gain))
            )
    return LinearObserver(
        channels=(*spec.output_names, *(f"{name}.event" for name in names)),
        estimates=spec.estimate_names,
        generators=(system.between_events,),
        corrections=tuple(corrections),
        timers=dict(zip(names, spec.gaps, strict=True)),
        triggers={name: Trigger((p + i,)) for i, name in enumerate(names)},
        outputs=np.vstack([sensors, np.zeros((len(names), n))]),
        markers=tuple(range(p, p + len(names))),
    )
