"""Writing CSV."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .text import replacing

_FORMULA_STARTS = frozenset("=+-@\t\r\n")


def as_text(cell: Any) -> Any:
    """A cell that no spreadsheet takes for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ")[:1] in _FORMULA_STARTS else cell


def write_table(path: Path | str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(map(as_text, row) for row in rows)


def write_columns(path: Path | str, header: Sequence[str], blocks: Iterable[Sequence[Sequence[Any]]]) -> None:
    """Like `write_table` for a long table that comes in blocks of columns. NaN becomes an empty cell."""
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(as_text, header))
        for block in blocks:
            writer.writerows(zip(*map(_cells, block), strict=True))


def _cells(column: Sequence[Any]) -> Sequence[Any]:
    try:
        if not math.isnan(sum(column)):
            return column
    except TypeError:
        return list(map(as_text, column))
    return [None if math.isnan(value) else value for value in column]
