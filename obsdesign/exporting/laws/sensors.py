"""What the laws for a plant with sensors share: their rows, and the outputs as the state alone would give them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...simulation.linear import LinearObserver, Trigger
from ...simulation.sensors import SensorObserver
from ..c_text import Precision, lines
from ..templates import filled


def shape(observer: SensorObserver) -> LinearObserver:
    """A discrete plant's generator is its change in one step."""
    (p, n), size = observer.C.shape, len(observer.generator)
    outputs = (tuple(np.flatnonzero(observer.owners == i).tolist()) for i in range(len(observer.sensors)))
    return LinearObserver(
        channels=observer.channels,
        estimates=observer.estimates,
        generators=(observer.generator - np.eye(size) * bool(observer.plant.dt),),
        corrections=(),
        timers=observer.timers,
        triggers={sensor.name: Trigger(own) for sensor, own in zip(observer.sensors, outputs, strict=True)},
        outputs=np.vstack([observer.C, np.zeros((size - n, n))]),
        held={p + i: n + i for i in range(size - n)},
    )


def constants(observer: SensorObserver) -> dict[str, Any]:
    p, n = observer.C.shape
    firsts = np.searchsorted(observer.owners, np.arange(len(observer.sensors) + 1))
    sizes = {"N": n, "OUTPUTS": p, "SENSORS": len(observer.sensors), "first_output": firsts}
    return sizes | {"output_C": observer.C, "output_D": observer.predicted[:, n:], "turns": observer.periods}


def entries(count: int) -> list[str]:
    return [f"z[{j}]" for j in range(count)]


def outputs_in_c(observer: SensorObserver, precision: Precision) -> str:
    n, names, body = observer.C.shape[1], entries(len(observer.generator)), []
    for c, (row, turn) in enumerate(zip(observer.predicted, observer.periods, strict=True)):
        body.append(f"y[{c}] = {precision.sum(-row[n:], names[n:], f'row[{c}]')};")
        if turn:
            period, apart = precision.literal(turn), precision.sum(-row[:n], names[:n], f"y[{c}]")
            body.append(f"y[{c}] -= {period} * FLOOR(({apart}) / {period} + {precision.literal(0.5)});")
    return filled("laws/outputs.c.in", body=lines(body))
