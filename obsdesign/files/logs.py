"""A recorded log, read in blocks of rows."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.section import suggestion
from ..numerics.linear import Matrix, Vector
from .cells import MISSING, BadCell, NumberReader, is_number
from .dates import ORDERS, DateReader, clock_seconds, zone_named
from .delimited import Lines, Row, opened, rows, shown
from .headers import SECONDS, Wanted, find_header, folded, unit_named
from .stamps import Expected, could_be_time, epoch_unit, numbers_in

HEADER_WITHIN = 100  # lines
_FIRST_ROWS = 200  # that show what the time column holds
_BLOCK_ROWS, _BLOCK_CELLS = 4096, 100_000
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
    expected: Expected | None = None  # the spec's gaps, where it has some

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

    @classmethod
    def of(cls, values: Vector) -> Instants:
        return cls(values, values.tolist())


class Block(NamedTuple):
    """`values` has a column per channel, with NaN for what is missing, and a label's position for a label."""

    lines: Sequence[int]
    times: Instants
    arrivals: Instants | None
    values: Matrix


class _Batch(NamedTuple):
    """Rows of text, by column."""

    lines: Sequence[int]
    columns: list[Sequence[str]]

    def first(self) -> Row | None:
        return (self.lines[0], [column[0] for column in self.columns]) if self.lines else None


