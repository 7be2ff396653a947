"""The command that writes a page about a result."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import obsdesign

from .common import PATH, command, progress

if TYPE_CHECKING:
    from ..api.result import Result


@command
@click.argument("file", type=PATH)
@click.option("-o", "--output", type=PATH, help="The page [default: FILE's name with .html, here].")
@click.option("--runs", type=int, default=8, show_default=True, help="Runs on random timings.")
@click.option("--seed", type=int, default=0, show_default=True)
def report(file: Path, output: Path | None, **options: Any) -> Result:
    """Write one self-contained HTML page on a gain file or a spec.

    The page is written whatever the verdict.
    """
    with progress() as step:
        return obsdesign.report(file, output or f"{file.stem.removesuffix('.gains')}.html", progress=step, **options)


COMMANDS = (report,)
