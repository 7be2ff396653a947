"""The picture that leads the README: a drone's errors in their proven bands, and what fixed gains cost."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import obsdesign

from .runs import config

UNITS = {"height": "m", "climb": "m/s", "accel_bias": "m/s²", "baro_bias": "m"}
COLOURS = {"Kalman filter": "C0", "fixed gains": "C1"}
RUNS = 2
START, END = 20, 50  # seconds; the Kalman filter's bound holds once it has forgotten its first covariance


def accuracy() -> Figure:
    kalman, fixed = config("altitude"), config("altitude", without="method")
    results: dict[str, Any] = {
        name: obsdesign.simulate(spec, runs=RUNS, duration=END)
        for name, spec in zip(COLOURS, (kalman, fixed), strict=True)
    }
    figure = Figure(figsize=(9, 3), layout="constrained")
    height, climb, cost = figure.subplots(1, 3, width_ratios=(1, 1, 1.1))
    _errors(height, "height", results)
    _errors(climb, "climb", results)
    _cost(cost, {name: result.guarantee.std for name, result in results.items()})
    legend = figure.legend(*height.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    for line in legend.get_lines():
        line.set_linewidth(3)
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure


def _errors(axis: Any, state: str, results: dict[str, Any]) -> None:
    """Both observers get the same noise. The band is the narrower of their two."""
    for (name, result), width in zip(results.items(), (1.3, 0.6), strict=True):
        for k, arc in enumerate(result.arcs):
            error = arc.error[arc.t >= START, arc.states.index(state)]
            axis.plot(arc.t[arc.t >= START], error, color=COLOURS[name], linewidth=width, label=None if k else name)
    band = 3 * min(result.guarantee.std[state] for result in results.values())
    axis.axhspan(-band, band, facecolor="#e1f1e1", edgecolor="C2", zorder=0, label="±3 proven standard deviations")
    axis.set(xlim=(START, END), ylim=(-1.25 * band, 1.25 * band), xlabel="time (s)")
    axis.set_title(f"error in {state} ({UNITS[state]})", fontsize="medium")


def _cost(axis: Any, std: dict[str, Any]) -> None:
    """Bars are relative to the Kalman filter's, since the states have different units."""
    rows, reference = np.arange(len(UNITS)), std["Kalman filter"]
    for shift, (name, own) in zip((-0.2, 0.2), std.items(), strict=True):
        ratios = [own[state] / reference[state] for state in UNITS]
        bars = axis.barh(rows + shift, ratios, 0.38, color=COLOURS[name])
        more = [f" (+{ratio - 1:.2%})" if own is not reference else "" for ratio in ratios]
        labels = [f"{own[state]:g} {unit}{text}" for (state, unit), text in zip(UNITS.items(), more, strict=True)]
        axis.bar_label(bars, labels, padding=3, fontsize="small")
    axis.set_yticks(rows, list(UNITS))
    axis.set(xlim=(0, 3.2), xticks=[0, 1], xlabel="relative to the Kalman filter")
    axis.invert_yaxis()
    axis.set_title("proven std on the worst timing", fontsize="medium")
