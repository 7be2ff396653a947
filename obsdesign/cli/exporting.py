"""The command that writes an observer for use without this package."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import obsdesign

from .common import PATH, command, progress

if TYPE_CHECKING:
    from ..api.result import Result


@command
@click.argument("gains", type=PATH)
@click.option("--to", metavar="c|python|mat", help="The format [default: by the output's suffix].")
@click.option("-o", "--output", type=PATH, help="A file or a folder [default: observer.c, .py or .mat, here].")
@click.option("--name", help="The prefix of the C identifiers [default: the output's name].")
def export(gains: Path, **options: Any) -> Result:
    """Verify GAINS and write the observer as C, Python or a MAT file.

    C is two files: the source, and a header beside it.
    """
    with progress() as report:
        return obsdesign.export(gains, progress=report, **options)


COMMANDS = (export,)
