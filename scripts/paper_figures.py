"""Redraws the figures of the five papers from the configs.

python scripts/paper_figures.py FOLDER [--only AUTHOR ...]
"""

from __future__ import annotations

import argparse
import importlib
from pathlib import Path

AUTHORS = ("guarro", "wang", "li", "tran", "balluchi")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=AUTHORS, default=AUTHORS)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for author in options.only:
        for name, draw in importlib.import_module(f"figures.{author}").FIGURES.items():
            draw().savefig(path := options.folder / f"{author}-{name}.png", dpi=100)
            print(f"wrote {path}", flush=True)


if __name__ == "__main__":
    main()
