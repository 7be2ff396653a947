"""What all commands share: options, progress, and how results and errors are shown."""

from __future__ import annotations

import contextlib
import functools
import inspect
import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from .exits import ending_clearly, show, tell
from .output import diverted

if TYPE_CHECKING:
    from ..api.result import Result

PATH = click.Path(path_type=Path, readable=False)
_COLOURS = {"proven": "green", "checked": "cyan", "refuted": "red", "undecided": "yellow"}
_OUTPUTS, _STANDARD_OUTPUT = ("output", "plot", "graphviz"), ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
Handler = Callable[..., Any]


class Command(click.Command):
    """With --json, even a mistake in the arguments is answered by one JSON object."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        as_json = "--json" in args
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            if as_json:
                tell(json.dumps({"verdict": "invalid", "reason": error.format_message()}), err=False)
            raise


def command(function: Handler) -> click.Command:
    """Makes a command of a function that returns a result; adds --json, and the exit code.

    A function that hands its `**options` on to the API finds `progress` among them.
    """
    reports = inspect.getfullargspec(function).varkw is not None

    @click.command(cls=Command, name=function.__name__)
    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
    @functools.wraps(function)
    def wrapper(as_json: bool, **arguments: Any) -> None:
        piped = any(str(arguments.get(key)) in _STANDARD_OUTPUT for key in _OUTPUTS)
        source = arguments.get("spec") or arguments.get("file") or arguments.get("gains")
        with ending_clearly(as_json=as_json, may_exit=False):
            if as_json and any(str(arguments.get(key)) == "-" for key in _OUTPUTS):
                raise InputError("--json and `-` would share standard output. Name a file for the output.")
            try:
                with diverted(compiled_too=as_json), progress(reports) as report:
                    result = function(**arguments, progress=report) if reports else function(**arguments)
            except InputError as error:
                raise _placed(error, source) from None
            show(json.dumps(result.as_dict()) if as_json else as_text(result), err=piped and not as_json)
        sys.exit(result.exit_code)

    return wrapper


def _placed(error: InputError, path: object) -> InputError:
    """An error about a key that showed only after loading, with its place in the command's input file."""
    if error.file is None and error.key and isinstance(path, Path) and str(path) != "-":
        from ..files.yaml_reader import read_document

        with contextlib.suppress(InputError):
            return read_document(path).place(error)
    return error


def search_options(function: Handler) -> Handler:
    solvers = "For the convex programs: clarabel, scs, builtin, or another that cvxpy has."
    function = click.option("--solver", help=solvers)(function)
    return click.option("--time-limit", type=float, metavar="SECONDS", help="End the search (default 600).")(function)


def named_after(source: Path, ending: str) -> Path:
    if str(source) == "-":
        return Path(f"stdin.{ending}")
    return Path(f"{source.stem.removesuffix('.gains')}.{ending}")


@contextlib.contextmanager
def progress(wanted: bool) -> Iterator[Callable[[str], None] | None]:
    """A progress line on a terminal. A report that ends in `done/total` also moves a bar."""
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("", total=None)

        def report(text: str) -> None:
            done, total = map(int, count.groups()) if (count := re.search(r"(\d+)/(\d+)$", text)) else (None, None)
            display.update(task, description=text, completed=done, total=total)

        yield report


def as_text(result: Result) -> str:
    if not hasattr(result, "notes"):
        return str(result)
    verdict = click.style(f"{result.verdict}: ", fg=_COLOURS[result.verdict], bold=True) if result.verdict else ""
    lines = [verdict + result.reason]
    if result.guarantee is not None and result.gains is not None:
        from ..model.outcome import Guarantee
        from ..reporting.accuracy import accuracy_table, other_figures
        from ..reporting.envelope import envelope_table

        figures = other_figures(result.guarantee.figures())
        figures = {key: x for key, x in figures.items() if key not in Guarantee.OF_RATE}
        for table in filter(None, (accuracy_table(result), envelope_table(result))):
            lines += [f"  {line}" for line in table.lines()]
        lines += [f"  assuming that {assumption}" for assumption in result.guarantee.assumptions]
        lines += [f"  {remark}" for remark in result.guarantee.remarks()]
        lines += _entries({**figures, **_gains(result)})
        lines += _entries({"predictor form, A L": result.details.get("predictor_form", {}).get("L")})
        lines += _entries({"proposed by": result.provenance.get("proposed_by")})
    published = result.details.get("published") or (result.limit and result.limit.published)
    if published:
        lines += ["  the paper's closed-form conditions (no verdict rests on them):", *_entries(published, "    ")]
    return "\n".join(lines + [f"  {note}" for note in result.notes])


def _gains(result: Result) -> dict[str, Any]:
    """With `sensors`, each sensor's gain has a line of its own."""
    by_sensor, gains = getattr(result.spec, "sensors", None), dict[str, Any]()
    for key, value in (result.gains.as_dict() if result.gains else {}).items():
        if key == "recovery":
            value = {
                name: f"{len(own)} gain{'s' * (len(own) > 1)} for gaps above {own[0]['above']:g}"
                for name, own in value.items()
            }
            value = value if by_sensor else next(iter(value.values()), None)
        elif key == "by_gap" and len(value) > 4:
            value = f"{len(value)} gains, for gaps up to {value[0]['up_to']:.4g} and so on to {value[-1]['up_to']:.4g}"
        split = by_sensor and isinstance(value, dict)
        gains |= {f"{key}.{name}": own for name, own in value.items()} if split else {key: value}
    return gains


def _entries(values: Mapping[str, Any], indent: str = "  ") -> list[str]:
    shown = ((key, _brief(value)) for key, value in values.items() if value is not None)
    return [f"{indent}{key}: {text if len(text) < 400 else '(too long to show; see --json)'}" for key, text in shown]


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_brief, value)) + "]"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
