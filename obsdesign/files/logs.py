"""A recorded log, read in blocks of rows."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.section import suggestion
from ..numerics.linear import Matrix, Vector
from .cells import MISSING, BadCell, NumberReader, is_number
from .dates import ORDERS, DateReader, clock_seconds, zone_named
from .delimited import Row, opened, rows, shown
from .headers import SECONDS, Wanted, find_header, folded, unit_named

HEADER_WITHIN = 100  # lines
_BLOCK_ROWS, _BLOCK_CELLS = 1024, 100_000
_NO_TIME = "the time is missing. Fill it in, or delete the row"
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class LogFormat:
    """What a log cannot say for itself."""

    time: str | None = None
    arrival: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    log_unit: str | None = None
    plant_unit: str = "s"

    def __post_init__(self) -> None:
        choices = {"decimal": _MARKS, "date_order": ORDERS, "log_unit": SECONDS, "plant_unit": SECONDS}
        for key, known in choices.items():
            if (value := getattr(self, key)) is not None and value not in known:
                raise InputError(f"{key.replace('_', ' ')} `{value}` is unknown; {suggestion(str(value), known)}")
        try:
            if self.timezone is not None:
                zone_named(self.timezone)
        except ValueError as error:
            raise InputError(f"{error}.") from None


class Instants(NamedTuple):
    """A column of times: in the plant's unit, and as the output shows them."""

    values: Vector
    shown: list[Any]


class Block(NamedTuple):
    """`values` has a column per channel, with NaN for what is missing, and a label's position for a label."""

    lines: list[int]
    times: Instants
    arrivals: Instants | None
    values: Matrix


@contextlib.contextmanager
def open_log(
    path: Path, channels: Sequence[str], labels: Mapping[str, Sequence[str]], optional: frozenset[str], form: LogFormat
) -> Iterator[Log]:
    for name in form.columns.keys() - set(channels):
        raise InputError(f"the observer has no channel `{name}`; {suggestion(name, channels)}")
    wanted = Wanted({name: form.columns.get(name, name) for name in channels}, optional, form.time, form.arrival)
    with opened(path) as lines:
        yield Log(path, lines, wanted, labels, form)


