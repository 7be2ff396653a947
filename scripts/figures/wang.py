"""The figures of Wang, Pan and Guay."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import obsdesign

_CONFIG = Path(__file__).resolve().parents[2] / "configs" / "five-agents-tracking.yaml"


@functools.cache
def _arc() -> Any:
    return obsdesign.simulate(_CONFIG).arcs[0]


def _lines(curves: dict[str, tuple[Any, Any]], label: str, **style: Any) -> Figure:
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    axis = figure.subplots()
    for name, (t, values) in curves.items():
        axis.plot(t, values, label=name, linewidth=1, **style)
    axis.set(xlabel="time t", ylabel=label)
    axis.legend(fontsize="small")
    return figure


def _gaps() -> Figure:
    samples = _arc().t[1:][np.diff(_arc().j) > 0]
    return _lines({"gaps": (samples[:-1], np.diff(samples))}, "time to the next sample", marker=".", linestyle="")


def _estimation() -> Figure:
    arc = _arc()
    sizes = np.linalg.norm(arc.error.reshape(len(arc.t), len(arc.agents), -1), axis=2)
    return _lines({name: (arc.t, own) for name, own in zip(arc.agents, sizes.T, strict=True)}, "|estimation error|")


def _tracking() -> Figure:
    arc = _arc()
    return _lines({name: (arc.t, arc.signals[f"{name}.tracking_error"]) for name in arc.agents}, "|tracking error|")


FIGURES: dict[str, Callable[[], Figure]] = {"figure-3": _gaps, "figure-4": _estimation, "figure-5": _tracking}
