"""The command that runs an observer on recorded data."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import obsdesign

from ..errors import InputError
from .common import PATH, command, progress
from .core import written

if TYPE_CHECKING:
    from ..api.result import Result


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


@command
@click.argument("gains", type=PATH)
@click.argument("log", type=PATH)
@click.option("-o", "--output", type=PATH, help="The estimates [default: LOG's name with .estimates.csv, here].")
@click.option("--initial", metavar="VALUES", help="Start from `zero`, `1,0` or `speed=2`, not from the first sample.")
@click.option("--at", default="sample", metavar="WHEN", help="Estimate at the newest `sample` (default) or `arrival`.")
@click.option("--reorder", is_flag=True, help="Replay rows that are out of order, though there is no arrival column.")
@click.option("--history", type=int, metavar="ROWS", help="Rows kept to replay late ones among (default 10000).")
@click.option("--strict", is_flag=True, help="Exit with 3 if the guarantee does not cover the log's timing.")
@click.option("--time", metavar="COLUMN", help="The column of sample times.")
@click.option("--arrival", metavar="COLUMN", help="The column of arrival times.")
@click.option("--column", multiple=True, metavar="NAME=COLUMN", help="The column for a name in the spec; repeatable.")
@click.option("--decimal", metavar="MARK", help="point or comma, where the log leaves it open.")
@click.option("--date-order", metavar="ORDER", help="dmy, mdy or ymd, where the log leaves it open.")
@click.option("--timezone", metavar="ZONE", help="Of dates that name none, such as Europe/Paris or +01:00.")
@click.option("--log-unit", metavar="UNIT", help="Of numeric times: ns, us, ms, s, min, h or d.")
@click.option("--plant-unit", default="s", metavar="UNIT", help="What dates and units convert to (default s).")
def run(
    gains: Path, log: Path, output: Path | None, initial: str | None, column: tuple[str, ...], **options: Any
) -> Result:
    """Run the observer in GAINS on the CSV file LOG."""
    output = output or Path(f"{log.stem}.estimates.csv")
    options |= {"initial": _initial(initial), "columns": _pairs("--column", column)}
    with progress() as report:
        result = obsdesign.run(gains, log, output=output, progress=report, **options)
    return written(result, output=output) if "run" in result.details else result


COMMANDS = (run,)
