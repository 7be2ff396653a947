"""Draws the pictures of docs/gallery.md into docs/images; with no NAME, all of them.

python scripts/gallery.py [NAME ...]
"""

from __future__ import annotations

import argparse
from pathlib import Path

from figures.accuracy import accuracy
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
PICTURES = {"accuracy": accuracy}


def draw(name: str, folder: Path) -> Path:
    """A palette makes the file a third of the size."""
    canvas = FigureCanvasAgg(PICTURES[name]())
    pixels, size = canvas.print_to_buffer()
    image = Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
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
