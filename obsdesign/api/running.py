"""`run` and `online`."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, plural
from ..files.logs import Block, Log, LogFormat, open_log
from ..files.tables import write_columns
from ..judge.verifying import verify
from ..kinds import kind_named
from ..model.outcome import Verdict
from ..model.section import FrozenDict
from ..numerics.linear import Vector
from ..simulation.coverage import slack
from ..simulation.estimator import Estimator, initial_estimate
from .loading import Source, quiet_numerics
from .result import Result

_SURELY_REVERSED = 200  # rows; each would be replayed through all the others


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
    spec, kind = result.spec, kind_named(result.spec.kind)
    observer = kind.observer(spec, result.gains)
    start = initial_estimate(initial, observer.estimates, spec.state_names)
    return Estimator(observer, getattr(spec.timing, "max_delay", 0.0), start, history)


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
    _protect(output, log, gains)
    verified = verify(gains, progress=progress)
    result = RunResult(**{item.name: getattr(verified, item.name) for item in fields(Result)})
    if result.exit_code:
        return replace(result, notes=(*result.notes, "The log was not run."))
    estimator, table = _estimator(result, initial, history), None
    with open_log(Path(log), estimator.channels, estimator.labels, estimator.optional, form) as source:
        replayed = _Pass(source, estimator, at == "arrival", reorder, progress)
        if output is not None:
            write_columns(output, replayed.header, replayed)
        else:
            parts = zip(*([np.array(column) for column in block] for block in replayed), strict=True)
            table = FrozenDict(zip(replayed.header, map(np.concatenate, parts), strict=True))
    return _reported(replace(result, table=table), replayed, strict)


def _protect(output: Path | str | None, *inputs: Any) -> None:
    for path in inputs if output is not None and os.path.isfile(output) else ():
        if isinstance(path, str | os.PathLike) and os.path.exists(path) and os.path.samefile(str(output), path):
            raise InputError("is also an input, and would be overwritten. Name another output.", file=str(output))


class _Pass:
    """One pass over a log. Iterating gives the columns of the output, block by block."""

    def __init__(
        self, log: Log, estimator: Estimator, at_arrival: bool, reorder: bool, progress: Callable[[str], None] | None
    ) -> None:
        self.log, self.estimator, self._progress = log, estimator, progress
        self._at_arrival, self._arrivals = at_arrival, log.header.arrival is not None
        if at_arrival and not self._arrivals:
            raise log.error(log.header.line, "no column is named `arrival`. Name one so, or give --arrival COLUMN.")
        self._any_order = reorder or self._arrivals
        self._now: tuple[float, Any] = (-math.inf, None)
        self.final: dict[str, float] = {}
        names, has_modes = estimator.names, estimator.mode is not None
        before = ["time", "arrival"] if self._arrivals and not at_arrival else ["time"]
        self.header = [*(_unlike(name, names) for name in before), *names, *[_unlike("mode", names)] * has_modes]

    def __iter__(self) -> Iterator[list[list[Any]]]:
        for block in self.log:
            try:
                yield self._columns(block)
            except InputError as error:
                raise self.log.error(error.line or block.lines[0], error.message) from None
            if self._progress:
                self._progress(f"line {block.lines[-1]}")
        if not self.estimator.report()["started"]:
            raise self.log.error(self.log.header.line, "no row holds a sample. Are the right columns filled in?")

    def _columns(self, block: Block) -> list[list[Any]]:
        estimator, (times, shown), arrivals = self.estimator, block.times, block.arrivals
        newest = np.maximum.accumulate(np.append(-math.inf if estimator.time is None else estimator.time, times))[1:]
        if len(times) > _SURELY_REVERSED and times[0] > times[-1] and (np.diff(times) <= 0).all():
            raise InputError("the log runs backwards, newest row first. Reverse it.", line=block.lines[0])
        if not self._any_order:
            self._expect_order(block, newest)
        states = estimator.feed(times, block.values, block.lines, arrivals and arrivals.values)
        if self._at_arrival and arrivals:
            now, shown = self._arrived(block)
            estimates, columns = estimator.estimates(states, block.lines, now - newest), [shown]
        else:
            estimates = estimator.estimates(states, block.lines)
            columns = [self._running_latest(times, shown)[1], *([arrivals.shown] if arrivals else [])]
        self.final = dict(zip(estimator.names, estimates[-1].tolist(), strict=True))
        return [*columns, *estimates.T.tolist(), *([] if estimator.mode is None else [estimator.modes(states)])]

    def _expect_order(self, block: Block, newest: Vector) -> None:
        """With no arrival column, a step back may as well be a clock that was reset."""
        behind = newest - block.times.values
        for k in np.flatnonzero(behind > self.estimator.max_delay + slack(newest, behind)).tolist():
            raise InputError(
                f"the time goes back by {behind[k]:.6g}. If rows came late, add an `arrival` column or give --reorder. "
                "If the clock was set back or passed midnight, correct the times; --timezone handles summer time.",
                line=block.lines[k],
            )

    def _arrived(self, block: Block) -> tuple[Vector, list[Any]]:
        """The instant of each row's arrival. One with none, or with one before its own time, came at once."""
        assert block.arrivals is not None
        delayed = block.arrivals.values > block.times.values
        instants = np.where(delayed, block.arrivals.values, block.times.values)
        shown = [(block.arrivals if late else block.times).shown[k] for k, late in enumerate(delayed.tolist())]
        now, shown = self._running_latest(instants, shown)
        for k in np.flatnonzero(delayed & (instants < now)).tolist():
            raise InputError("the row arrived before one above it. Sort the log by arrival.", line=block.lines[k])
        return now, shown

    def _running_latest(self, instants: Vector, shown: list[Any]) -> tuple[Vector, list[Any]]:
        """For each row, the latest instant up to it, and how the log wrote that."""
        latest, texts = np.maximum.accumulate(np.append(self._now[0], instants))[1:], [self._now[1], *shown]
        for k in np.flatnonzero(instants < latest).tolist():
            texts[k + 1] = texts[k]
        self._now = latest[-1], texts[-1]
        return latest, texts[1:]


