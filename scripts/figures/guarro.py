"""The figures of Guarro, Ferrante and Sanfelice. Each is what `simulate --plot` draws for a config."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

import obsdesign

_CONFIGS = Path(__file__).resolve().parents[2] / "configs"


def _run(name: str) -> Figure:
    return obsdesign.simulate(_CONFIGS / f"{name}.yaml").plot()


FIGURES: dict[str, Callable[[], Figure]] = {
    "figures-5-A1-A2": functools.partial(_run, "scalar-delay"),
    "figure-6": functools.partial(_run, "oscillator-delay"),
    "figure-7": functools.partial(_run, "oscillator-clock-offset"),
    "figure-8": functools.partial(_run, "oscillator-clock-drift"),
}
