"""Pictures of arcs. Matplotlib is imported on use, and without its global state."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.outcome import Guarantee
from .arc import Arc
from .rounding import rounding_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 6
_MOST_PANELS = 16
MODE_SIGNALS = ("mode", "mode_estimate")


def literal(text: str) -> str:
    """A user's name as Matplotlib text: no mathtext, and not hidden from legends by a leading underscore."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def banded_states(arc: Arc, guarantee: Guarantee | None, goals: Mapping[str, float]) -> list[str]:
    """The states whose errors get a panel each, those with a goal first; none unless the run shows a bound."""
    if not (
        (arc.noisy and (goals or getattr(guarantee, "std", None)))
        or (arc.disturbed and getattr(guarantee, "peak", None))
    ):
        return []
    return sorted(arc.states, key=lambda state: state not in goals)[:_MOST_PANELS]


def plot_arcs(
    arcs: Sequence[Arc],
    guarantee: Guarantee | None = None,
    title: str = "",
    goals: Mapping[str, float] | None = None,
    label: Callable[[str], str] = str,
) -> Figure:
    """States and estimates of the first arc, every arc's error under the envelope, and hybrid time.

    Under noise, each state's error is drawn in its band in place of the last two. `label` words a state's name.
    """
    from matplotlib.figure import Figure

    first = arcs[0]
    extra = [name for name in first.signals if name not in MODE_SIGNALS]
    banded = banded_states(first, guarantee, goals := goals or {})
    heights = {
        "states": 2.2 if banded else 3,
        "mode": 1.5 if "mode" in first.signals else 0,
        "error": 0 if banded else 3,
        **{f"error in {state}": 1.5 if len(banded) <= _MOST_LINES else 1.1 for state in banded},
        "extra": 1.8 * bool(extra),
        "j": 0 if banded else 1,
    }
    heights = {name: height for name, height in heights.items() if height}
    figure = Figure(figsize=(9, sum(heights.values()) + 0.5), layout="constrained")
    axes = dict(
        zip(heights, figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values())), strict=True)
    )
    _states(axes["states"], first, label)
    for state in banded:
        proven = (getattr(guarantee, "peak" if first.disturbed else "std", None) or {}).get(state)
        _band(axes[f"error in {state}"], arcs, first.states.index(state), proven, goals.get(state))
        axes[f"error in {state}"].set_ylabel(f"error in\n{literal(label(state))}", fontsize="small")
    if not banded:
        plot_errors(axes["error"], arcs, guarantee)
        axes["j"].plot(first.t, first.j, color="0.3", linewidth=1)
        axes["j"].set_ylabel("jumps j")
    if "mode" in axes:
        plot_modes(axes["mode"], first)
    if extra:
        _signals(axes["extra"], first, extra)
    left_out = f" (errors of {len(banded)} of {len(first.states)} states)" * (0 < len(banded) < len(first.states))
    figure.axes[-1].set_xlabel(f"time t{left_out}")
    for axis in axes.values():
        axis.grid(alpha=0.25)
        if axis.get_legend_handles_labels()[0]:
            axis.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False)
    figure.suptitle(literal(title))
    return figure


def _band(axis: Any, arcs: Sequence[Arc], state: int, proven: float | None, goal: float | None) -> None:
    """The scale leaves out the first quarter, so that a large start does not flatten the band."""
    alike = len(arcs) > 1 and not arcs[0].label
    for k, arc in enumerate(arcs):
        style = {"color": "C0", "alpha": max(0.2, len(arcs) ** -0.5)} if alike else {}
        label = f"{len(arcs)} runs" if alike and not k else literal(arc.label) or None
        axis.plot(arc.t, arc.error[:, state], linewidth=0.8, label=label, **style)
    if proven is not None and arcs[0].disturbed:
        axis.axhspan(-proven, proven, color="C2", alpha=0.2, linewidth=0, label=f"proven peak ({proven:g})")
    elif proven is not None:
        axis.axhspan(-proven, proven, color="C2", alpha=0.3, linewidth=0, label=f"±1 proven std ({proven:g})")
        axis.axhspan(-3 * proven, 3 * proven, color="C2", alpha=0.12, linewidth=0, label="±3 proven std")
    for sign in (1, -1) if goal else ():
        label = f"±1 goal std ({goal:g})" if sign > 0 else None
        axis.axhline(sign * (goal or 0.0), color="C3", linestyle="--", linewidth=1, label=label)
    share = 0.0 if proven is None else 0.25
    late = max(np.abs(arc.error[arc.t >= share * arc.t[-1], state]).max() for arc in arcs)
    if (size := max((1.2 if arcs[0].disturbed else 4) * (proven or 0.0), 1.2 * (goal or 0.0), 1.1 * late)) > 0:
        axis.set_ylim(-size, size)


def _states(axis: Any, arc: Arc, label: Callable[[str], str]) -> None:
    n = len(arc.states)
    for i, name in enumerate(arc.states[:_MOST_LINES]):
        axis.plot(arc.t, arc.state[:, i], color=f"C{i}", label=literal(label(name)))
        axis.plot(arc.t, arc.estimate[:, i::n][:, :10], color=f"C{i}", linestyle="--", linewidth=0.9)
    axis.plot([], [], color="0.3", linestyle="--", linewidth=0.9, label="estimates")
    axis.set_ylabel("state" if n <= _MOST_LINES else f"first {_MOST_LINES} of {n} states")


def _signals(axis: Any, arc: Arc, names: Sequence[str]) -> None:
    """Signals that are compared with a `threshold`, and a Lyapunov function, go on a log axis."""
    for name in [name for name in names if name != "threshold"][:_MOST_LINES]:
        axis.plot(arc.t, arc.signals[name], label=literal(name), linewidth=1)
    if "threshold" in names:
        axis.plot(arc.t, arc.signals["threshold"], "k:", label="threshold")
        axis.set_yscale("log")
        axis.set_ylim(bottom=arc.signals["threshold"].min() * 1e-4)
    elif "V" in names and arc.signals["V"].max() > 0:
        axis.set_yscale("log")


def plot_errors(axis: Any, arcs: Sequence[Arc], guarantee: Guarantee | None) -> None:
    errors = [arc.error_norm for arc in arcs]
    many = len(arcs) > _MOST_LINES
    for i, (arc, error) in enumerate(zip(arcs, errors, strict=True)):
        label = (None if i else f"{len(arcs)} runs") if many else literal(arc.label or "error")
        style = {"color": "C0", "alpha": 0.3} if many else {}
        axis.plot(arc.t, np.where(error > 0, error, np.nan), linewidth=1.1, label=label, **style)
    if guarantee is not None and "decay_rate" in guarantee.figures() and arcs[0].known_from is not None:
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
