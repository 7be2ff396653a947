"""The figures of Li, Phillips and Sanfelice. All agents start from one of the paper's estimates, and with η = 0."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import obsdesign

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
EXAMPLE_5_1 = {"initial_state": [1, 1, 1], "initial_estimate": [1, 0, 6]}
EXAMPLE_5_2 = {"initial_state": [1, 1, 1], "initial_estimate": [-1, 1, -1]}
EXAMPLE_5_3 = {"initial_state": [2, 2], "initial_estimate": [15, 5]}


def _arcs(name: str, duration: float, runs: int = 1, **scenario: Any) -> Any:
    """The verdict is not drawn, so the quickest form of proof will do."""
    spec = obsdesign.load(CONFIGS / f"{name}.yaml").replace(simulation=scenario, proof="riccati")
    return obsdesign.simulate(spec, duration=duration, runs=runs).arcs


def _panels(title: str, *labels: tuple[str, str]) -> tuple[Figure, Any]:
    figure = Figure(figsize=(1.5 + 4.5 * len(labels), 4), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(1, len(labels), squeeze=False)[0]
    for axis, (across, up) in zip(axes, labels, strict=True):
        axis.set(xlabel=across, ylabel=up)
        axis.grid(alpha=0.25)
    return figure, axes


def _portrait(title: str, arc: Any, state: int) -> Figure:
    figure, (plane, errors) = _panels(title, ("x1", "x2"), ("time t", f"error in {arc.states[state]}"))
    for agent, estimate in zip(arc.agents, np.hsplit(arc.estimate, len(arc.agents)), strict=True):
        plane.plot(*estimate.T[:2], label=agent, linewidth=1)
        errors.plot(arc.t, estimate[:, state] - arc.state[:, state])
    plane.plot(*arc.state.T[:2], "k", label="plant")
    plane.legend()
    return figure


def _norms(title: str, curves: dict[str, Any]) -> Figure:
    """Each curve is the mean of its arcs."""
    figure, (axis,) = _panels(title, ("time t", "|e|"))
    for label, arcs in curves.items():
        t = np.linspace(0, arcs[0].t[-1], 600)
        axis.semilogy(t, np.mean([np.interp(t, arc.t, arc.error_norm) for arc in arcs], axis=0), label=label)
    axis.legend(fontsize="small")
    return figure


def figure_1() -> Figure:
    return _portrait("Example 5.1", _arcs("two-agents-published", 30, **EXAMPLE_5_1)[0], 2)


def figure_2() -> Figure:
    names = {"outputs shared": "three-ring-published", "estimates only": "three-ring-estimates-only"}
    return _norms("Example 5.2", {label: _arcs(name, 20, **EXAMPLE_5_2) for label, name in names.items()})


def figure_3() -> Figure:
    return _portrait("Example 5.3", _arcs("planar-pair-published", 20, **EXAMPLE_5_3)[0], 0)


def figure_4() -> Figure:
    names = {"both agents measure": "planar-pair-published", "only a2 measures": "planar-pair-one-sensor"}
    return _norms("Example 5.3", {label: _arcs(name, 40, **EXAMPLE_5_3) for label, name in names.items()})


def figure_5() -> Figure:
    figure, axes = _panels("Example 5.4", ("time t", "a1's error in x1"), ("time t", "a1's error in x3"))
    for skew in (0.5, 0.7, 0.8):
        (arc,) = _arcs("two-agents-clock-skew", 60, clock_skew=skew, **EXAMPLE_5_1)
        for axis, state in zip(axes, (0, 2), strict=True):
            axis.plot(arc.t, -arc.error[:, state], label=f"skew {skew:g}", linewidth=1)
            axis.set_yscale("symlog")
    axes[0].legend()
    return figure


def figure_6() -> Figure:
    errors = (0, -0.15, 0.1, 0.6)
    arcs = {f"timer error {x:g}": _arcs("planar-pair-timer-error", 30, timer_error=x, **EXAMPLE_5_3) for x in errors}
    return _norms("Example 5.5", arcs)


def figure_7() -> Figure:
    rates = (0, 0.2, 0.4, 0.6, 0.7, 0.8)
    arcs = {f"dropout rate {x:g}": _arcs("two-agents-dropouts", 60, 20, dropout_rate=x, **EXAMPLE_5_1) for x in rates}
    return _norms("Example 5.6, the mean of 20 runs", arcs)


FIGURES: dict[str, Callable[[], Figure]] = {
    f"figure-{k}": draw
    for k, draw in enumerate((figure_1, figure_2, figure_3, figure_4, figure_5, figure_6, figure_7), 1)
}
