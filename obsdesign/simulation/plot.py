"""Pictures of arcs. Matplotlib is imported on use, and without its global state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.outcome import Guarantee
from .arc import Arc
from .rounding import rounding_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 6
MODE_SIGNALS = ("mode", "mode_estimate")


def literal(text: str) -> str:
    """A user's name as Matplotlib text: no mathtext, and not hidden from legends by a leading underscore."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def plot_arcs(arcs: Sequence[Arc], guarantee: Guarantee | None = None, title: str = "") -> Figure:
    """States and estimates of the first arc, every arc's error under the envelope, and hybrid time."""
    from matplotlib.figure import Figure

    first = arcs[0]
    extra = [name for name in first.signals if name not in MODE_SIGNALS]
    heights = {
        "states": 3,
        "mode": 1.5 if "mode" in first.signals else 0,
        "error": 3,
        "extra": 1.8 * bool(extra),
        "j": 1,
    }
    heights = {name: height for name, height in heights.items() if height}
    figure = Figure(figsize=(9, sum(heights.values()) + 0.5), layout="constrained")
    axes = dict(
        zip(heights, figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values())), strict=True)
    )
    _states(axes["states"], first)
    plot_errors(axes["error"], arcs, guarantee)
    if "mode" in axes:
        plot_modes(axes["mode"], first)
    if extra:
        _signals(axes["extra"], first, extra)
    axes["j"].plot(first.t, first.j, color="0.3", linewidth=1)
    axes["j"].set(ylabel="jumps j", xlabel="time t")
    for axis in axes.values():
        axis.grid(alpha=0.25)
        if axis.get_legend_handles_labels()[0]:
            axis.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False)
    figure.suptitle(literal(title))
    return figure


def _states(axis: Any, arc: Arc) -> None:
    n = len(arc.states)
    for i, name in enumerate(arc.states[:_MOST_LINES]):
        axis.plot(arc.t, arc.state[:, i], color=f"C{i}", label=literal(name))
        axis.plot(arc.t, arc.estimate[:, i::n][:, :10], color=f"C{i}", linestyle="--", linewidth=0.9)
    axis.plot([], [], color="0.3", linestyle="--", linewidth=0.9, label="estimates")
    axis.set_ylabel("state" if n <= _MOST_LINES else f"first {_MOST_LINES} of {n} states")


def _signals(axis: Any, arc: Arc, names: Sequence[str]) -> None:
    """Signals that are compared with a `threshold` go on a log axis."""
    for name in [name for name in names if name != "threshold"][:_MOST_LINES]:
        axis.plot(arc.t, arc.signals[name], label=literal(name), linewidth=1)
    if "threshold" in names:
        axis.plot(arc.t, arc.signals["threshold"], "k:", label="threshold")
        axis.set_yscale("log")
        axis.set_ylim(bottom=arc.signals["threshold"].min() * 1e-4)


def plot_errors(axis: Any, arcs: Sequence[Arc], guarantee: Guarantee | None) -> None:
    errors = [arc.error_norm for arc in arcs]
    many = len(arcs) > _MOST_LINES
    for i, (arc, error) in enumerate(zip(arcs, errors, strict=True)):
        label = (None if i else f"{len(arcs)} runs") if many else literal(arc.label or "error")
        style = {"color": "C0", "alpha": 0.3} if many else {}
        axis.plot(arc.t, np.where(error > 0, error, np.nan), linewidth=1.1, label=label, **style)
    if guarantee is not None and arcs[0].known_from is not None:
        envelope = arcs[0].envelope(guarantee.decay_rate, guarantee.overshoot)
        axis.plot(arcs[0].t, envelope + guarantee.figures().get("error_bound", 0.0), "k:", label="claimed bound")
    if (start := rounding_from(arcs, guarantee)) is not None:
        axis.axvspan(start, max(arc.t[-1] for arc in arcs), color="0.5", alpha=0.15, label="rounding in x − x̂")
    for name, times in arcs[0].marks.items():
        for k, time in enumerate(times[:50]):
            axis.axvline(time, color="0.5", linestyle="-.", linewidth=0.7, label=None if k else name)
    if (largest := max(error.max() for error in errors)) > 0:
        axis.set_yscale("log")
        axis.set_ylim(bottom=max(axis.get_ylim()[0], min(largest, errors[0][0] or largest) * 1e-17))
    axis.set_ylabel("|error|")


def plot_modes(axis: Any, arc: Arc) -> None:
    """An estimate that names several modes, joined by `|`, is drawn on a level of its own."""
    true = list(dict.fromkeys(arc.signals["mode"]))
    shown = {name: name if name in true or "|" not in name else "in doubt" for name in arc.signals["mode_estimate"]}
    shown |= {name: name for name in true}
    levels = list(dict.fromkeys([*true, *shown.values()]))
    for signal, style, label in zip(MODE_SIGNALS, ("-", "--"), ("true mode", "estimated"), strict=True):
        axis.step(arc.t, [levels.index(shown[name]) for name in arc.signals[signal]], style, where="post", label=label)
    ticks = range(len(levels))[:: 1 + len(levels) // 10]
    axis.set_yticks(ticks, [literal(str(levels[k])[:24]) for k in ticks], fontsize="small")