class Log:
    """Iterating gives the blocks. `notes` then says how the file was read, where there was a choice."""

    def __init__(
        self, path: Path, lines: Iterator[str], wanted: Wanted, labels: Mapping[str, Sequence[str]], form: LogFormat
    ) -> None:
        head = list(itertools.islice(lines, HEADER_WITHIN))
        self.path, self.header, self.notes = path, find_header(head, wanted, path), list[str]()
        self._channels, self._labels, self._form = list(wanted.channels), labels, form
        self._short_rows, self._block = 0, list[Row]()
        self._rows = self._data(itertools.chain(head[self.header.line :], lines))
        decimal, fix = _MARKS.get(form.decimal or ""), "Give --decimal point or --decimal comma"
        self._numbers = NumberReader(self.header.separator, decimal, fix=fix, truth=True)
        self._dates = DateReader(form.date_order, zone_named(form.timezone) if form.timezone else None, self._all_dates)
        self._look_at_first_row()

    def _data(self, lines: Iterator[str]) -> Iterator[Row]:
        """Rows as wide as the header. The header may come again, where logs were joined."""
        names, width, time = self.header.names, len(self.header.names), self.header.time[-1]
        named = max(k for k, name in enumerate(names) if name) + 1
        numeric = {*self.header.time, *(k for name, k in self.header.channels.items() if name not in self._labels)}
        for line, cells in rows(
            lines, self.header.separator, self.path, self.header.line, 0 if 0 in numeric else named
        ):
            if len(cells) != width or named != width:
                if "".join(cells[named:]).strip():
                    hint = "If commas mark decimals, separate with `;`" if self.header.separator == "," else "Name them"
                    raise self.error(line, f"the row has more cells than the header's {named} columns. {hint}.")
                self._short_rows += len(cells) < named
                cells = (cells + [""] * width)[:width]
            if names[time] not in cells[time] or [cell.strip("\ufeff ") for cell in cells] != names:
                yield line, cells

    def error(self, line: int, message: str) -> InputError:
        return InputError(message, file=str(self.path), line=line)

    def _look_at_first_row(self) -> None:
        """It shows how times are written, unless it is a row of units."""
        header, form, first = self.header, self._form, next(self._rows, None)
        units = {column: header.unit(column) for column in (header.time[-1], header.arrival) if column is not None}
        if first is not None and self._holds_units(first[1]):
            self.notes.append(f"Line {first[0]} was read as a row of units.")
            units = {column: unit_named(first[1][column]) or unit for column, unit in units.items()}
            first = next(self._rows, None)
        if first is None:
            raise self.error(header.line, "no rows follow the header. Is it the right file?")
        self._rows, cell = itertools.chain([first], self._rows), first[1][header.time[-1]]
        if cell.strip().lower() in MISSING:
            raise self._bad_cell(first[0], header.time[-1], _NO_TIME)
        if not re.search(r"\d", cell):
            raise self._bad_cell(first[0], header.time[-1], f"{shown(cell)} is neither a number nor a date. Correct it")
        clock = clock_seconds(cell) is not None
        if not clock:
            self.header = replace(header, time=header.time[-1:])
        self._numeric, self._clock = is_number(cell), clock and len(header.time) == 1
        self._scales = {}
        for column, stated in units.items():
            unit = (form.log_unit or stated or units[header.time[-1]]) if self._numeric else "s"
            self._scales[column] = SECONDS[unit] / SECONDS[form.plant_unit] if unit else 1.0
            if unit and unit != form.plant_unit and column == header.time[-1]:
                self.notes.append(f"Times were converted from {unit} to {form.plant_unit}, taken as the plant's unit.")

    def _holds_units(self, cells: list[str]) -> bool:
        header = self.header
        labelled = any(cells[k].strip() in self._labels.get(name, ()) for name, k in header.channels.items())
        return not (labelled or any(map(is_number, cells)) or re.search(r"\d", cells[header.time[-1]]))

    def _all_dates(self) -> Iterator[str]:
        """A file is read a second time; of a pipe, only the present block is at hand."""
        header = self.header
        with opened(self.path) as lines:
            again = rows(itertools.islice(lines, header.line, None), header.separator, self.path, header.line)
            for _, cells in again if self.path.is_file() else self._block:
                yield from (cells[k] for k in (header.time[0], header.arrival) if k is not None and k < len(cells))

    def __iter__(self) -> Iterator[Block]:
        size = max(1, min(_BLOCK_ROWS, _BLOCK_CELLS // len(self.header.names)))
        while block := list(itertools.islice(self._rows, size)):
            self._block = block
            yield self._converted([line for line, _ in block], list(zip(*(cells for _, cells in block), strict=True)))
        if self._short_rows:
            self.notes.append(f"Rows shorter than the header, whose last cells count as empty: {self._short_rows}.")

    def _converted(self, lines: list[int], columns: list[Sequence[str]]) -> Block:
        header, count = self.header, len(lines)
        numeric = [k for name, k in header.channels.items() if name not in self._labels]
        numeric += list(self._scales) if self._numeric else []
        try:
            table = self._numbers([cell for k in numeric for cell in columns[k]]).reshape(len(numeric), count)
        except BadCell as error:
            column, row = divmod(error.index, count)
            raise self._bad_cell(lines[row], numeric[column], error) from None
        numbers, values = dict(zip(numeric, table, strict=True)), np.full((count, len(self._channels)), np.nan)
        for position, name in enumerate(self._channels):
            if (k := header.channels.get(name)) is not None:
                values[:, position] = numbers[k] if k in numbers else self._positions(name, lines, columns[k])
        if len(header.time) == 2:
            day, clock = (columns[k] for k in header.time)
            columns[header.time[1]] = [b.strip() and f"{a} {b}" for a, b in zip(day, clock, strict=True)]
        times, *arrivals = (self._instants(k, lines, columns[k], numbers.get(k)) for k in self._scales)
        for row in np.flatnonzero(np.isnan(times.values)).tolist():
            raise self._bad_cell(lines[row], header.time[-1], _NO_TIME)
        return Block(lines, times, arrivals[0] if arrivals else None, values)

    def _bad_cell(self, line: int, column: int, problem: object) -> InputError:
        text = f"column {shown(self.header.names[column])}: {problem}"
        return self.error(line, text if text.endswith((".", "?")) else f"{text}.")

    def _instants(self, column: int, lines: list[int], cells: Sequence[str], numbers: Vector | None) -> Instants:
        if numbers is not None:
            return Instants(numbers * self._scales[column], numbers.tolist())
        read, seconds, texts = _time_of_day if self._clock else self._dates, [], []
        for line, cell in zip(lines, cells, strict=True):
            try:
                value, text = read(cell)
            except ValueError as error:
                if cell.strip().lower() not in MISSING:
                    raise self._bad_cell(line, column, error) from None
                value, text = math.nan, ""
            seconds.append(value)
            texts.append(text)
        return Instants(np.array(seconds) * self._scales[column], texts)

    def _positions(self, channel: str, lines: list[int], cells: Sequence[str]) -> list[float]:
        labels, positions = list(self._labels[channel]), dict[str, float]()
        for cell in dict.fromkeys(cells):
            text = cell.strip()
            alike = [label for label in labels if text and folded(label) == folded(text)]
            if text in labels or (len(alike) == 1 and folded(text)):
                positions[cell] = labels.index(text if text in labels else alike[0])
            elif text.lower() in MISSING:
                positions[cell] = math.nan
            else:
                advice = suggestion(text, labels) if labels else "leave it empty."
                problem = f"{shown(cell)} is no label of this observer; {advice}"
                raise self._bad_cell(lines[cells.index(cell)], self.header.channels[channel], problem)
        return [positions[cell] for cell in cells]


def _time_of_day(cell: str) -> tuple[float, str]:
    if (seconds := clock_seconds(cell)) is None:
        raise ValueError(f"{shown(cell)} is not a time like those above it. Write it as 13:05:00.25")
    return seconds, cell.strip()
