"""Gallery pictures that set two gains or two schedules side by side."""

from __future__ import annotations

from typing import Any

import numpy as np
import yaml
from matplotlib.figure import Figure

import obsdesign
from obsdesign.simulation.plot import plot_errors

from .runs import config, ship_log, stored

SIZE = (9, 2.8)


def refuted() -> Figure:
    figure = Figure(figsize=SIZE, layout="constrained")
    good, bad = figure.subplots(1, 2)
    runs = obsdesign.simulate(stored("oscillator"), runs=30, duration=8)
    plot_errors(good, runs.arcs, runs.guarantee)
    good.set_title("proven: every schedule stays under the envelope", fontsize="medium")
    for schedule, label in (("longest", "constant gap"), (None, "the counterexample")):
        arc = obsdesign.simulate(config("tracker-jitter"), schedule=schedule, duration=25).arcs[0]
        bad.semilogy(arc.t, arc.error_norm, label=label, color="C0" if schedule else "C3", linewidth=1.1)
    bad.set_title("refuted: alternating gaps break this gain", fontsize="medium")
    for axis in (good, bad):
        axis.set_xlabel("time")
        axis.legend(fontsize="small", frameon=False)
    return figure


def gain_table() -> Figure:
    """One axis of configs/ship.yaml, whose reports come a second apart as a rule and a minute apart at worst."""
    spec = {
        "kind": "sporadic",
        "plant": {"A": [[0, 1], [0, 0]], "states": ["position", "speed"]},
        "sensors": {"gps": {"C": [[1, 0]], "interval": [0.5, 60], "usual_gap": 1, "noise": 50}},
        "noise": {"process": [0, 0.1]},
    }
    table: Any = obsdesign.design(spec).gains
    single: Any = obsdesign.design(spec | {"gain_steps": 1}).gains
    edges = [0.5, *(step.up_to for step in table.by_gap)]
    figure = Figure(figsize=SIZE, layout="constrained")
    for k, (axis, name) in enumerate(zip(figure.subplots(1, 2), ("position", "speed (1/s)"), strict=True)):
        axis.stairs([step.L[k, 0] for step in table.by_gap], edges, baseline=None, linewidth=2, label="table")
        axis.axhline(single.L["gps"][k, 0], color="C1", linestyle="--", label="one gain for all gaps")
        axis.set(xscale="log", xlabel="gap before the sample (s)", ylim=(0, None))
        axis.xaxis.set_major_formatter("{x:g}")
        axis.set_title(f"gain on {name}", fontsize="medium")
    figure.axes[0].legend(fontsize="small", frameon=False, loc="lower right")
    return figure


def outage() -> Figure:
    """The stored gains of configs/ship.yaml with and without their `recovery`, on one log."""
    silent = [120.0] * 3
    times, states, positions = ship_log([5.0] * 30 + silent + [5.0] * 30)
    plain = config("ship") | {"gains": {"L": yaml.safe_load(stored("ship").read_text())["gains"]["L"]}}
    figure = Figure(figsize=SIZE, layout="constrained")
    axes = figure.subplots(1, 2)
    for source, label, colour in ((plain, "without recovery", "C3"), (stored("ship"), "with recovery", "C0")):
        observer = obsdesign.online(source, initial=states[0])
        errors = states - [observer.step(time, row) for time, row in zip(times, positions, strict=True)]
        for axis, part in zip(axes, np.hsplit(errors, 2), strict=True):
            axis.semilogy(times[1:], np.linalg.norm(part[1:], axis=1), ".-", color=colour, linewidth=0.8, label=label)
    for axis, name in zip(axes, ("position (m)", "velocity (m/s)"), strict=True):
        axis.axvspan(times[30], times[30 + len(silent)], color="0.92", zorder=0, label="three gaps of 120 s")
        axis.set_title(f"error in {name} after each sample", fontsize="medium")
        axis.set_xlabel("time (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
