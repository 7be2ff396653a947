"""The picture of a sweep: a curve for one key, a map for two, and one map for each value of further keys."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..simulation.plot import literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Axes = Mapping[str, Sequence[float]]
Rows = Sequence[Mapping[str, Any]]
MOST_PANELS = 16
_MARKS = {
    "proven": ("o", "tab:green"),
    "checked": ("D", "tab:cyan"),
    "refuted": ("X", "tab:red"),
    "undecided": ("^", "tab:orange"),
    "invalid": ("s", "0.6"),
    "failed": ("P", "black"),
}


def check_panels(axes: Axes) -> None:
    if (count := math.prod(map(len, list(axes.values())[2:]))) > MOST_PANELS:
        raise InputError(
            f"the plot needs {count} panels, one for each value of the keys after the second; the limit is "
            f"{MOST_PANELS}. Name the keys with most values first, or leave the plot out."
        )


def plot_sweep(axes: Axes, rows: Rows, column: str) -> Figure:
    from matplotlib.figure import Figure

    check_panels(axes)
    figure = Figure(layout="constrained")
    (_curve if len(axes) == 1 else _maps)(figure, axes, rows, column)
    return figure


def _heights(rows: Rows, column: str) -> Any:
    return np.array([row.get(column) for row in rows], dtype=float)


def _is_geometric(values: Sequence[float]) -> bool:
    if len(values) < 3 or min(values) <= 0 or max(values) < 20 * min(values):
        return False
    steps = np.diff(np.log(sorted(values)))
    return bool(steps.max() < 2 * steps.min())


def _curve(figure: Figure, axes: Axes, rows: Rows, column: str) -> None:
    ((key, values),) = axes.items()
    rows = sorted(rows, key=lambda row: row[key])
    verdicts = [verdict for verdict in _MARKS if any(row["verdict"] == verdict for row in rows)]
    figure.set_size_inches(7.5, 4.8)
    top, strip = figure.subplots(2, sharex=True, height_ratios=[12, 1 + len(verdicts)])
    heights = _heights(rows, column)
    top.plot([row[key] for row in rows], heights, "o-", markersize=4)
    top.set_ylabel(literal(column))
    if not np.isfinite(heights).any():
        top.text(0.5, 0.5, literal(f"no point has a {column}"), ha="center", transform=top.transAxes)
        top.set_yticks([])
    elif np.nanmax(heights) > 100 * np.nanmin(heights) > 0:
        top.set_yscale("log")
    elif np.nanmin(heights) >= 0:
        top.set_ylim(0, 1.08 * np.nanmax(heights) or 1)
    for level, verdict in enumerate(verdicts):
        at = [row[key] for row in rows if row["verdict"] == verdict]
        strip.scatter(at, [level] * len(at), marker=_MARKS[verdict][0], color=_MARKS[verdict][1])
    strip.set_yticks(range(len(verdicts)), verdicts)
    strip.set(
        xlabel=literal(key), ylim=(len(verdicts) - 0.4, -0.6), xscale="log" if _is_geometric(values) else "linear"
    )
    for axis in (top, strip):
        axis.grid(alpha=0.25)


def _maps(figure: Figure, axes: Axes, rows: Rows, column: str) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize

    (across, xs), (up, ys), *others = ((key, sorted(values)) for key, values in axes.items())
    settings = list(itertools.product(*(values for _, values in others)))
    width = math.ceil(math.sqrt(len(settings)))
    height = math.ceil(len(settings) / width)
    figure.set_size_inches(3.5 + 3.8 * width, 2 + 3.2 * height)
    heights = _heights(rows, column)
    known = heights[np.isfinite(heights)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
    pad = 0.0 if high > low else 0.05 * abs(high) or 1.0
    norm = LogNorm(low, high) if high > 100 * low > 0 else Normalize(low - pad, high + pad)
    handles: dict[str, Any] = {}
    for number, setting in enumerate(settings):
        axis, fixed = figure.add_subplot(height, width, number + 1), dict(zip(dict(others), setting, strict=True))
        own = [row for row in rows if all(row[key] == value for key, value in fixed.items())]
        own.sort(key=lambda row: (row[up], row[across]))
        cells, verdicts = _heights(own, column).reshape(len(ys), -1), np.array([row["verdict"] for row in own])
        axis.imshow(cells, origin="lower", aspect="auto", norm=norm, cmap="viridis", interpolation="nearest")
        for verdict, (marker, colour) in _MARKS.items():
            y, x = np.nonzero(verdicts.reshape(cells.shape) == verdict)
            if len(x):
                size = min(50.0, (130 / max(cells.shape)) ** 2)
                style = {"marker": marker, "color": colour, "edgecolors": "white", "linewidths": size / 70}
                handles[verdict] = axis.scatter(x, y, size, **style)  # type: ignore[arg-type]
        for ticks, values in ((axis.set_xticks, xs), (axis.set_yticks, ys)):
            shown = range(len(values))[:: 1 + (len(values) - 1) // 9]
            ticks(shown, [f"{values[k]:.4g}" for k in shown], fontsize="small")
        axis.set(xlabel=literal(across), ylabel=literal(up))
        axis.set_title(literal("\n".join(f"{key} = {value:g}" for key, value in fixed.items())), fontsize="medium")
    if known.size:
        figure.colorbar(ScalarMappable(norm, "viridis"), ax=figure.axes, label=literal(column))
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=len(handles), frameon=False)
