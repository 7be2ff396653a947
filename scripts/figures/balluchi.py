"""The automata of Balluchi, Benvenuti, Di Benedetto and Sangiovanni-Vincentelli, and runs for Sections 4 and 5.

Figures 1 and 5 are block diagrams, and are left out.
"""

from __future__ import annotations

import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import obsdesign

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
_BEND = 0.2


def _config(name: str) -> Any:
    return obsdesign.load(CONFIGS / f"{name}.yaml")


def _draw(axes: Axes, title: str, nodes: Sequence[str], arcs: Iterable[tuple[int, int, str]]) -> None:
    places, labels = np.exp(1j * np.pi * (0.75 - 2 * np.arange(len(nodes)) / len(nodes))), defaultdict(list)
    for start, end, label in arcs:
        labels[start, end].append(label)
    for (start, end), texts in labels.items():
        a, b = places[start], places[end]
        style = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={_BEND}", "shrinkA": 22, "shrinkB": 22}
        axes.annotate("", (b.real, b.imag), (a.real, a.imag), arrowprops=style)
        middle = (a + b) / 2 - 0.5j * _BEND * (b - a)
        axes.text(middle.real, middle.imag, ", ".join(texts), ha="center", va="center", backgroundcolor="white")
    for name, z in zip(nodes, places, strict=True):
        axes.text(z.real, z.imag, name, ha="center", va="center", bbox={"boxstyle": "round", "facecolor": "lightblue"})
    axes.set(title=title, xlim=(-1.4, 1.4), ylim=(-1.3, 1.3), aspect="equal")
    axes.axis("off")


def _automata(spec: Any, observers: dict[str, Any]) -> Figure:
    figure, names = Figure((4 + 4 * len(observers), 4), layout="constrained"), list(spec.modes)
    first, *others = figure.subplots(1, 1 + len(observers))
    arcs = [(names.index(arc.source), names.index(arc.to), spec.label(arc)) for arc in spec.transitions]
    _draw(first, "the plant", names, arcs)
    for axes, (title, variant) in zip(others, observers.items(), strict=True):
        with tempfile.TemporaryDirectory() as folder:
            obsdesign.diagnose(variant, graphviz=(path := Path(folder) / "observer.dot"))
            text = path.read_text(encoding="utf-8")
        moves = [(int(a), int(b), label) for a, b, label in re.findall(r'(\d+) -> \D*(\d+) \[label="(.*?)"', text)]
        _draw(axes, title, re.findall(r'^\s*\w+ \[label="(.*?)"', text, re.MULTILINE), moves)
    return figure


def figure_2() -> Figure:
    return _automata(spec := _config("four-modes"), {"its observer": spec})


def figure_3() -> Figure:
    spec = _config("four-modes-inputs")
    return _automata(spec, {"from outputs": spec.replace(input_labels_measured=False), "with inputs": spec})


def figure_4() -> Figure:
    detection = {"delay": 0.05, "threshold": 1e-8, "state_bound": 2, "input_bound": 1, "signatures": ["q2"]}
    spec = _config("four-modes-inputs").replace(input_labels_measured=False, detection=detection)
    return _automata(spec, {"with a signature for q2": spec})


def noisy_signatures() -> Figure:
    (arc,), figure = obsdesign.simulate(_config("noisy-motor")).arcs, Figure((8, 5), layout="constrained")
    modes, residuals = figure.subplots(2, sharex=True)
    for name, values in arc.signals.items():
        if name.startswith("mode"):
            modes.step(arc.t, values, where="post", label=name)
        else:
            residuals.semilogy(arc.t, values, label=name)
    residuals.set(xlabel="t", ylim=(1e-4, 1))
    modes.legend()
    residuals.legend()
    return figure


def tank() -> Figure:
    (arc,), figure = obsdesign.simulate(_config("tank"), duration=6).arcs, Figure((8, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(arc.t, arc.state[:, 0], label="level")
    axes.plot(arc.t, arc.estimate[:, 0], "--", label="estimate")
    axes.set(xlabel="t")
    axes.legend()
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "figure-2": figure_2,
    "figure-3": figure_3,
    "figure-4": figure_4,
    "section-4": noisy_signatures,
    "section-5": tank,
}
