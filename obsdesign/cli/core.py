"""The commands that design and judge."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import click

import obsdesign

from .common import PATH, command, named_after, search_options


def written(result: obsdesign.Result, **paths: Path | None) -> obsdesign.Result:
    named: Any = {key: str(path) for key, path in paths.items() if path is not None}
    return result.noting(*(f"wrote {path}" for path in named.values()), **named)


def _loaded(file: Path, output: Path | None) -> Any:
    """A gain file may be written anew in its own place, but not in that of a spec."""
    from ..files.outputs import expect_writable, protect

    if not isinstance(item := obsdesign.load(file), obsdesign.GainFile):
        protect([output], item)
    if output is not None:
        expect_writable(output)
    return item


def _saved(result: obsdesign.Result, output: Path | None) -> obsdesign.Result:
    if result.exit_code or output is None:
        return result
    result.save(output)
    return written(result, output=output)


@command
@click.argument("spec", type=PATH)
@click.option("-o", "--output", type=PATH, help="The gain file [default: SPEC's name with .gains.yaml, here].")
@search_options
def design(spec: Path, output: Path | None, **options: Any) -> obsdesign.Result:
    """Design gains for SPEC, verify them and write the gain file."""
    output = output or named_after(spec, "gains.yaml")
    return _saved(obsdesign.design(_loaded(spec, output), **options), output)


@command
@click.argument("file", type=PATH)
@click.option("-o", "--output", type=PATH, help="Write the proven gains to this gain file.")
@click.option("--rigorous", is_flag=True, help="Check in ball arithmetic.")
@search_options
def verify(file: Path, output: Path | None, **options: Any) -> obsdesign.Result:
    """Check a gain file, or judge the gains in a spec."""
    return _saved(obsdesign.verify(_loaded(file, output), **options), output)


@command
@click.argument("file", type=PATH)
@click.option("--sensor", metavar="NAME", help="With several sensors: the one whose longest gap varies.")
@click.option("--agent", metavar="NAME", help="With a timer per agent: the one whose longest gap varies.")
@search_options
def limit(file: Path, **options: Any) -> obsdesign.Result:
    """Bracket the longest admissible gap, or the shortest dwell."""
    return obsdesign.limit(file, **options)


@command
@click.argument("spec", type=PATH)
@click.option("--graphviz", type=PATH, help="Write the graph or the location observer to this DOT file.")
def diagnose(spec: Path, graphviz: Path | None) -> obsdesign.Result:
    """Say what the sensors can and cannot see."""
    return written(obsdesign.diagnose(spec, graphviz=graphviz), graphviz=graphviz)


@command
@click.argument("file", type=PATH)
@click.option("-o", "--output", type=PATH, help="Write the trajectories to this CSV file.")
@click.option("--plot", type=PATH, help="Draw them in this PNG, SVG or PDF file.")
@click.option("--duration", type=float, help="In the plant's time unit.")
@click.option("--schedule", help="random, shortest, longest, ends or worst.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--runs", type=int, default=1, show_default=True, help="Monte Carlo runs.")
def simulate(file: Path, output: Path | None, plot: Path | None, **options: Any) -> obsdesign.Result:
    """Run plant and observer, for a gain file or a spec."""
    if plot is None and output is not None and output.suffix.lower() in (".png", ".svg", ".pdf"):
        output, plot = None, output
    result = obsdesign.simulate(file, output=output, plot=plot, **options)
    return written(result, output=output, plot=plot) if result.arcs else result


@dataclasses.dataclass(frozen=True)
class Text:
    """The output of a command that gives no verdict."""

    text: str
    content: dict[str, Any]
    exit_code: int = 0

    def __str__(self) -> str:
        return self.text.rstrip("\n")

    def as_dict(self) -> dict[str, Any]:
        return self.content


@command
@click.argument("kind")
def init(kind: str) -> Text:
    """Print a commented starter spec.

    KIND is sporadic, sampled-network, intermittent-network, hybrid or switched.
    """
    text = obsdesign.init(kind)
    return Text(text, {"verdict": None, "reason": f"a starter spec of the kind {kind}.", "spec": text})


COMMANDS = (design, verify, limit, diagnose, simulate, init)
