"""One log or several, read as one stream of rows in the order in which they came."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.section import suggestion
from ..numerics.linear import Vector
from .delimited import opened
from .headers import Wanted
from .logs import Block, Instants, Log, LogFormat
from .text import STANDARD

_PER_FILE = 2**40  # a row's number is its line, plus this for each file before its own


@contextlib.contextmanager
def open_logs(
    paths: Sequence[Path], wanted: Wanted, labels: Mapping[str, Sequence[str]], form: LogFormat
) -> Iterator[Logs]:
    """`wanted` names each channel's usual column, which `form` may change."""
    for name in form.columns.keys() - set(wanted.channels):
        raise InputError(f"the observer has no channel `{name}`; {suggestion(name, wanted.channels)}")
    for path in (path for k, path in enumerate(paths) if path in paths[:k]):
        name = "standard input" if str(path) == STANDARD else str(path)
        raise InputError("is named twice. Give each log once.", file=name)
    whole = replace(wanted, channels={**wanted.channels, **form.columns}, time=form.time, arrival=form.arrival)
    with contextlib.ExitStack() as stack:
        logs = [
            Log(path, stack.enter_context(opened(path)), _share(whole, path, paths), labels, form) for path in paths
        ]
        yield Logs(logs, whole)


def _share(wanted: Wanted, path: Path, paths: Sequence[Path]) -> Wanted:
    """What to look for in one of the files. A column given as FILE:COLUMN is looked for in that file alone."""
    channels = {}
    for channel, column in wanted.channels.items():
        file, _, rest = column.rpartition(":")
        named = [other for other in paths if file in (str(other), other.name)]
        if path in named or not named:
            channels[channel] = rest if named else column
    return replace(wanted, channels=channels, partial=len(paths) > 1, order=tuple(wanted.channels))


class Logs:
    """Iterating gives the blocks. Where files hold different channels, their rows of one time become one row."""

    def __init__(self, logs: Sequence[Log], wanted: Wanted) -> None:
        self._logs, self.has_arrivals = logs, any(log.header.arrival is not None for log in logs)
        self.found = [name for log in logs for name in log.header.channels]
        self.unused = list(dict.fromkeys(name for log in logs for name in log.header.unused))
        for name, column in wanted.channels.items():
            if name not in self.found and (name not in wanted.optional or name != column):
                raise InputError(
                    f"none of the logs has the column `{column}`. Name one so, or give --column {name}=COLUMN."
                )
        for log in logs[1:]:
            log.share_clock_with(logs[0])
        if len(logs) > 1:
            for log in (log for log in logs if not log.header.channels):
                raise log.error(log.header.line, "holds no channel of the observer. Leave it out, or give --column.")

    @property
    def notes(self) -> list[str]:
        return [f"{log.path}: " * (len(self._logs) > 1) + note for log in self._logs for note in log.notes]

    @property
    def share_read(self) -> float | None:
        """None for a pipe."""
        shares = [log.lines.share_read for log in self._logs]
        return None if None in shares else sum(filter(None, shares)) / len(shares)

    def place(self, number: int) -> dict[str, Any]:
        """The line of a row and, among several logs, its file."""
        file, line = divmod(number, _PER_FILE)
        return {"line": line} | ({"file": str(self._logs[file].path)} if len(self._logs) > 1 else {})

    def error(self, number: int | None, message: str) -> InputError:
        """At a row, or else at the header."""
        file, line = divmod(number or self._logs[0].header.line, _PER_FILE)
        return self._logs[file].error(line, message)

    def __iter__(self) -> Iterator[Block]:
        if len(self._logs) == 1:
            yield from self._logs[0]
            return
        alike = len({log.scale for log in self._logs}) == 1
        sources = [_Source(log, k * _PER_FILE, self.has_arrivals, alike) for k, log in enumerate(self._logs)]
        while sources := [source for source in sources if source.refilled()]:
            horizon = min(source.horizon for source in sources)
            if parts := [part for source in sources if (part := source.before(horizon))]:
                yield _merged(parts, join=len(self.found) == len(set(self.found)))


class _Source:
    """The rows of one log that are read but not merged, each with the time by which it had come."""

    def __init__(self, log: Log, offset: int, arrivals: bool, keeps_times: bool) -> None:
        self._blocks, self._offset, self._arrivals, self._keeps_times = iter(log), offset, arrivals, keeps_times
        self._block: Block | None = None
        self._came, self.horizon = np.zeros(0), -math.inf

    def refilled(self) -> bool:
        """Reads on until some row surely comes before all that are still unread. False once none is left."""
        while self.horizon < math.inf and not (len(self._came) and self._came[0] < self.horizon):
            if (block := next(self._blocks, None)) is None:
                self.horizon = math.inf
                break
            block = self._uniform(block)
            came = np.fmax(block.times.values, (block.arrivals or block.times).values)
            self._came = np.append(self._came, np.maximum.accumulate(np.maximum(came, self.horizon)))
            self._block, self.horizon = _joined([self._block, block]) if self._block else block, self._came[-1]
        return bool(len(self._came))

    def _uniform(self, block: Block) -> Block:
        times, arrivals = block.times, block.arrivals or (block.times if self._arrivals else None)
        if not self._keeps_times:  # the files' own numbers would not make one column
            times, arrivals = Instants.of(times.values), arrivals and Instants.of(arrivals.values)
        return Block([line + self._offset for line in block.lines], times, arrivals, block.values)

    def before(self, horizon: float) -> tuple[Block, Vector] | None:
        assert self._block is not None
        if not (count := int(np.searchsorted(self._came, horizon))):
            return None
        taken = _picked(self._block, np.arange(count)), self._came[:count]
        self._block, self._came = _picked(self._block, np.arange(count, len(self._came))), self._came[count:]
        return taken


def _picked(block: Block, rows: Vector) -> Block:
    def of(instants: Instants) -> Instants:
        return Instants(instants.values[rows], [instants.shown[k] for k in rows.tolist()])

    lines = [block.lines[k] for k in rows.tolist()]
    return Block(lines, of(block.times), block.arrivals and of(block.arrivals), block.values[rows])


def _joined(blocks: Sequence[Block]) -> Block:
    def of(columns: Sequence[Instants]) -> Instants:
        return Instants(np.concatenate([own.values for own in columns]), [x for own in columns for x in own.shown])

    arrivals = blocks[0].arrivals and of([block.arrivals for block in blocks if block.arrivals])
    lines, values = [line for block in blocks for line in block.lines], np.vstack([block.values for block in blocks])
    return Block(lines, of([block.times for block in blocks]), arrivals, values)


def _merged(parts: Sequence[tuple[Block, Vector]], *, join: bool) -> Block:
    came = np.concatenate([came for _, came in parts])
    block = _picked(_joined([block for block, _ in parts]), order := np.argsort(came, kind="stable"))
    files, times, came = np.array(block.lines) // _PER_FILE, block.times.values, came[order]
    same = (times[1:] == times[:-1]) & (came[1:] == came[:-1]) & (files[1:] > files[:-1]) & join
    firsts = np.flatnonzero(np.append(True, ~same))
    return _picked(block, firsts)._replace(values=np.fmax.reduceat(block.values, firsts, axis=0))