def _unlike(name: str, taken: tuple[str, ...]) -> str:
    return _unlike(name + "_", taken) if name in taken else name


def _reported(result: RunResult, replayed: _Pass, strict: bool) -> RunResult:
    report, header = replayed.estimator.report(), replayed.log.header
    absent = [name for name in replayed.estimator.channels if name not in header.channels]
    report |= {"final_estimate": replayed.final, "unused_columns": header.unused, "absent_channels": absent}
    notes = [*_findings(report, replayed.estimator.max_delay), *replayed.log.notes]
    if held := replayed.estimator.held_outputs():
        report["held_outputs"] = held
        notes.append(f"Held from row to row, which adds an error that the guarantee does not bound: {', '.join(held)}.")
    for text, names in (("Columns not used", header.unused), ("Not in the log, so taken as zero or absent", absent)):
        notes += [f"{text}: {', '.join(names[:12])}{', …' * (len(names) > 12)}."] if names else []
    rows = plural(report["rows"], "row")
    if report["covered"]:
        reason = f"{result.reason} The timing of the log ({rows}) keeps to the spec."
    elif strict:
        reason = f"the gains are {result.verdict}, but not for the timing of this log ({rows}). Widen the spec to it."
        result = replace(result, verdict=Verdict.UNDECIDED, guarantee=None)
    else:
        reason = f"{result.reason} The log ({rows}) goes beyond the spec, so this does not cover all its estimates."
    return replace(result, reason=reason, details={**result.details, "run": report}, notes=(*result.notes, *notes))


def _findings(report: dict[str, Any], max_delay: float) -> Iterator[str]:
    def places(tally: dict[str, Any], describe: Callable[[dict[str, Any]], str] = lambda _: "") -> str:
        listed = ", ".join(f"line {place['line']}{describe(place)}" for place in tally["first"][:5])
        return listed + (", …" if tally["count"] > 5 else ".")

    def gap(place: dict[str, Any]) -> str:
        allowed = " or ".join(f"[{low:g}, {high:g}]" for low, high in gaps["proven"][place["timer"]][:3])
        owner = f"`{place['timer']}`: " if len(gaps["proven"]) > 1 else ""
        return f" ({owner}{'over ' * ('unfinished' in place)}{place['gap']:.6g}, not in {allowed})"

    gaps = report["gaps"]
    if gaps["count"]:
        yield f"The gaps range from {gaps['shortest']:.6g} to {gaps['longest']:.6g}."
    if count := gaps["outside"]["count"]:
        yield f"{plural(count, 'gap')} outside the proven interval: {places(gaps['outside'], gap)}"
    texts = {
        "out_of_order": "out of order, replayed in true order",
        "beyond_max_delay": f"later than the max_delay of {max_delay:g}; used, but beyond the guarantee",
        "early": "with an arrival before the sample time, so the two clocks may differ",
        "incomplete": "with only part of a sample; used, but beyond the guarantee",
    }
    for key, text in texts.items():
        if report[key]["count"]:
            yield f"{plural(report[key]['count'], 'row')} {text}: {places(report[key])}"
