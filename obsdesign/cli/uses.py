"""The commands that put gains to use: on recorded data, in other programs and on a page."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import obsdesign

from ..errors import InputError
from .common import PATH, Handler, command, named_after
from .core import written

_PAGE_SIGNATURE = "Made by obsdesign"  # in the footer of every report


def _pairs(option: str, texts: list[str] | tuple[str, ...]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{option} has `{text}`, but takes NAME=VALUE.")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in texts)}


def _initial(text: str | None) -> Any:
    if text is None or text.strip().lower() in ("zero", "zeros", "0"):
        return text
    entries = text.strip("[] ").replace(";", ",")
    return _pairs("--initial", entries.split(",")) if "=" in text else entries.replace(",", " ").split()


_LOG_OPTIONS = (
    click.option("--gate", type=float, metavar="SIGMAS", help="Drop samples this far from their prediction."),
    click.option("--time", metavar="COLUMN", help="The column of sample times: its name, or its position from 1."),
    click.option("--arrival", metavar="COLUMN", help="The column of arrival times."),
    click.option(
        "--column", multiple=True, metavar="NAME=COLUMN", help="The column for a name in the spec; repeatable."
    ),
    click.option("--decimal", metavar="MARK", help="point or comma, where the log leaves it open."),
    click.option("--date-order", metavar="ORDER", help="dmy, mdy or ymd, where the log leaves it open."),
    click.option("--timezone", metavar="ZONE", help="Of dates that name none, such as Europe/Paris or +01:00."),
    click.option("--log-unit", metavar="UNIT", help="Of numeric times: ns, us, ms, s, min, h or d."),
    click.option("--plant-unit", default="s", metavar="UNIT", help="What dates and units convert to (default s)."),
)


def _log_options(function: Handler) -> Handler:
    for option in reversed(_LOG_OPTIONS):
        function = option(function)
    return function


@command
@click.argument("gains", type=PATH)
@click.argument("log", type=PATH, nargs=-1, required=True)
@click.option("-o", "--output", type=PATH, help="The estimates [default: LOG's name with .estimates.csv, here].")
@click.option("--std", is_flag=True, help="Add each state's standard deviation.")
@click.option("--plot", type=PATH, help="Draw data, estimates and gaps in this PNG, SVG or PDF file.")
@click.option("--initial", metavar="VALUES", help="Start from `zero`, `1,0` or `speed=2`, not from the first sample.")
@click.option("--at", default="sample", metavar="WHEN", help="Estimate at the newest `sample` (default) or `arrival`.")
@click.option("--reorder", is_flag=True, help="Replay rows that are out of order, though there is no arrival column.")
@click.option("--history", type=int, metavar="ROWS", help="Rows kept to replay late ones among (default 10000).")
@click.option("--strict", is_flag=True, help="Exit with 3 if the guarantee does not cover the log, or it misfits.")
@_log_options
def run(
    gains: Path,
    log: tuple[Path, ...],
    output: Path | None,
    initial: str | None,
    column: tuple[str, ...],
    **options: Any,
) -> obsdesign.Result:
    """Run the observer in GAINS on the CSV file LOG, or on several, merged by time.

    `-` is standard input, or with -o standard output.
    """
    output = output or named_after(log[0], "estimates.csv")
    options |= {"initial": _initial(initial), "columns": _pairs("--column", column)}
    result = obsdesign.run(gains, log, output=output, **options)
    return written(result, output=output, plot=options["plot"]) if "run" in result.details else result


@command
@click.argument("spec", type=PATH)
@click.argument("log", type=PATH, nargs=-1, required=True)
@click.option("-o", "--output", type=PATH, help="The new spec [default: SPEC's name with .fitted.yaml, here].")
@click.option("--time-limit", type=float, metavar="SECONDS", help="End the search (default 600).")
@_log_options
def fit(
    spec: Path, log: tuple[Path, ...], output: Path | None, column: tuple[str, ...], **options: Any
) -> obsdesign.Result:
    """Fill in the intervals and the noise that SPEC leaves out, from LOG."""
    output = output or named_after(spec, "fitted.yaml")
    return written(
        obsdesign.fit(spec, log, output=output, columns=_pairs("--column", column), **options), output=output
    )


@command
@click.argument("gains", type=PATH)
@click.option("--to", metavar="c|python|mat", help="The format [default: by the output's suffix].")
@click.option("-o", "--output", type=PATH, help="A file or a folder [default: observer.c, .py or .mat, here].")
@click.option("--name", help="The prefix of the C identifiers [default: the output's name].")
@click.option("--precision", default="double", metavar="double|single", help="Of the C code [default: double].")
@click.option("--self-test", is_flag=True, help="Also write a C program that tests the code against vectors.")
@click.option("--agent", metavar="NAME", help="Of a network: write the program of this agent alone.")
def export(gains: Path, **options: Any) -> obsdesign.Result:
    """Verify GAINS and write the observer as C, Python or a MAT file.

    C is two files: the source, and a header beside it.
    """
    return obsdesign.export(gains, **options)


@command
@click.argument("file", type=PATH)
@click.option("-o", "--output", type=PATH, help="The page [default: FILE's name with .html, here].")
@click.option("--runs", type=int, default=8, show_default=True, help="Runs on random timings.")
@click.option("--seed", type=int, default=0, show_default=True)
def report(file: Path, output: Path | None, **options: Any) -> obsdesign.Result:
    """Write one self-contained HTML page on a gain file or a spec.

    The page is written whatever the verdict.
    """
    from ..files.outputs import protect_unnamed

    if output is None:
        output = named_after(file, "html")
        protect_unnamed(output, _PAGE_SIGNATURE)
    return obsdesign.report(file, output, **options)


COMMANDS = (fit, run, export, report)
