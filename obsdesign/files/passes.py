"""Feeding a log to an estimator."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linear import Matrix, Vector
from ..simulation.arc import unlike
from ..simulation.coverage import slack
from ..simulation.estimator import STD, Estimator
from .logs import Block
from .merging import Logs

_SURELY_REVERSED = 200  # rows; each would be replayed through all the others


class Pass:
    """One pass over a log. Iterating gives the columns of the output, block by block.

    `sketch` is shown each block: its times, its rows as read and as used, and the estimates with their times and std.
    """

    def __init__(
        self,
        log: Logs,
        estimator: Estimator,
        *,
        at_arrival: bool = False,
        reorder: bool = False,
        std: bool = False,
        progress: Callable[[str], None] | None = None,
        sketch: Callable[[Vector, Matrix, Matrix, Vector, Matrix, Matrix | None], None] | None = None,
    ) -> None:
        self.log, self.estimator, self._progress, self._std, self._sketch = log, estimator, progress, std, sketch
        self._at_arrival, self._any_order = at_arrival, reorder or log.has_arrivals
        if at_arrival and not log.has_arrivals:
            raise log.error(None, "no column is named `arrival`. Name one so, or give --arrival COLUMN.")
        self._now: tuple[float, Any] = (-math.inf, None)
        self.final: dict[str, float] = {}
        names, before = estimator.names, ["time", "arrival"] if log.has_arrivals and not at_arrival else ["time"]
        after = [*(name + STD for name in names if std), *["mode"] * (estimator.mode is not None)]
        self.header = [*(unlike(name, names) for name in before), *names, *(unlike(name, names) for name in after)]

    def __iter__(self) -> Iterator[list[list[Any]]]:
        rows = 0
        for block in self.log:
            try:
                yield self._columns(block)
            except InputError as error:
                raise self.log.error(error.line or block.lines[0], error.message) from None
            rows += len(block.lines)
            if self._progress:
                share = self.log.share_read
                self._progress(f"{rows} rows" + ("" if share is None else f", {int(100 * share)}/100"))
        if not self.estimator.report()["started"]:
            raise self.log.error(None, "no row holds a sample. Are the right columns filled in?")

    def _columns(self, block: Block) -> list[list[Any]]:
        estimator, (times, shown), arrivals = self.estimator, block.times, block.arrivals
        newest = np.maximum.accumulate(np.append(-math.inf if estimator.time is None else estimator.time, times))[1:]
        if len(times) > _SURELY_REVERSED and times[0] > times[-1] and (np.diff(times) <= 0).all():
            raise InputError("the log runs backwards, newest row first. Reverse it.", line=block.lines[0])
        if not self._any_order:
            self._expect_order(block, newest)
        states = estimator.feed(times, used := block.values.copy(), block.lines, arrivals and arrivals.values)
        if self._at_arrival:
            now, shown = self._arrived(block)
            ahead, columns = now - newest, [shown]
        else:
            now, shown = self._running_latest(times, shown)
            ahead, columns = None, [shown, *([arrivals.shown] if arrivals else [])]
        estimates = estimator.estimates(states, block.lines, ahead)
        std = estimator.deviations(states, ahead) if self._std or (self._sketch and estimator.accuracies) else None
        if self._sketch:
            self._sketch(times, block.values, used, now, estimates, std)
        self.final = dict(zip(estimator.names, estimates[-1].tolist(), strict=True))
        columns += [*estimates.T.tolist(), *(std.T.tolist() if self._std and std is not None else ())]
        return [*columns, *([] if estimator.mode is None else [estimator.modes(states)])]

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
