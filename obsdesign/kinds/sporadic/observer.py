"""x̂' = A x̂ + B u, and x̂⁺ = x̂ + L (y − C x̂ − D u) at a sample. The input is held from row to row.

L is fixed, or the Kalman filter's.
"""

from __future__ import annotations

import numpy as np

from ...numerics.linear import with_held_input
from ...simulation.fixed_gains import FixedGains
from ...simulation.kalman import KalmanFilter
from ...simulation.linear import LinearObserver, Trigger, correction
from ...simulation.sensors import SensorObserver
from .gains import Gains
from .spec import Sporadic, sized


def observer(spec: Sporadic, gains: Gains) -> LinearObserver | SensorObserver:
    plant, (B, _, D) = spec.sensed(gains), spec.matrices
    channels = sum(spec.output_names.values(), ()) + spec.input_names
    shared = plant.A, B, D, plant.sensors, channels, spec.plant.state_names
    if spec.is_kalman:
        return KalmanFilter(*shared, W=plant.W, P0=sized(gains.P0, len(plant.A)))
    if len(plant.sensors) > 1 or plant.sensors[0].holdoff:
        return FixedGains(*shared)
    return _one_sensor(spec, gains, channels)


def _one_sensor(spec: Sporadic, gains: Gains, channels: tuple[str, ...]) -> LinearObserver:
    plant, ((name, sensor),) = spec.plant, spec.all_sensors.items()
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
        for gaps, L in gains.of(name)
        for c in range(p)
    ]
    return LinearObserver(
        channels=channels,
        estimates=plant.state_names,
        generators=(with_held_input(plant.A, B),),
        corrections=tuple(corrections),
        timers={name: sensor.gaps},
        triggers={name: Trigger(tuple(range(p)))},
        outputs=np.vstack([C, np.zeros((m, n))]),
        held={p + i: n + i for i in range(m)},
    )
