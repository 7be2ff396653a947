"""The picture of a pass over a log: data, estimates with their bands, and gaps."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.outputs import picture_format
from ..files.text import replacing
from ..numerics.linear import Matrix, Vector
from ..simulation.estimator import Estimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS, _PANELS, _SIGMAS = 3000, 6, 2
_DATA, _ESTIMATE, _FAULT, _ALLOWED = "#555555", "#0b6fb8", "#d1301f", "#2e9e4f"


class _Series:
    """Points over time, thinned to a bounded number. Of each few it keeps the two with the extreme first values."""

    def __init__(self) -> None:
        self._parts, self._count, self._stride = list[Matrix](), 0, 1

    def add(self, times: Vector, *values: Vector) -> None:
        points = np.column_stack([times, *values])[~np.isnan(values[0])]
        self._parts.append(points := _extremes(points, 2 * self._stride) if self._stride > 1 else points)
        self._count += len(points)
        if self._count > 2 * _POINTS:
            self._parts, self._stride = [_extremes(np.vstack(self._parts), 4)], 2 * self._stride
            self._count = len(self._parts[0])

    @property
    def columns(self) -> Matrix:
        return np.vstack(self._parts).T if self._parts else np.zeros((3, 0))


def _extremes(points: Matrix, size: int) -> Matrix:
    groups = np.minimum(np.arange(0, len(points), size)[:, None] + np.arange(size), len(points) - 1)
    picks = [np.take_along_axis(groups, pick(points[groups, 1], axis=1)[:, None], 1) for pick in (np.argmin, np.argmax)]
    return points[np.unique(picks)]


class Sketch:
    """Collects what the picture needs, in bounded memory. It shows the first few outputs, states and timers."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._origin: float | None = None
        self._outputs = {c: (_Series(), _Series(), _Series()) for c in estimator.measured[:_PANELS]}
        self._states = [_Series() for _ in estimator.names[:_PANELS]]
        self._gaps = {timer: _Series() for timer in list(estimator.timers)[:_PANELS]}
        self._last: dict[str, float] = {}

    def add(
        self, times: Vector, read: Matrix, used: Matrix, now: Vector, estimates: Matrix, std: Matrix | None
    ) -> None:
        """`read` and `used` are the rows before and after the gate, and `now` is the time of each estimate."""
        self._origin = origin = (times[0] if abs(times[0]) > 1e6 else 0.0) if self._origin is None else self._origin
        sensed = self._estimator.sensed
        for c, (kept, rejected, fitted) in self._outputs.items():
            kept.add(times - origin, used[:, c])
            rejected.add(times - origin, np.where(np.isnan(used[:, c]), read[:, c], np.nan))
            if sensed and not sensed.predicted[c, estimates.shape[1] :].any():
                fitted.add(now - origin, estimates @ sensed.C[c])
        for k, series in enumerate(self._states):
            series.add(now - origin, estimates[:, k], 0 * now if std is None else std[:, k])
        for timer, own in self._estimator.events(used).items():
            if timer in self._gaps:
                stamps = np.sort(times[own])
                gaps = np.diff(stamps, prepend=self._last.get(timer, np.nan))
                self._gaps[timer].add(stamps - origin, np.where(gaps > 0, gaps, np.nan))
                self._last[timer] = stamps[-1]

    def figure(self, title: str) -> Figure:
        from matplotlib.figure import Figure

        rows = max(len(self._outputs) + 1, len(self._states))
        figure = Figure(figsize=(12, 1.0 + 1.9 * rows), layout="constrained")
        halves = figure.add_gridspec(1, 2)
        left, right = (
            halves[k].subgridspec(count, 1).subplots(squeeze=False)[:, 0]
            for k, count in enumerate((len(self._outputs) + 1, len(self._states)))
        )
        for axes, (c, series) in zip(left, self._outputs.items(), strict=False):
            _draw_output(axes, self._estimator.channels[c], *series)
        self._draw_gaps(left[-1])
        for axes, name, own in zip(right, self._estimator.names, self._states, strict=False):
            _draw_state(axes, name, own)
        for axes in (*left, *right):
            axes.sharex(left[0])
            axes.grid(alpha=0.25)
            axes.yaxis.label.set_parse_math(False)
        for column, heading in ((left, "data"), (right, "estimates")):
            column[0].set_title(heading, loc="left", fontsize="medium")
            column[-1].set_xlabel("time since the first row" if self._origin else "time")
        figure.suptitle(title, parse_math=False, wrap=True)
        return figure

    def _draw_gaps(self, axes: Any) -> None:
        for k, (timer, series) in enumerate(self._gaps.items()):
            (times, gaps, *_), allowed = series.columns, self._estimator.timers[timer]
            inside = np.any([(gaps >= low * (1 - 1e-6)) & (gaps <= high * (1 + 1e-6)) for low, high in allowed], axis=0)
            colour, several = f"C{(0, 2, 4, 5, 8, 9)[k]}", len(self._gaps) > 1
            axes.plot(times[inside], gaps[inside], ".", ms=3, color=colour, label=timer if several else None)
            label = (
                "not covered" if not inside.all() and "not covered" not in axes.get_legend_handles_labels()[1] else None
            )
            axes.plot(times[~inside], gaps[~inside], "x", ms=5, color=_FAULT, label=label)
            for j, (low, high) in enumerate(allowed[:8]):
                ends = low or gaps.min(initial=high / 10), min(high, 1e3 * gaps.max(initial=low or 1.0))
                label = "proven interval" if not (several or j) else None
                axes.axhspan(*ends, color=colour if several else _ALLOWED, alpha=0.15, lw=0, label=label)
        axes.set(yscale="log", ylabel="gap")
        _legend(axes)

    def save(self, path: Path | str, title: str) -> None:
        with replacing(path, binary=True) as stream:
            self.figure(title).savefig(stream, format=picture_format(path), dpi=110)


def _legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(
            loc="lower right", bbox_to_anchor=(1, 0.97), ncols=7, fontsize="small", frameon=False
        ).texts:
            text.set_parse_math(False)


def _draw_output(axes: Any, name: str, kept: _Series, rejected: _Series, fitted: _Series) -> None:
    styles: list[tuple[_Series, dict[str, Any]]] = [
        (kept, {"ls": "", "marker": ".", "ms": 3, "color": _DATA, "label": "sample"}),
        (fitted, {"lw": 1, "color": _ESTIMATE, "label": "estimate"}),
        (rejected, {"ls": "", "marker": "x", "ms": 5, "color": _FAULT, "label": "rejected"}),
    ]
    for series, style in styles:
        if series.columns.size:
            axes.plot(*series.columns[:2], **style)
    axes.set_ylabel(name)
    _legend(axes)


def _draw_state(axes: Any, name: str, series: _Series) -> None:
    times, values, std = series.columns
    axes.plot(times, values, lw=1, color=_ESTIMATE)
    if std.any():
        band = {"color": _ESTIMATE, "alpha": 0.2, "lw": 0, "label": f"±{_SIGMAS} std"}
        axes.fill_between(times, values - _SIGMAS * std, values + _SIGMAS * std, **band)
        # The band of the unknown start would flatten all the rest.
        room = (_SIGMAS + 1) * np.nan_to_num(np.quantile(std, 0.8), posinf=0.0) + 0.05 * np.ptp(values)
        if room > 0:
            axes.set_ylim(values.min() - room, values.max() + room)
    axes.set_ylabel(name)
    _legend(axes)
