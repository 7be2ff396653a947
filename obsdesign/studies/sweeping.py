"""`sweep`: one verdict for each point of a grid of spec values."""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..api.loading import Source, resolve, spec_and_gains
from ..errors import InputError, KeyPath, dotted, plural
from ..files.documents import GainFile
from ..files.journal import Journal
from ..files.outputs import expect_writable, picture_format, protect
from ..files.tables import write_table
from ..files.text import replacing
from ..judge.judge import start_search
from ..kinds import kind_named
from ..model.outcome import BY_STATE
from ..model.section import FrozenDict, suggestion
from ..model.spec import Spec
from . import workers
from .cluster import on_dask
from .grid import MOST_POINTS, grid_values, key_path
from .points import FAILED, INVALID, OF_RUNS, RUNS, TASKS, Outcome, Study
from .sweep_plot import check_panels, plot_sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values = str | float | Iterable[Any]


@dataclass(frozen=True, repr=False)
class Sweep:
    """One row for each point, the last key varying fastest. `pandas.DataFrame(sweep.rows)` makes a table."""

    axes: Mapping[str, tuple[float, ...]]
    task: str
    rows: tuple[Mapping[str, Any], ...]
    resumed: int = 0

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.rows[0])

    @property
    def counts(self) -> dict[str, int]:
        return dict(collections.Counter(row["verdict"] for row in self.rows).most_common())

    @property
    def exit_code(self) -> int:
        """A refuted point is a finding, not a fault."""
        return 3 if FAILED in self.counts else 2 if set(self.counts) == {INVALID} else 0

    def __repr__(self) -> str:
        return f"<Sweep {self}>"

    def __str__(self) -> str:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in self.counts.items())
        text = f"{self.task} at {plural(len(self.rows), 'point')}: {counts}."
        text += f" {self.resumed} came from an earlier run." if self.resumed else ""
        for verdict in (INVALID, FAILED):
            if first := next((row for row in self.rows if row["verdict"] == verdict), None):
                text += f" The first {verdict} point: {first['reason']}"
        return text

    def as_dict(self) -> dict[str, Any]:
        verdict = {2: INVALID, 3: "undecided"}.get(self.exit_code)
        content = {"verdict": verdict, "reason": str(self), "task": self.task, "keys": list(self.axes)}
        return content | {"counts": self.counts, "resumed": self.resumed, "points": list(map(dict, self.rows))}

    def save(self, path: Path | str) -> None:
        write_table(path, self.columns, (list(row.values()) for row in self.rows))

    def plot(self, column: str | None = None) -> Figure:
        """The verdicts, with the decay rate, a standard deviation, the proven limit or another numeric column."""
        numeric = [name for name in self.columns if name not in (*self.axes, "verdict", "reason")]
        return plot_sweep(self.axes, self.rows, _shown(column, numeric))


