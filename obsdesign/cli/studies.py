"""The commands that work on many files or points, and `schema`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

import obsdesign

from ..errors import InputError
from .common import PATH, command, named_after, search_options
from .core import Text
from .exits import tell


@command
@click.argument("paths", type=PATH, nargs=-1, required=True)
@click.option("--redesign", is_flag=True, help="Also fail if today's design proves less than the stored one.")
@click.option("--tolerance", type=float, default=0.05, show_default=True, help="How much less, as a fraction.")
@click.option("--require-spec", is_flag=True, help="Fail for a gain file whose spec cannot be found.")
@click.option("--junit", type=PATH, help="Write the findings to this JUnit XML file.")
@search_options
def regress(paths: tuple[Path, ...], **options: Any) -> Any:
    """Verify gain files, and notice when their specs have changed.

    Each of PATHS is a gain file, or a folder to search at any depth.
    """
    return obsdesign.regress(paths, **options)


@command
@click.argument("spec", type=PATH)
@click.argument("grid", nargs=-1, metavar="KEY=VALUES...")
@click.option("--vary", multiple=True, metavar="KEY=VALUES", help="The same as an argument KEY=VALUES.")
@click.option("-o", "--output", type=PATH, help="The CSV file [default: SPEC's name with .sweep.csv, here].")
@click.option("--plot", type=PATH, help="Draw the sweep in this PNG, SVG or PDF file.")
@click.option("--column", help="The column to draw [default: decay_rate, a state's std, or limit_proven].")
@click.option("--task", help="design, verify, limit or simulate [default: verify if SPEC has gains, else design].")
@click.option("--sensor", metavar="NAME", help="For the task limit: the sensor whose longest gap varies.")
@click.option("--runs", type=int, help="For the task simulate: the runs at each point [default: 40].")
@click.option("-j", "--jobs", type=int, help="Local processes [default: one for each core].")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler; needs obsdesign[cluster].")
@click.option("--restart", is_flag=True, help="Discard the progress of an interrupted sweep.")
@search_options
def sweep(
    spec: Path, grid: tuple[str, ...], vary: tuple[str, ...], output: Path | None, plot: Path | None, **options: Any
) -> Text:
    """Judge SPEC at every point of a grid. Run it again to go on after an interruption.

    \b
    KEY is any number in the spec; positions count from 1.
    VALUES is a list, LOW:HIGH:COUNT or LOW:HIGH:COUNT:log.
      obsdesign sweep rig.yaml 'timing.interval[2]=0.5:3:6' goal.decay_rate=0.1,0.5
    """
    for text in (*grid, *vary):
        if "=" not in text:
            raise InputError(f"`{text}` has no values. Write KEY=VALUES with no spaces, as goal.decay_rate=0.1,0.5.")
    pairs = [text.rpartition("=")[::2] for text in (*grid, *vary)]
    output = output or named_after(spec, "sweep.csv")
    try:
        result = obsdesign.sweep(spec, pairs, output=output, plot=plot, **options)
    except KeyboardInterrupt:
        tell("Finished points are kept. Run the same command to go on.")
        raise
    if result.exit_code == 2:
        raise InputError(str(result))
    paths = {key: str(path) for key, path in (("output", output), ("plot", plot)) if path is not None}
    lines = [str(result), *(f"  wrote {path}" for path in paths.values())]
    lines += ["  Run the same command to try the failed points again."] if result.exit_code else []
    return Text("\n".join(lines), result.as_dict() | paths, result.exit_code)


@command
@click.argument("kind", required=False)
def schema(kind: str | None) -> Text:
    """Print JSON Schema for editors: for specs of one KIND, or of all."""
    content = obsdesign.schema(kind)
    summary = {"verdict": None, "reason": f"JSON Schema for specs of {f'the kind {kind}' if kind else 'every kind'}."}
    return Text(json.dumps(content, indent=1), summary | {"schema": content})


COMMANDS = (regress, sweep, schema)