class Log:
    """Iterating gives the blocks. `notes` then says how the file was read, where there was a choice."""

    def __init__(
        self, path: Path, lines: Lines, wanted: Wanted, labels: Mapping[str, Sequence[str]], form: LogFormat
    ) -> None:
        head = list(itertools.islice(lines, HEADER_WITHIN))
        self.path, self.header, self.notes = path, find_header(head, wanted, path), list[str]()
        self.lines, self._channels, self._labels, self._form = (
            lines,
            wanted.order or list(wanted.channels),
            labels,
            form,
        )
        self._short_rows, self._batch = 0, _Batch((), [])
        self._rest = self._batches(itertools.chain(head[self.header.line :], lines))
        decimal, fix = _MARKS.get(form.decimal or ""), "Give --decimal point or --decimal comma"
        self._numbers = NumberReader(self.header.separator, decimal, fix=fix, truth=True)
        self._dates = DateReader(form.date_order, zone_named(form.timezone) if form.timezone else None, self._all_dates)
        self._look_at_first_row()

    def _batches(self, lines: Iterator[str]) -> Iterator[_Batch]:
        size, line = max(2, min(_BLOCK_ROWS, _BLOCK_CELLS // len(self.header.names))), self.header.line
        while some := list(itertools.islice(lines, size)):
            if (plain := self._plain(some, text := "".join(some), line)) is not None:
                yield plain
            else:  # a quoted cell may run on over these lines
                found = self._data(itertools.chain(some, lines) if '"' in text else some, line)
                while block := list(itertools.islice(found, size)):
                    yield _Batch([line for line, _ in block], list(zip(*(cells for _, cells in block), strict=True)))
            line += len(some)

    def _plain(self, lines: list[str], text: str, skipped: int) -> _Batch | None:
        """Lines that are all full rows with a time, and need only be split."""
        names, separator, time = self.header.names, self.header.separator, self.header.time[-1]
        marks = ('"', "#", "\x1a", "\ufeff", "\n ", f"{separator} ", *[names[time]] * (not names[time].isdigit()))
        if separator == " " or not names[-1] or text[0] == " " or any(mark in text for mark in marks):
            return None
        if set(map(str.count, lines, itertools.repeat(separator))) != {len(names) - 1}:
            return None
        cells = text.removesuffix("\n").replace("\n", separator).split(separator)
        columns: list[Sequence[str]] = [cells[k :: len(names)] for k in range(len(names))]
        return (
            _Batch(range(skipped + 1, skipped + 1 + len(lines)), columns)
            if all(map(str.strip, columns[time]))
            else None
        )

    def _data(self, lines: Iterable[str], skipped: int) -> Iterator[Row]:
        """Rows as wide as the header. The header may come again, where logs were joined."""
        names, width, time = self.header.names, len(self.header.names), self.header.time[-1]
        named = max(k for k, name in enumerate(names) if name) + 1
        numeric = {*self.header.time, *(k for name, k in self.header.channels.items() if name not in self._labels)}
        for line, cells in rows(lines, self.header.separator, self.path, skipped, 0 if 0 in numeric else named):
            if len(cells) != width or named != width:
                if "".join(cells[named:]).strip():
                    hint = "If commas mark decimals, separate with `;`" if self.header.separator == "," else "Name them"
                    raise self.error(line, f"the row has more cells than the header's {named} columns. {hint}.")
                self._short_rows += len(cells) < named
                cells = (cells + [""] * width)[:width]
            if (
                names[time] not in cells[time]
                or names[time].isdigit()
                or [cell.strip("\ufeff ") for cell in cells] != names
            ):
                yield line, cells

    def error(self, line: int, message: str) -> InputError:
        return InputError(message, file=str(self.path), line=line)

    def _look_at_first_row(self) -> None:
        """It shows how times are written, unless it is a row of units."""
        self._batch = next(self._rest, self._batch)
        header, form, first = self.header, self._form, self._batch.first()
        units = {column: header.unit(column) for column in (header.time[-1], header.arrival) if column is not None}
        if first is not None and self._holds_units(first[1]):
            self.notes.append(f"Line {first[0]} was read as a row of units.")
            units = {column: unit_named(first[1][column]) or unit for column, unit in units.items()}
            self._batch = _Batch(self._batch.lines[1:], [column[1:] for column in self._batch.columns])
            self._batch = self._batch if self._batch.lines else next(self._rest, self._batch)
            first = self._batch.first()
        if first is None:
            raise self.error(header.line, "no rows follow the header. Is it the right file?")
        cell = first[1][header.time[-1]]
        if header.doubtful and (is_number(cell) or not re.search(r"\d", cell)):
            self._expect_time(header.time[-1])
        if cell.strip().lower() in MISSING:
            raise self._bad_cell(first[0], header.time[-1], _NO_TIME)
        if not re.search(r"\d", cell):
            raise self._bad_cell(first[0], header.time[-1], f"{shown(cell)} is neither a number nor a date. Correct it")
        clock = clock_seconds(cell) is not None
        if not clock:
            self.header = replace(header, time=header.time[-1:])
        self._numeric, self._clock = is_number(cell), clock and len(header.time) == 1
        self._scales = {}
        stated = not self._numeric or form.log_unit or units[header.time[-1]]
        if not stated and (unit := epoch_unit(self._first_numbers(header.time[-1]), form.expected, form.plant_unit)):
            units[header.time[-1]] = unit
            self.notes.append(f"Times were read as {unit} since 1970. If they are not, give --log-unit.")
        for column, own in units.items():
            unit = (form.log_unit or own or units[header.time[-1]]) if self._numeric else "s"
            self._scales[column] = SECONDS[unit] / SECONDS[form.plant_unit] if unit else 1.0
            if unit and unit != form.plant_unit and column == header.time[-1]:
                self.notes.append(f"Times were converted from {unit} to {form.plant_unit}, taken as the plant's unit.")

    def _first_numbers(self, column: int) -> Vector:
        return numbers_in(self._batch.columns[column][:_FIRST_ROWS])

    def _expect_time(self, column: int) -> None:
        header, name = self.header, self.header.names[column]
        others = [self._first_numbers(header.names.index(other)) for other in header.unused]
        unit = SECONDS[self._form.log_unit] / SECONDS[self._form.plant_unit] if self._form.log_unit else 1.0
        if column or name != "T" or not could_be_time(self._first_numbers(column) * unit, others, self._form.expected):
            doubt = f"no column is named `time`, and {shown(name)} may as well be a temperature"
            raise self.error(header.line, f"{doubt}. Say which column holds the time, with --time COLUMN.")
        self.notes.append("The first column, `T`, was taken as the time. If it is a temperature, give --time COLUMN.")

    @property
    def scale(self) -> float:
        """From the log's times to the plant's."""
        return self._scales[self.header.time[-1]]

    @property
    def _style(self) -> str:
        return "numbers" if self._numeric else "times of day" if self._clock else "dates"

    def share_clock_with(self, other: Log) -> None:
        if self._style != other._style:
            problem = f"its times are {self._style}, but those of {other.path} are {other._style}"
            raise self.error(self._batch.lines[0], f"{problem}. Write the times of all logs alike.")
        self._dates.count_from(other._dates)

    def _holds_units(self, cells: list[str]) -> bool:
        header = self.header
        labelled = any(cells[k].strip() in self._labels.get(name, ()) for name, k in header.channels.items())
        return not (labelled or any(map(is_number, cells)) or re.search(r"\d", cells[header.time[-1]]))

    def _all_dates(self) -> Iterator[str]:
        """A file is read a second time; of a pipe, only the present block is at hand."""
        header = self.header
        with contextlib.ExitStack() as stack:
            table: Iterable[Sequence[str]] = zip(*self._batch.columns, strict=True)
            if self.lines.share_read is not None:
                lines = itertools.islice(stack.enter_context(opened(self.path)), header.line, None)
                table = (cells for _, cells in rows(lines, header.separator, self.path, header.line))
            for cells in table:
                yield from (cells[k] for k in (header.time[0], header.arrival) if k is not None and k < len(cells))

    def __iter__(self) -> Iterator[Block]:
        for batch in itertools.chain([self._batch], self._rest):
            self._batch = batch
            yield self._converted(batch.lines, list(batch.columns))
        if self._short_rows:
            self.notes.append(f"Rows shorter than the header, whose last cells count as empty: {self._short_rows}.")

    def _converted(self, lines: Sequence[int], columns: list[Sequence[str]]) -> Block:
        header, count = self.header, len(lines)
        numeric = [k for name, k in header.channels.items() if name not in self._labels]
        numeric += list(self._scales) if self._numeric else []
        try:
            table = self._numbers(list(itertools.chain(*(columns[k] for k in numeric)))).reshape(len(numeric), count)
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

    def _instants(self, column: int, lines: Sequence[int], cells: Sequence[str], numbers: Vector | None) -> Instants:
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

    def _positions(self, channel: str, lines: Sequence[int], cells: Sequence[str]) -> list[float]:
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
