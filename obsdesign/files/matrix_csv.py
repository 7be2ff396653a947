"""A matrix in a CSV file, perhaps with a title, a header row and row labels."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import InputError, plural
from ..numerics.linear import Matrix
from .cells import MISSING, BadCell, NumberReader, is_number
from .delimited import SEPARATORS, Row, cells_of, rows
from .text import read_text


class Numbered(np.ndarray):
    """A matrix whose first row is 0, 1, ..., as pandas heads columns that have no names.

    It is `likely` a header if the other rows are written in another way: all with a point, whole numbers too.
    """

    likely = False


def read_numbers(path: Path | str) -> Matrix:
    """The two-dimensional array in the file. Every entry must be a finite number."""
    path = Path(path)
    text = read_text(path)
    if sum(map(text.count, ",;\t|\n")) > 2 * limits.VALUES or len(text.split(None, 2 * limits.VALUES)) > limits.VALUES:
        raise InputError(f"holds more than the limit of {limits.VALUES} values. Is it the right file?", file=str(path))
    lines = re.findall(r".*\n|.+", text)
    last = next((line for line in reversed(lines) if re.search(r"\d", line) and not line.startswith("#")), "")
    errors = []
    for separator in [mark for mark in SEPARATORS if len(cells_of(last, mark)) > 1] or [","]:
        try:
            return _matrix(list(rows(lines, separator, path)), separator, path)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _is_name(cell: str) -> bool:
    """Not a number, and not a failed attempt at one."""
    return cell.lower() not in MISSING and not re.match(r"[-+−–.,\d=]|(inf|pi)\b", cell, re.IGNORECASE)


def _trimmed(table: list[Row]) -> list[Row]:
    """Without padding, empty cells at the ends of rows, and empty columns on the left."""
    table = [(line, [cell.strip() for cell in cells]) for line, cells in table]
    for _, cells in table:
        while cells and not cells[-1]:
            cells.pop()
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in table if cells), default=0)
    return [(line, cells[margin:]) for line, cells in table if cells]


def _is_heading(cells: list[str], last: list[str]) -> bool:
    if all(_is_name(cell) for cell in cells if cell not in ("", "-")):
        return True
    if len(cells) == 1:
        return len(last) > 1 and not is_number(cells[0])
    unlike = len(cells) != len(last) or not any(map(is_number, cells))
    return unlike and _is_name(cells[0]) and is_number(next(filter(None, last)))


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _body(table: list[Row]) -> list[Row]:
    """Without the title, the header and the row labels."""
    start = next((k for k, (_, cells) in enumerate(table) if not _is_heading(cells, table[-1][1])), len(table))
    header, body = table[start - 1][1] if start else [], _trimmed(table[start:])
    if len(body) > 1 and not body[0][1][0] and _counts(body[0][1][1:]):  # a data frame's numbered columns
        header, body = body[0][1], body[1:]
    first = [cells[0] for _, cells in body]
    indexed = bool(body) and len(header) == len(body[0][1]) and not header[0] and _counts(first)
    return [(line, cells[1:]) for line, cells in body] if indexed or all(map(_is_name, first)) else body


def _matrix(table: list[Row], separator: str, path: Path) -> Matrix:
    body = _body(_trimmed(table))
    if not body or not body[0][1]:
        raise InputError("holds no numbers. Write one row of the matrix per line.", file=str(path))
    width = len(body[0][1])
    for line, cells in body:
        if len(cells) != width:
            message = f"the row has {plural(len(cells), 'entry', 'entries')}, but line {body[0][0]} has {width}."
            raise InputError(f"{message} Give every row the same length.", file=str(path), line=line)
    try:
        reader = NumberReader(separator, fix="Write decimal points, and no thousands marks")
        values = reader([cell for _, cells in body for cell in cells])
        for index in np.flatnonzero(np.isnan(values)).tolist():
            raise BadCell(index, "the entry is missing. Write 0 for a zero")
    except BadCell as error:
        row, column = divmod(error.index, width)
        raise InputError(f"column {column + 1}: {error}.", file=str(path), line=body[row][0]) from None
    matrix, others = values.reshape(len(body), width), [cell for _, cells in body[1:] for cell in cells]
    if others and body[0][0] == 1 and body[0][1] == [str(k) for k in range(width)]:
        numbered = matrix.view(Numbered)
        pointed = all(re.search("[.e]", cell) for cell in others)
        numbered.likely = pointed and (width > 2 or any(cell.endswith(".0") for cell in others))
        return numbered
    return matrix
