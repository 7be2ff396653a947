"""Numbers in cells, with a decimal point or a decimal comma."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np

from ..numerics.linear import Vector
from .delimited import shown

MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--"))
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_PLAIN = str.maketrans("−–—\xa0\u202f\u2009’'d", "---     e")
_SIMPLE = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_OTHER = {".": ",", ",": "."}


class BadCell(ValueError):
    """What is wrong with the cell at `index`, and the fix."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def _plain(cell: str) -> str:
    return cell.lower().translate(_PLAIN).strip()


def is_number(cell: str) -> bool:
    text = _plain(cell)
    return bool(_SIMPLE.fullmatch(text) or _GROUPED.fullmatch(text))


class NumberReader:
    """Reads the cells of one file, block by block. A missing value becomes NaN.

    Only a cell like `1,234` or `1.234` has two readings. The file's other cells decide between them, or else
    its separator. Where they cannot, it is refused with the advice in `fix`.
    """

    def __init__(self, separator: str, decimal: str | None = None, *, fix: str, truth: bool = False) -> None:
        self._separator, self._given, self._fix = separator, decimal, fix
        self._words = dict.fromkeys(MISSING, math.nan) | (_TRUTH if truth else {})
        self._decimal: set[str] = {decimal} if decimal else set()  # marks seen before a fraction
        self._grouping: set[str] = set()  # marks seen between thousands
        self._assumed: dict[str, str] = {}  # mark → a cell with two readings, in which it was taken as decimal

    def __call__(self, cells: Sequence[str]) -> Vector:
        if (values := self._quickly(cells)) is None:
            texts = list(map(_plain, cells))
            for index, text in enumerate(texts):
                self._learn(index, text)
            values = np.array([self._value(index, text, cells[index]) for index, text in enumerate(texts)])
        for index in np.flatnonzero(np.abs(values) > 1e150).tolist():
            raise BadCell(index, f"{shown(cells[index])} is infinite or too large. Correct it")
        return values

    def _quickly(self, cells: Sequence[str]) -> Vector | None:
        """For a block that brings no new mark and no unusual spelling."""
        whole, known = "".join(cells), self._decimal | set(self._assumed)
        if len(known) > 1 or "_" in whole or any(mark in whole and mark not in known for mark in ".,"):
            return None
        with contextlib.suppress(ValueError):
            texts = [cell.replace(",", ".") for cell in cells] if "," in known else cells
            return np.array(list(map(float, texts if all(texts) else [text or "nan" for text in texts])))
        return None

    def _learn(self, index: int, text: str) -> None:
        if self._given or _EITHER.fullmatch(text):
            return
        if _SIMPLE.fullmatch(text):
            self._decimal.update(mark for mark in ".," if mark in text)
        elif match := _GROUPED.fullmatch(text):
            self._grouping.add(match[1])
            self._decimal.update(match[2] or _OTHER.get(match[1], ""))
        for mark, cell in self._assumed.items():
            if _OTHER[mark] in self._decimal:
                raise BadCell(index, f"{shown(text)} casts doubt on the decimal mark of {cell} above. {self._fix}")

    def _is_decimal(self, index: int, mark: str, cell: str) -> bool:
        """Whether the mark in a cell with two readings starts a fraction."""
        if self._given:
            return mark == self._given
        if self._decimal == {_OTHER[mark]} and mark in self._grouping:
            return False
        usual = mark == "." or self._separator == ";"
        if _OTHER[mark] in self._decimal | set(self._assumed) or not (usual or mark in self._decimal):
            raise BadCell(index, f"in {shown(cell)}, the `{mark}` may mark decimals or thousands. {self._fix}")
        self._assumed.setdefault(mark, shown(cell))
        return True

    def _value(self, index: int, text: str, cell: str) -> float:
        if text in self._words:
            return self._words[text]
        if match := _EITHER.fullmatch(text):
            return float(text.replace(match[1], "." if self._is_decimal(index, match[1], cell) else ""))
        if _SIMPLE.fullmatch(text):
            return float(text.replace(",", "."))
        if match := _GROUPED.fullmatch(text):
            return float(text.replace(match[1], "").replace(",", "."))
        if text.lstrip("+-") in ("inf", "infinity", "nan"):
            return float(text)
        raise BadCell(index, f"{shown(cell)} is not a number. Correct it")
