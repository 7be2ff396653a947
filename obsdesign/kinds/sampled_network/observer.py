"""x̂ᵢ' = A x̂ᵢ + ηᵢ, where ηᵢ is set at each sample and held. A row with any output is a sample of all agents."""

from __future__ import annotations

import numpy as np

from ...numerics.linear import with_held_input
from ...simulation.linear import LinearObserver, Trigger, correction
from .dynamics import consensus, local_gains, projections, stacked_plant
from .spec import Gains, SampledNetwork


def observer(spec: SampledNetwork, gains: Gains) -> LinearObserver:
    n, size, channels = len(spec.plant.A), len(spec.estimate_names), spec.output_names
    sample = Trigger(any_of=tuple(range(len(channels))))
    coupling, corrections = -gains.gamma * consensus(spec.adjacency, projections(spec, gains)), []
    for i, (L, C, outputs) in enumerate(zip(local_gains(spec, gains), spec.sensors, spec.output_slices, strict=True)):
        own = np.arange(i * n, (i + 1) * n)
        heard = np.flatnonzero(coupling[own].any(axis=0))
        corrections.append(
            correction(sample, size + own, (size + own, -np.eye(n)), (heard, coupling[np.ix_(own, heard)]))
        )
        for k, c in enumerate(range(outputs.start, outputs.stop)):
            corrections.append(
                correction(Trigger((c,)), size + own, (own, -L[:, [k]] @ C[[k]]), ([2 * size + c], L[:, [k]]))
            )
    return LinearObserver(
        channels=channels,
        estimates=spec.estimate_names,
        generators=(with_held_input(stacked_plant(spec), np.eye(size)),),
        corrections=tuple(corrections),
        timers={"sample": spec.timing.gaps},
        triggers={"sample": sample},
        outputs=np.vstack(spec.sensors),
    )
