"""`fit`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.documents import kind_of, parse_spec, write_document
from ..files.headers import Wanted
from ..files.logs import LogFormat
from ..files.merging import Logs, open_logs
from ..files.outputs import expect_writable, protect
from ..files.plant_files import PlantFiles
from ..files.stamps import Expected
from ..files.yaml_reader import read_document
from ..judge.judge import start_search
from ..kinds.base import Recording, draft_of
from ..model.spec import Spec
from ..simulation.estimator import accuracy_names
from .loading import quiet_numerics
from .result import Result
from .running import checked_gate, log_paths


@quiet_numerics()
def fit(
    spec: Spec | Mapping[str, Any] | Path | str,
    log: Path | str | Sequence[Path | str],
    *,
    output: Path | str | None = None,
    gate: float | None = None,
    time: str | None = None,
    arrival: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    log_unit: str | None = None,
    plant_unit: str = "s",
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Fills in the intervals and the noise that a spec leaves out, from a log. The noise is the most likely one.

    The result has no verdict. Its `spec` is the complete spec, which `output` names a file for, and `design` takes it.
    `details["fit"]` says what was found, and what the log does not determine. The log is read as `run` reads it.
    After `time_limit` seconds (600 by default) the noise is the best so far, and the result is `cut_short`.
    """
    search = start_search(None, time_limit, progress)
    paths, gate, draft = log_paths(log), checked_gate(gate), _draft(spec)
    protect([output], draft.spec, *paths)
    if output is not None:
        expect_writable(output)
    expected = Expected.of(draft.gaps)
    form = LogFormat(time, arrival, dict(columns or {}), decimal, date_order, timezone, log_unit, plant_unit, expected)
    stated = accuracy_names(draft.outputs, draft.channels)
    with open_logs(paths, Wanted({name: name for name in draft.channels + stated}, stated), {}, form) as logs:
        found = draft.completed(_recorded(logs), gate, search)
    complete = type(draft.spec).parse(found.spec)
    if output is not None:
        write_document(found.spec, Path(output))
    reason = f"fitted the spec to {found.facts['rows']} rows. It describes this log; `design` proves gains for it."
    result = Result(None, reason, complete).noting(*found.notes, *logs.notes, fit=found.facts)
    return result.noting(cut_short=True) if found.facts.get("cut_short") else result


def _draft(spec: Any) -> Any:
    if isinstance(spec, Spec | Mapping):
        data = spec.as_dict() if isinstance(spec, Spec) else dict(spec)
        return draft_of(kind_of(data), data, parse_spec)
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"expected a spec, a mapping or a path, not a {type(spec).__name__}.")
    document = read_document(Path(spec))
    files = PlantFiles(document.folder)
    try:
        if "certificate" in document.data:
            raise InputError("is a gain file. Give a spec that leaves out what is to be fitted.")
        return draft_of(
            kind_of(document.data),
            document.data,
            lambda data: parse_spec(data, files).read_from(document.path, files.origins),
        )
    except InputError as error:
        raise document.place(error) from None


def _recorded(logs: Logs) -> Recording:
    parts = [(own.times.values, (own.arrivals or own.times).values, own.values, np.array(own.lines)) for own in logs]
    times, arrivals, rows, lines = map(np.concatenate, zip(*parts, strict=True))
    behind, order = np.maximum.accumulate(times) - times, np.argsort(times, kind="stable")
    if not logs.has_arrivals and behind.max() > np.ptp(times) / 10:
        message = f"the time goes back by {behind.max():.6g}. Sort the rows, or correct a clock that was set back."
        raise logs.error(int(lines[behind.argmax()]), message)
    return Recording(times[order], rows[order], np.fmax(behind, arrivals - times)[order], lines[order], logs.place)
