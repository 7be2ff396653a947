"""Writing CSV."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from .text import replacing

_FORMULA_STARTS = frozenset("=+-@\t\r\n")
_SPECIAL = re.compile(r'[,"\r\n]')


def as_text(cell: Any) -> Any:
    """A cell that no spreadsheet takes for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ")[:1] in _FORMULA_STARTS else cell


def write_table(path: Path | str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(map(as_text, row) for row in rows)


def write_columns(path: Path | str, header: Sequence[str], blocks: Iterable[Sequence[Sequence[Any]]]) -> None:
    """For a long table that comes in blocks of columns, each of floats or of texts. NaN is left empty."""
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(as_text, header))
        for block in blocks:
            stream.write("\n".join(map(",".join, zip(*map(_cells, block), strict=True))) + "\n")


def _cells(column: Sequence[Any]) -> Iterable[str]:
    """The JSON writer gives the digits of `repr` in a fifth of its time, and the csv module would inspect each."""
    if not isinstance(column[0], str):
        return to_json(column, inf_nan_mode="constants")[1:-1].decode().replace("NaN", "").split(",")
    plain = all(cell[:1].isalnum() for cell in column) and not _SPECIAL.search("".join(column))
    return column if plain else map(_quoted, column)


def _quoted(cell: str) -> str:
    text = as_text(cell)
    return '"{}"'.format(text.replace('"', '""')) if _SPECIAL.search(text) else text
