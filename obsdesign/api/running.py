"""`run` and `online`."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.headers import Wanted
from ..files.logs import LogFormat
from ..files.merging import open_logs
from ..files.outputs import expect_writable, picture_format, protect
from ..files.passes import Pass
from ..files.stamps import Expected
from ..files.tables import write_columns
from ..kinds import kind_named
from ..model.section import FrozenDict
from ..numerics.linear import Vector
from ..reporting.logs import Sketch
from ..reporting.passes import CLAIM, reported
from ..simulation.estimator import Estimator, initial_estimate
from .judging import verify
from .loading import Source, quiet_numerics, resolve
from .result import Result


@dataclass(frozen=True, repr=False)
class RunResult(Result):
    """`table` maps each output column to its values, if no output file was named."""

    table: Mapping[str, Vector] | None = None


def online(gains: Source, *, initial: Any = None, history: int | None = None, gate: float | None = None) -> Estimator:
    """Verifies the gains and returns their observer, to step as data comes in.

    It starts from the first sample, or from `initial`. It keeps `history` rows to replay late ones among, and drops a
    sample that is more than `gate` standard deviations from its prediction.
    """
    result = verify(gains)
    if result.exit_code:
        raise InputError(f"these gains cannot be run, as they are {result}")
    return _estimator(result, initial, history, gate)


def _estimator(result: Result, initial: Any, history: int | None, gate: float | None, std: bool = False) -> Estimator:
    if history is not None and not (isinstance(history, int) and history >= 0):
        raise InputError(f"the history is {history!r}, but must be a number of rows, 0 or more.")
    spec, kind = result.problem, kind_named(result.problem.kind)
    observer = kind.observer(spec, result.gains)
    start = initial_estimate(initial, observer.estimates, spec.state_names)
    return Estimator(
        observer,
        spec.max_delay,
        start,
        history,
        std=std,
        gate=checked_gate(gate),
        checks=kind.log_checks(spec, result.gains),
        guarantee=result.guarantee,
    )


def checked_gate(gate: Any) -> float | None:
    if gate is not None and not (isinstance(gate, numbers.Real) and 0 < float(gate) < math.inf):
        raise InputError(f"the gate is {gate!r}, but must be a number of standard deviations above 0, such as 5.")
    return None if gate is None else float(gate)


def log_paths(log: Any) -> list[Path]:
    logs = list(log) if isinstance(log, list | tuple) and log else [log]
    for other in (other for other in logs if not isinstance(other, str | os.PathLike)):
        kind = type(other).__name__
        raise InputError(f"the log must be the path of a CSV file, not a {kind}. Step `online` for data.")
    return list(map(Path, logs))


@quiet_numerics()
def run(
    gains: Source,
    log: Path | str | Sequence[Path | str],
    *,
    output: Path | str | None = None,
    std: bool = False,
    gate: float | None = None,
    plot: Path | str | None = None,
    initial: Any = None,
    at: str = "sample",
    reorder: bool = False,
    history: int | None = None,
    strict: bool = False,
    time: str | None = None,
    arrival: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    log_unit: str | None = None,
    plant_unit: str = "s",
    progress: Callable[[str], None] | None = None,
) -> RunResult:
    """Verifies the gains, then runs their observer on a CSV log, or on several merged: a row of estimates per row.

    The rows stream to the CSV file `output`; with none, the result holds them in `table`. Each estimate is
    for the newest sample time so far, or with `at="arrival"` for its row's arrival. `std` adds standard deviations,
    `gate` drops outliers and `plot` names a picture. `details["run"]` says where the log leaves what the guarantee
    covers, and how it fits the model; with `strict`, a fault in either makes the verdict `undecided`.
    """
    if at not in ("sample", "arrival"):
        raise InputError(f"estimates can be given at `sample` or `arrival`, not at `{at}`.")
    paths = log_paths(log)
    form = LogFormat(time, arrival, dict(columns or {}), decimal, date_order, timezone, log_unit, plant_unit)
    protect([output, plot], item := resolve(gains), *paths)
    if plot is not None:
        picture_format(plot)
        expect_writable(plot)
    result = RunResult.of(verify(item, progress=progress))
    if result.exit_code:
        return result.noting("The log was not run.")
    estimator, table = _estimator(result, initial, history, gate, std), None
    sketch = None if plot is None else Sketch(estimator)
    form = replace(form, expected=Expected.of(estimator.timers.values()))
    names = estimator.channels + estimator.accuracies
    wanted = Wanted(dict(zip(names, names, strict=True)), {*estimator.optional, *estimator.accuracies})
    with open_logs(paths, wanted, estimator.labels, form) as source:
        options = {"at_arrival": at == "arrival", "reorder": reorder, "std": std}
        replayed = Pass(source, estimator, progress=progress, sketch=sketch.add if sketch else None, **options)
        if output is not None:
            write_columns(output, replayed.header, replayed)
        else:
            parts = zip(*([np.array(column) for column in block] for block in replayed), strict=True)
            table = FrozenDict(zip(replayed.header, map(np.concatenate, parts), strict=True))
    result = reported(replace(result, table=table), replayed, strict)
    if sketch and plot is not None:
        sketch.save(plot, f"{result.verdict}: {result.reason.partition(CLAIM)[0]}")
    return result
