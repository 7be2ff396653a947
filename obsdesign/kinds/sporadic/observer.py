"""x̂' = A x̂ + B u, and x̂⁺ = x̂ + L (y − C x̂ − D u) at a sample. The input is held from row to row."""

from __future__ import annotations

import numpy as np

from ...numerics.linear import with_held_input
from ...simulation.linear import LinearObserver, Trigger, correction
from .spec import Gains, Sporadic


def observer(spec: Sporadic, gains: Gains) -> LinearObserver:
    plant = spec.plant
    (B, C, D), m = spec.matrices, spec.input_count
    p, n = C.shape
    predicted = np.hstack([C, D])
    corrections = [
        correction(
            Trigger((c,)),
            np.arange(n),
            (np.arange(n + m), -L[:, [c]] @ predicted[[c]]),
            ([n + m + c], L[:, [c]]),
            gaps=gaps,
        )
        for gaps, L in gains.ranges
        for c in range(p)
    ]
    return LinearObserver(
        channels=sum(spec.output_names.values(), ()) + spec.input_names,
        estimates=plant.state_names,
        generators=(with_held_input(plant.A, B),),
        corrections=tuple(corrections),
        timers={"sample": next(iter(spec.all_sensors.values())).gaps},
        triggers={"sample": Trigger(tuple(range(p)))},
        outputs=np.vstack([C, np.zeros((m, n))]),
        held={p + i: n + i for i in range(m)},
    )
