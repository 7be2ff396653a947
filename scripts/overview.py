"""Draws the picture in the README, docs/images/overview.png."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

import obsdesign
from obsdesign.simulation.plot import plot_errors

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    figure = Figure(figsize=(9, 2.3), layout="constrained")
    good, bad = figure.subplots(1, 2)
    runs = obsdesign.simulate(ROOT / "configs" / "oscillator.yaml", runs=30, duration=8)
    plot_errors(good, runs.arcs, runs.guarantee)
    good.set_title("proven: every schedule stays under the envelope", fontsize="medium")
    for schedule, label in (("longest", "constant gap"), (None, "the counterexample")):
        arc = obsdesign.simulate(ROOT / "configs" / "tracker-jitter.yaml", schedule=schedule, duration=25).arcs[0]
        bad.semilogy(arc.t, arc.error_norm, label=label, color="C0" if schedule else "C3", linewidth=1.1)
    bad.set_title("refuted: alternating gaps break this gain", fontsize="medium")
    for axis in (good, bad):
        axis.set_xlabel("time")
        axis.legend(fontsize="small", frameon=False)
    figure.savefig(ROOT / "docs" / "images" / "overview.png", dpi=100)


if __name__ == "__main__":
    main()
