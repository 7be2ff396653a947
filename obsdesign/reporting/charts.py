"""The report's plots, as inline SVG."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..model.outcome import Guarantee
from ..model.witness import Counterexample
from ..simulation.arc import Arc
from ..simulation.plot import plot_arcs
from .margin import Factors, Interval, Rates
from .markup import Markup, shortened, tag
from .runs import Runs

_BLUE, _RED, _GREEN = "#1f66b3", "#c62f2f", "#2e8b57"


def inline(figure: Figure, description: str) -> Markup:
    """Text stays text, so the browser finds glyphs that Matplotlib's font lacks."""
    stream, settings = io.StringIO(), {"svg.fonttype": "none", "svg.hashsalt": description}
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore")
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    box, body = re.findall(r'<svg[^>]*viewBox="([^"]*)"[^>]*>(.*)</svg>', stream.getvalue(), re.DOTALL)[0]
    body = re.sub(r'<g id="[^"]*"', "<g", body)  # each figure numbers its groups from 1
    return tag("svg", Markup(body), viewBox=box, role="img", aria_label=description)


def _axis() -> Any:
    axis = Figure(figsize=(9, 3.6), layout="constrained").subplots()
    axis.grid(alpha=0.25)
    axis.ticklabel_format(useOffset=False)
    return axis


def _finished(axis: Any, description: str, **labels: str) -> Markup:
    axis.set(**labels)
    axis.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False)
    return inline(axis.figure, description)


def _shade(axis: Any, allowed: Sequence[Interval]) -> None:
    left, right = axis.get_xlim()
    for k, (low, high) in enumerate(allowed):
        label = None if k else "allowed by the spec"
        axis.axvspan(low, min(high, right), color=_GREEN, alpha=0.12, linewidth=2, label=label)
    axis.set_xlim(left, right)


def factor_chart(factors: Factors) -> Markup:
    axis = _axis()
    lone = np.isin(factors.gaps, [low for low, high in factors.allowed if low == high])
    dots = {"marker": "o", "markevery": lone} if lone.any() else {}
    if factors.certified is not None:
        axis.plot(factors.gaps, factors.certified, color=_BLUE, label="in the certificate's norm", **dots)
    axis.plot(factors.gaps, factors.repeated, color="0.35", linestyle="--", label="if the gap repeats", **dots)
    axis.axhline(1, color=_RED, linewidth=1, label="must stay below")
    _shade(axis, factors.allowed)
    seen = factors.repeated[factors.inside & np.isfinite(factors.repeated)]
    low, high = seen.min(initial=1.0), seen.max(initial=1.0)
    if high > 20:
        axis.set_yscale("log")
    elif (span := high - low) > 0:
        axis.set_ylim(low - span / 10, high + span / 3)
    return _finished(axis, "The error's factor against the gap", xlabel="gap", ylabel="factor over one gap")


def rate_chart(rates: Rates) -> Markup:
    axis = _axis()
    axis.plot(rates.values, rates.found, "o-", color=_BLUE, label="slowest timing found")
    axis.axhline(rates.rate, color=_RED, linewidth=1, label=f"rate {rates.rate:g}")
    _shade(axis, rates.allowed)
    return _finished(axis, f"The decay rate against the {rates.quantity}", xlabel=rates.quantity, ylabel="decay rate")


def run_chart(runs: Runs, guarantee: Guarantee | None, found: Counterexample | None, required: float) -> Markup:
    """Each run starts where the guarantee does. With no constant in the bound, each is scaled to start at 1."""
    axis, floor = _axis(), guarantee.figures().get("error_bound", 0.0) if guarantee else 0.0
    firsts, end, least = [], 0.0, np.inf
    for arc in runs.arcs:
        start = (arc.known_from or 0) if guarantee else 0
        t, error = arc.t[start:] - arc.t[start], arc.error_norm[start:]
        error = error if floor else error / (error[0] or 1.0)
        firsts.append(error[0])
        if arc is runs.worst:
            look = {"color": _RED, "zorder": 3, "label": "the counterexample" if found else "worst timing found"}
        else:
            look = {"color": _BLUE, "alpha": 0.4, "label": "random timings" if arc is runs.random[0] else None}
        axis.plot(t, np.where(error > 0, error, np.nan), linewidth=1.1, **look)
        end, least = max(end, t[-1]), min(least, error[error > 0].min(initial=1.0))
    t = np.linspace(0, end, 200)
    if guarantee:
        bound = guarantee.overshoot * max(firsts) * np.exp(-guarantee.decay_rate * t) + floor
        axis.plot(t, bound, "k--", label="the guarantee")
    else:
        bound = np.exp(-required * t)
        axis.plot(t, bound, "k:", label=f"decay at the rate {required:g}" if required else "the first error")
    axis.set_yscale("log")
    if least < (bottom := max(bound[-1], 1e-200) * 1e-9):
        top = max(np.nanmax(line.get_ydata(), initial=1.0) for line in axis.lines)
        axis.set_ylim(bottom, top * (top / bottom) ** 0.04)
    ylabel = "|error|" if floor else "|error| / |first error|"
    return _finished(axis, "The error of each run against time", xlabel="time", ylabel=ylabel)


def state_chart(arcs: Sequence[Arc], guarantee: Guarantee | None, goals: Mapping[str, float]) -> Markup:
    figure = plot_arcs([_tidied(arc) for arc in arcs], guarantee, goals=goals, label=_short)
    return inline(figure, "States and estimates against time")


def _short(name: str) -> str:
    return shortened(name, 28)


def _tidied(arc: Arc) -> Arc:
    """The arc with signals whose names fit a legend."""
    signals = {
        _short(name): np.array([shortened(x, 1000) for x in values.tolist()]) if values.dtype.kind == "U" else values
        for name, values in arc.signals.items()
    }
    return replace(arc, signals=signals)
