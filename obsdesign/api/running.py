"""`run` and `online`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.logs import LogFormat, open_log
from ..files.outputs import protect
from ..files.passes import Pass
from ..files.tables import write_columns
from ..kinds import kind_named
from ..model.section import FrozenDict
from ..numerics.linear import Vector
from ..reporting.passes import reported
from ..simulation.estimator import Estimator, initial_estimate
from .judging import verify
from .loading import Source, quiet_numerics, resolve
from .result import Result


@dataclass(frozen=True, repr=False)
class RunResult(Result):
    """`table` maps each output column to its values, if no output file was named."""

    table: Mapping[str, Vector] | None = None


def online(gains: Source, *, initial: Any = None, history: int | None = None) -> Estimator:
    """Verifies the gains and returns their observer, to step as data comes in.

    It starts from the first sample, or from `initial`. It keeps `history` rows to replay late ones among.
    """
    result = verify(gains)
    if result.exit_code:
        raise InputError(f"these gains cannot be run, as they are {result}")
    return _estimator(result, initial, history)


def _estimator(result: Result, initial: Any, history: int | None) -> Estimator:
    if history is not None and not (isinstance(history, int) and history >= 0):
        raise InputError(f"the history is {history!r}, but must be a number of rows, 0 or more.")
    spec, kind = result.problem, kind_named(result.problem.kind)
    observer = kind.observer(spec, result.gains)
    start = initial_estimate(initial, observer.estimates, spec.state_names)
    return Estimator(observer, spec.max_delay, start, history)


@quiet_numerics()
def run(
    gains: Source,
    log: Path | str,
    *,
    output: Path | str | None = None,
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
    """Verifies the gains, then runs their observer on a CSV log: one row of estimates per row of the log.

    The rows stream to the CSV file `output`; with none, the result holds them in `table`. Each estimate is
    for the newest sample time so far, or with `at="arrival"` for its row's arrival. `details["run"]` says
    where the log's timing leaves what the guarantee covers; with `strict`, that makes the verdict `undecided`.
    """
    if at not in ("sample", "arrival"):
        raise InputError(f"estimates can be given at `sample` or `arrival`, not at `{at}`.")
    if not isinstance(log, str | os.PathLike):
        raise InputError(f"the log must be the path of a CSV file, not a {type(log).__name__}. Step `online` for data.")
    form = LogFormat(time, arrival, dict(columns or {}), decimal, date_order, timezone, log_unit, plant_unit)
    protect([output], item := resolve(gains), log)
    result = RunResult.of(verify(item, progress=progress))
    if result.exit_code:
        return result.noting("The log was not run.")
    estimator, table = _estimator(result, initial, history), None
    with open_log(Path(log), estimator.channels, estimator.labels, estimator.optional, form) as source:
        replayed = Pass(source, estimator, at == "arrival", reorder, progress)
        if output is not None:
            write_columns(output, replayed.header, replayed)
        else:
            parts = zip(*([np.array(column) for column in block] for block in replayed), strict=True)
            table = FrozenDict(zip(replayed.header, map(np.concatenate, parts), strict=True))
    return reported(replace(result, table=table), replayed, strict)
