"""Draws the pictures of docs/gallery.md into docs/images; with no NAME, all of them.

python scripts/gallery.py [NAME ...]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from figures.accuracy import accuracy
from figures.comparisons import gain_table, outage, refuted
from figures.runs import SPRING, clock_drift, discrete, recorded, simulated, stored
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
PICTURES: dict[str, Callable[[], Figure | Image.Image]] = {
    "sporadic": lambda: simulated(stored("oscillator")),
    "sampled-network": lambda: simulated(stored("five-agents-published"), duration=30),
    "intermittent-network": lambda: simulated(stored("two-agents")),
    "hybrid": lambda: simulated(stored("bouncing-ball")),
    "switched": lambda: simulated(stored("driveline")),
    "accuracy": accuracy,
    "sensors": lambda: simulated(stored("three-rates"), duration=10),
    "gain-table": gain_table,
    "outage": outage,
    "refuted": refuted,
    "peaks": lambda: simulated(SPRING, runs=5, duration=20),
    "discrete": discrete,
    "clock-drift": clock_drift,
    "guards": lambda: simulated(stored("tank"), duration=10),
    "recorded": recorded,
}


def draw(name: str, folder: Path) -> Path:
    """A palette makes the file much smaller."""
    picture = PICTURES[name]()
    if isinstance(picture, Figure):
        pixels, size = FigureCanvasAgg(picture).print_to_buffer()
        picture = Image.frombytes("RGBA", size, pixels).convert("RGB")
    image = picture.quantize(method=Image.Quantize.MAXCOVERAGE)
    image.save(path := folder / f"{name}.png", optimize=True)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PICTURES))
    names = parser.parse_args().names or list(PICTURES)
    if unknown := [name for name in names if name not in PICTURES]:
        parser.error(f"there is no picture `{unknown[0]}`. Use one of {', '.join(PICTURES)}.")
    for name in names:
        print(f"wrote {draw(name, IMAGES)}", flush=True)


if __name__ == "__main__":
    main()
