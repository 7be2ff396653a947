"""The examples of Tran, Bernard and Marconi. The chapter prints no figures, so each picture is of an example's run."""

from __future__ import annotations

import functools
import runpy
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import obsdesign

ROOT = Path(__file__).resolve().parents[2]


def _run(name: str) -> Figure:
    return obsdesign.simulate(ROOT / "configs" / "gains" / f"{name}.gains.yaml").plot()


def _pendulum() -> Figure:
    example = runpy.run_path(str(ROOT / "examples" / "pendulum.py"))
    times, states, gyro_biases = map(np.array, zip(*example["estimates"](), strict=True))
    panels = {
        "gyroscope bias": (gyro_biases, example["GYRO_BIAS"]),
        "accelerometer bias": (states[:, example["OFFSET"]], example["BIAS"]),
        "restitution": (states[:, example["BOUNCE"]], [example["RESTITUTION"]]),
    }
    figure = Figure(figsize=(7, 7), layout="constrained")
    for axes, (label, (estimates, true)) in zip(figure.subplots(3, sharex=True), panels.items(), strict=True):
        for line, value in zip(axes.plot(times, estimates, "o-"), true, strict=True):
            axes.axhline(value, color=line.get_color(), linestyle=":")
        axes.set_ylabel(label)
    figure.suptitle("Example 1: estimates after each impact, and true values (dotted)")
    figure.supxlabel("time")
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "example-1": _pendulum,
    "example-2": functools.partial(_run, "hidden-oscillator-measured"),
    "example-3": functools.partial(_run, "hidden-oscillator"),
    "example-4": functools.partial(_run, "neuron"),
    "example-5": functools.partial(_run, "neuron-kkl-published"),
}
