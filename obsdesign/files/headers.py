"""Finding a log's header, and its columns by name."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .cells import is_number
from .delimited import SEPARATORS, cells_of, shown

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_WORDS = {"ns": "nanosecond", "us": "microsecond μs usec", "ms": "millisecond msec milli", "s": "second sec"}
_WORDS |= {"min": "minute min", "h": "hour hr", "d": "day"}
_UNITS = {word + end: unit for unit, words in _WORDS.items() for word in words.split() for end in ("", "s")}
_UNITS |= {unit: unit for unit in SECONDS}
_TIMES = ("time", "timestamp", "datetime", "t", "sampletime", "stamp", "elapsed", "elapsedtime", "date")
_ARRIVALS = ("arrival", "arrivaltime", "arrived", "arrivedat", "tarrival", "received", "receivedat", "receivetime")
_BRACKETS = re.compile(r"\s*[\[(]([^\[(]*)[\])]\s*$")


def folded(name: str) -> str:
    return re.sub(r"[\s_.\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#%'")


def unit_named(text: str) -> str | None:
    return _UNITS.get(folded(text).strip("[]()"))


def _stem_and_unit(name: str) -> tuple[str, str | None]:
    """`Time [ms]`, `time_ms` and `t/ms` name a time and its unit."""
    if match := _BRACKETS.search(name):
        return folded(name[: match.start()]), unit_named(match[1])
    match = re.fullmatch(r"(.+?)(?:[\s_]in)?[\s_/.-]+(\w+)", name.strip())
    if match and (unit_named(match[2]) or match[2].lower() in ("utc", "gmt")):
        return folded(match[1]), unit_named(match[2])
    return folded(name), None


@dataclass(frozen=True)
class Header:
    """Where things are. The time takes two columns if its date stands apart.

    Without a header, `line` is that above the first row, and the names are the columns' positions. A time column is
    `doubtful` if its name may as well stand for a temperature.
    """

    line: int
    separator: str
    names: list[str]
    time: tuple[int, ...]
    arrival: int | None
    channels: dict[str, int]
    doubtful: bool = False

    def unit(self, column: int) -> str | None:
        return _stem_and_unit(self.names[column])[1]

    @property
    def unused(self) -> list[str]:
        used = {*self.time, self.arrival, *self.channels.values()}
        return [name for k, name in enumerate(self.names) if name and k not in used]


@dataclass(frozen=True)
class Wanted:
    """`channels` maps each channel to the name of its column. `time` and `arrival` are names the user gave.

    A name may also be a position, from 1. A `partial` log is one of several, and may lack any named column.
    `order` lists all channels of a row, where this log is not asked for some.
    """

    channels: Mapping[str, str]
    optional: Collection[str]
    time: str | None = None
    arrival: str | None = None
    partial: bool = False
    order: tuple[str, ...] = ()


def _position(name: str | None) -> int | None:
    return int(name) - 1 if name and re.fullmatch(r"[1-9]\d{0,5}", name, re.ASCII) else None


def _first_row(lines: Sequence[str]) -> tuple[int, str, list[str]] | None:
    """The number, separator and cells of the first line that holds mostly numbers."""
    for number, line in enumerate(lines, 1):
        for separator in SEPARATORS if line[0] not in "#%" else ():
            cells = cells_of(line, separator)
            if len(cells) > 1 and 2 * sum(is_number(cell) or not cell.strip() for cell in cells) >= len(cells):
                return number, separator, cells
    return None


def _by_position(lines: Sequence[str], wanted: Wanted, path: Path) -> Header | None:
    """For a log in which no line shows a wanted name."""
    if (first := _first_row(lines)) is None:
        return None
    number, separator, cells = first
    above = next((line for line in reversed(lines[: number - 1]) if line.strip() and line[0] not in "#%"), "")
    if _position(wanted.time) is None:
        if above:
            return None
        channel = next(iter(wanted.channels), "NAME")
        message = f"the log has no header. Add one, or give positions from 1, as --time 1 --column {channel}=2."
        raise InputError(message, file=str(path), line=number)
    names = cells_of(above, separator)
    if len(names) == len(cells) and not any(map(is_number, names)) and not re.search(r"\d", names[0]):
        return _located(number - 1, separator, [name.strip() for name in names], wanted)
    return _located(number - 1, separator, [str(k + 1) for k in range(len(cells))], wanted)


def find_header(lines: Sequence[str], wanted: Wanted, path: Path) -> Header:
    """The line and separator that show most of the wanted names. What stands above is a title."""
    known = {folded(name) for name in (*wanted.channels.values(), wanted.time, wanted.arrival) if name} | set(_TIMES)
    known -= {name for name in known if _position(name) is not None}
    best: tuple[tuple[int, int], int, str, list[str]] | None = None
    for number, line in enumerate(lines, 1):
        for separator in SEPARATORS:
            names = [cell.strip() for cell in cells_of(line.lstrip("#% ") if line[0] in "#%" else line, separator)]
            words = [name for name in names if name and not name[0].isdigit() and not is_number(name)]
            found = known & {key for name in names for key in (folded(name), _stem_and_unit(name)[0])}
            score = (len(found), 0 if separator == " " else min(len(words), 2))
            if any(names) and (best is None or score > best[0]):
                best = score, number, separator, names
    if best is None:
        raise InputError("is empty. A log needs a header row, and a row per sample.", file=str(path))
    try:
        return (None if best[0][0] else _by_position(lines, wanted, path)) or _located(*best[1:], wanted)
    except ValueError as error:
        raise InputError(str(error), file=str(path), line=best[1]) from None


def _located(line: int, separator: str, names: list[str], wanted: Wanted) -> Header:
    free = {k: name for k, name in enumerate(names) if name}
    listed = ", ".join(map(shown, list(free.values())[:12])) + (", …" if len(free) > 12 else "")

    def take(name: str, matches: list[int]) -> int:
        if len(matches) > 1:
            raise ValueError(f"columns {matches[0] + 1} and {matches[1] + 1} both stand for `{name}`. Rename one.")
        del free[matches[0]]
        return matches[0]

    asked: dict[tuple[str, str], str] = {("channel", key): name for key, name in wanted.channels.items()}
    asked |= {("own", key): name for key, name in (("time", wanted.time), ("arrival", wanted.arrival)) if name}
    found: dict[tuple[str, str], int] = {}
    for spelling in (str, folded, lambda name: folded(_BRACKETS.sub("", name))):
        columns: dict[str, list[int]] = {}
        for k, name in free.items():
            columns.setdefault(spelling(name), []).append(k)
        for key, name in asked.items():
            if key not in found and (matches := columns.pop(spelling(name), None)):
                found[key] = take(name, matches)

    for key, name in asked.items():
        if key not in found and (column := _position(name)) is not None:
            if (k := column) >= len(names) or k in found.values():
                cause = f"the log has {len(names)}" if k >= len(names) else "that is already taken"
                raise ValueError(f"`{key[1]}` is to be read from column {name}, but {cause}. Count from 1.")
            found[key] = k
            free.pop(k, None)

    def usual(stems: Sequence[str], *, doubtful: bool = False) -> int | None:
        for stem in stems:
            matches = [k for k, name in free.items() if _stem_and_unit(name)[0] == stem]
            if matches := [k for k in matches if _may_be_temperature(names[k]) == doubtful]:
                return take(stem, matches)
        return None

    def own(key: str, stems: Sequence[str]) -> int | None:
        given = ("own", key) in found or (getattr(wanted, key) and not wanted.partial)
        return found.get(("own", key)) if given else usual(stems)

    time, arrival = own("time", _TIMES), own("arrival", _ARRIVALS)
    lacking = {} if wanted.partial else {key: name for key, name in asked.items() if key not in found}
    for (role, meant), name in lacking.items():
        if role == "own" or meant not in wanted.optional or name != meant:
            close = difflib.get_close_matches(name, list(free.values()), n=1)
            option = f"--{meant} COLUMN" if role == "own" else f"--column {meant}={close[0] if close else 'COLUMN'}"
            raise ValueError(f"no column is named `{name}`; the header has {listed}. Name one so, or give {option}.")
    if doubtful := time is None:
        time = usual(("t",), doubtful=True)
    if time is None:
        raise ValueError(f"no column is named `time`; the header has {listed}. Name one so, or give --time COLUMN.")
    day = usual(("date",))
    channels = {key: found["channel", key] for key in wanted.channels if ("channel", key) in found}
    return Header(line, separator, names, (time,) if day is None else (day, time), arrival, channels, doubtful)


def _may_be_temperature(name: str) -> bool:
    """A capital `T` with no unit of time, or a `t` with another unit."""
    stem, unit = _stem_and_unit(name)
    return stem == "t" and unit is None and ("T" in _BRACKETS.sub("", name) or bool(_BRACKETS.search(name)))