def sweep(
    spec: Source,
    vary: Mapping[str, Values] | Iterable[tuple[str, Values]],
    *,
    task: str | None = None,
    sensor: str | None = None,
    runs: int | None = None,
    output: Path | str | None = None,
    plot: Path | str | None = None,
    column: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    restart: bool = False,
    solver: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """Runs a task, such as `design`, at every point of a grid, as in `{"timing.interval[2]": [1, 2, 3]}`.

    The task is `verify` if there are gains, else `design`. With `output`, a CSV file, finished points are kept
    beside it, and the same call goes on where an interrupted one stopped. `jobs` local processes do the work,
    one for each core if absent; a script needs no main guard. `time_limit` is for each point.
    `sensor` is for the task `limit`, and `runs` (40 if absent) for `simulate`.
    """
    problem, gains = spec_and_gains(item := resolve(spec))
    task = task or ("design" if gains is None else "verify")
    if task not in TASKS:
        raise InputError(f"the task `{task}` is unknown; {suggestion(task, TASKS)}")
    if task == "limit":
        problem.limit_axis_of(sensor)
    elif sensor is not None:
        raise InputError(f"--sensor is for the task limit, but the task is {task}. Add --task limit, or leave it out.")
    if runs is not None and (runs < 1 or task != "simulate"):
        raise InputError("runs is for the task simulate. Give 1 or more with that task, or leave it out.")
    if task == "simulate" and (solver is not None or time_limit is not None):
        raise InputError("the task simulate takes no solver and no time limit. Leave them out.")
    if task == "verify" and gains is None and problem.owes_rate:
        raise InputError("the spec has no gains to verify. Add `gains:`, or choose the task design.")
    if jobs is not None and (jobs < 1 or scheduler is not None):
        raise InputError("jobs counts local processes. Give 1 or more, or leave it out with a scheduler.")
    problem = problem.with_gains(None if task == "design" else gains)
    grid = _grid(problem, vary, task)
    axes = FrozenDict({dotted(key): values for key, values in grid.items()})
    figures = _figures(problem, task, grid)
    _shown(column, figures)
    _check_outputs(item, output, plot)
    if plot is not None:
        check_panels(axes)
    study: Study = {"spec": problem.as_dict(), "keys": list(grid), "task": task, "version": __version__}
    study |= {"solver": start_search(solver, time_limit, None).solver, "time_limit": time_limit and float(time_limit)}
    study |= {"sensor": sensor} if sensor is not None else {}
    study |= {"runs": runs or RUNS} if task == "simulate" else {}
    points = dict(enumerate(itertools.product(*grid.values())))
    journal = None if output is None else Journal(Path(f"{output}.partial"), {**study, "values": list(grid.values())})
    earlier = journal.resume() if journal and not restart else {}
    outcomes = {index: earlier[index] for index in points if "verdict" in earlier.get(index, ())}
    resumed, report = len(outcomes), progress or (lambda text: None)
    if journal:
        journal.start(outcomes)
    try:
        report(f"{task} {resumed}/{len(points)}")
        left = {index: values for index, values in points.items() if index not in outcomes}
        with contextlib.closing(_finished(study, left, jobs, scheduler, report)) as finished:
            for index, outcome in finished:
                outcomes[index] = outcome
                if journal and outcome["verdict"] != FAILED:
                    journal.add(index, outcome)
                report(f"{task} {len(outcomes)}/{len(points)}")
    finally:
        if journal and not outcomes:
            journal.remove()
    rows = (_row(axes, values, outcomes[index], figures) for index, values in points.items())
    result = Sweep(axes, task, tuple(rows), resumed)
    if result.exit_code != 2:
        _write(result, output, plot, column)
    if journal and FAILED not in result.counts:
        journal.remove()
    return result


def _grid(spec: Any, vary: Any, task: str) -> dict[KeyPath, tuple[float, ...]]:
    grid: dict[KeyPath, tuple[float, ...]] = {}
    for text, values in vary.items() if isinstance(vary, Mapping) else vary:
        if task == "design" and text.strip().lower().startswith("gains."):
            raise InputError(f"cannot vary {text}: a design ignores gains. Put gains in the spec, and use verify.")
        key = key_path(spec, text)
        if key[0] == "simulation" and task != "simulate":
            raise InputError(f"cannot vary {text}: `simulation` has no bearing on a verdict. Use --task simulate.")
        if any(key[: len(other)] == other[: len(key)] for other in grid):
            raise InputError(f"{dotted(key)} is varied twice. Give all its values at once.")
        grid[key] = grid_values(text, values)
    if not grid:
        raise InputError("nothing is varied. Name a key and its values, as in timing.interval[2]=0.5:3:6.")
    if (count := math.prod(map(len, grid.values()))) > MOST_POINTS:
        raise InputError(f"the grid has {count} points, above the limit of {MOST_POINTS}. Use fewer values.")
    return grid


def _figures(spec: Any, task: str, keys: Iterable[KeyPath]) -> list[str]:
    """The numeric columns. The first is drawn unless another is named."""
    if task == "limit":
        return ["limit_proven", "limit_refuted"]
    if task == "simulate":
        return list(OF_RUNS)
    fields = kind_named(spec.kind).types.guarantee.model_fields
    stated = [name for name in fields if name not in ("assumptions", "warm_up", *BY_STATE)] if spec.owes_rate else []
    stated += ["warm_up"] * (getattr(spec, "initial_covariance", None) is not None)
    if getattr(spec, "is_bounded", False):
        stated = [*(f"peak.{state}" for state in spec.state_names), *stated]
    if "std" not in fields or spec.noise is None:
        return [*stated, "counterexample_rate"]
    goals = [*(spec.goal.std or ()), *(key[2] for key in keys if key[:2] == ("goal", "std"))]
    std = [f"std.{state}" for state in sorted(spec.state_names, key=lambda state: state not in goals)]
    figures = [*std, *stated] if spec.sensors or goals else [*stated, *std]
    return [*figures, "counterexample_rate", *["counterexample_std"] * bool(goals)]


def _shown(column: str | None, figures: list[str]) -> str:
    if column is not None and column not in figures:
        raise InputError(f"there is no numeric column `{column}` to plot; {suggestion(column, figures)}")
    return column or figures[0]


def _check_outputs(source: Spec | GainFile, output: Path | str | None, plot: Path | str | None) -> None:
    """Before any work is done."""
    if plot is not None:
        picture_format(plot)
        if output is not None and os.path.realpath(output) == os.path.realpath(plot):
            raise InputError("is also the other output. Name another file.", file=str(plot))
    for path in (path for path in (output, plot) if path is not None):
        protect([path], source)
        expect_writable(path)


def _finished(
    study: Study, points: workers.Points, jobs: int | None, scheduler: str | None, report: Callable[[str], None]
) -> workers.Finished:
    if scheduler is not None and points:
        return on_dask(study, points, scheduler, report)
    if (jobs := min(jobs or workers.usable_cores(), len(points))) > 1:
        return workers.in_processes(study, points, jobs)
    return workers.in_this_process(study, points)


def _row(keys: Iterable[str], values: Iterable[float], outcome: Outcome, figures: list[str]) -> Mapping[str, Any]:
    found = {name: outcome.get(name) for name in ("verdict", *figures, "reason")}
    return FrozenDict(dict(zip(keys, values, strict=True)) | found)


def _write(result: Sweep, output: Path | str | None, plot: Path | str | None, column: str | None) -> None:
    if output is not None:
        result.save(output)
    if plot is not None:
        figure = result.plot(column)
        with replacing(plot, binary=True) as stream:
            figure.savefig(stream, format=picture_format(plot), dpi=120)
