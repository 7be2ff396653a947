"""Numbers, times, intervals, names and matrices, read the way people type them."""

from __future__ import annotations

import math
import numbers
import re
from collections import Counter
from decimal import Decimal
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator, WithJsonSchema

from .. import limits
from ..errors import plural
from ..numerics.linear import Matrix, rounded
from .counting import past_the_limit
from .expressions import evaluate, plain

_SECONDS = {"ns": "1e-9", "us": "1e-6", "µs": "1e-6", "μs": "1e-6", "ms": "1e-3", "s": "1", "sec": "1"}
_SECONDS |= {"min": "60", "h": "3600"}
_WITH_UNIT = re.compile(rf"(.*?(?:[\d.)]|\S\s))\s*({'|'.join(_SECONDS)})", re.DOTALL)
_LARGEST = 1e150
_EXACT = 1e-9  # by how much floating point alone can make a correlation matrix asymmetric or indefinite
_ROUNDED = 0.01  # and by how much printing it to three digits can


def number(value: Any, *, infinite: bool = False) -> float:
    if isinstance(value, str):
        try:
            result = float(value)
        except ValueError:
            special = plain(value).lower().replace(".", "", 1)
            result = float(special) if special.lstrip("+-") in ("nan", "inf") else evaluate(value)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = float(value)
    elif isinstance(value, numbers.Complex) and not isinstance(value, bool):
        raise ValueError("holds a complex number. Only real plants are supported")
    else:
        raise ValueError("is empty. Write a number" if value is None else "must be a single number")
    if math.isnan(result):
        raise ValueError("holds a NaN. Replace it with a number")
    if abs(result) > _LARGEST and not (infinite and result == math.inf):
        raise ValueError(f"holds {result:g}, which is infinite or too large. Replace it, or change units")
    return result


def has_unit(text: str) -> bool:
    return len(text) < 200 and any(map(_WITH_UNIT.fullmatch, re.split(r"\s*[][,;]\s*", plain(text))))


def duration(value: Any, *, infinite: bool = False) -> float:
    """A time; one with a unit is converted to seconds."""
    if isinstance(value, str) and len(value) < 200 and (match := _WITH_UNIT.fullmatch(plain(value))):
        return float(Decimal(repr(number(match[1]))) * Decimal(_SECONDS[match[2]]))
    return number(value, infinite=infinite)


def split_entries(text: str) -> list[str]:
    """The entries of one row, by MATLAB's rule: `1 -2` is two of them, `1 - 2` is one."""
    entries: list[str] = []
    for cell in plain(text).split(","):
        start = len(entries)
        for word in cell.split():
            last = entries[-1] if len(entries) > start else ""
            continues = last.count("(") > last.count(")") or last.endswith(tuple("+-*/^"))
            if last and (continues or word in ("+", "-") or word[0] in "*/^" or word in _SECONDS):
                if len(last) > limits.EXPRESSION_LENGTH:
                    raise ValueError(
                        f"has an entry longer than the limit of {limits.EXPRESSION_LENGTH} characters. "
                        "Check its brackets and signs, or write the number instead"
                    )
                entries[-1] += " " + word
            else:
                entries.append(word)
    return entries


class CommaList(list[Any]):
    """Entries that only commas part, as in `[1 0,5 2]`. A list of lines or of quoted texts is a plain list."""


def _table(value: Any) -> tuple[list[list[Any]], bool]:
    """Rows of entries, and whether they came as one flat list."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if past_the_limit(value) is not None:
        raise ValueError(f"holds more than the limit of {limits.VALUES} values. Reduce the model")
    if isinstance(value, list | tuple):
        if value and all(isinstance(row, list | tuple | np.ndarray) for row in value):
            return [_row(list(row)) for row in value], False
        if any(isinstance(entry, list | tuple | dict) for entry in value):
            raise ValueError("mixes rows and single numbers. Write it as [[1, 0], [0, 1]]")
        if not any(isinstance(entry, str) and ";" in entry for entry in value):
            rows = [_row([entry]) for entry in value]
            if len(rows) > 1 and all(len(row) > 1 for row in rows):
                if not isinstance(value, CommaList):
                    return rows, False
                raise ValueError("is ambiguous: its commas could part rows or be decimal commas. Part rows with `;`")
            return [[entry for row in rows for entry in row]], True
        value = ",".join(map(str, value))
    if isinstance(value, str):
        lines = [line for line in re.split(r"[;\n\[\]]+", value.replace("...\n", " ")) if line.strip(", \t\r")]
        if any(re.search(r"\d,\d", line) and re.search(r"\d\s+[-−+\d]", line) for line in lines):
            raise ValueError("has both commas and spaces between digits; decimal commas? Write 0.5, not 0,5")
        return [split_entries(line) for line in lines], len(lines) == 1
    return [[value]], True


def _row(entries: list[Any]) -> list[Any]:
    if not any(isinstance(entry, str) and (" " in entry or "\xa0" in entry) for entry in entries):
        return entries
    if any(isinstance(entry, str) and re.search(r"\d,\d", entry) for entry in entries):
        return entries
    return [part for entry in entries for part in (split_entries(entry) if isinstance(entry, str) else [entry])]


def matrix(value: Any, *, flat_is_column: bool = False) -> Matrix:
    if isinstance(value, dict):
        raise ValueError("must be a matrix, such as [[0, 1], [-1, 0]]")
    rows, flat = _table(value)
    if not rows or not rows[0]:
        raise ValueError("is empty. Write its rows, or leave the key out")
    if max(len(rows), len(rows[0])) > limits.STATES:
        raise ValueError(f"has more than {limits.STATES} rows or columns, the limit. Reduce the model")
    for i, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"is ragged: row {i + 1} of {{key}} has {plural(len(row), 'entry', 'entries')}, "
                f"row 1 has {len(rows[0])}. Every row needs the same number"
            )
    result = np.array([[number(entry) for entry in row] for row in rows])
    return frozen(result.T if flat and flat_is_column else result)


def frozen(array: Matrix) -> Matrix:
    array = np.array(array, dtype=float, order="C") + 0.0
    array.setflags(write=False)
    return array


def _square(value: Any) -> Matrix:
    result = matrix(value)
    if result.shape[0] != result.shape[1]:
        raise ValueError(f"is {result.shape[0]} x {result.shape[1]}, but must be square. Check its rows")
    return result


def _covariance(value: Any, *, of_process: bool = False) -> Matrix:
    """A matrix, a list of variances or one number."""
    M = matrix(value)
    M = frozen(np.diag(M.ravel())) if 1 in M.shape else _square(M)
    sizes = np.sqrt(np.where(np.diag(M) > 0, np.diag(M), 1.0))
    unit = M / np.outer(sizes, sizes)
    eigenvalues = np.linalg.eigvalsh(unit)
    well_formed = np.abs(unit - unit.T).max() <= _EXACT and np.diag(M).min() >= 0
    if well_formed and eigenvalues[0] >= -_EXACT:
        return M
    if well_formed and eigenvalues[0] >= -_ROUNDED and not M[np.diag(M) == 0].any():
        raise ValueError(_rounded_covariance(eigenvalues, of_process))
    raise ValueError("is not a covariance. Make it symmetric and positive semidefinite")


def _rounded_covariance(eigenvalues: Matrix, of_process: bool) -> str:
    """Why a correlation matrix with these eigenvalues is refused. Mending it unasked would change what is proven."""
    rank = int((eigenvalues > _ROUNDED).sum())
    percent = rounded(-101 * eigenvalues[0], 1, up=True)
    text = f"is not a covariance: it looks like a matrix of rank {rank} that rounding has made slightly indefinite. "
    text += f"Write more digits, or raise its diagonal by {percent:g}%"
    if of_process:
        text += f". Or let the noise enter through plant.G, with {plural(rank, 'column')} and a variance for each"
    return text


def entries(value: Any) -> list[Any]:
    rows, _ = _table(value)
    if len(rows) > 1 and any(len(row) != 1 for row in rows):
        raise ValueError("must be a plain list, such as [1, 0]")
    return [entry for row in rows for entry in row]


def interval(value: Any, *, infinite: bool = False) -> tuple[float, float]:
    if isinstance(value, str) and re.fullmatch(r"\s*\d+,\d+\s*\w*", value):
        duration(value)
    items = entries(value)
    if len(items) not in (1, 2):
        hint = "; decimal commas?" if len(items) > 2 else "."
        raise ValueError(f"has {len(items)} numbers{hint} Write [shortest, longest] with decimal points, as [0.2, 1]")
    low, high = duration(items[0]), duration(items[-1], infinite=infinite)
    if low > high:
        raise ValueError(f"is reversed: the shortest gap is above the longest. Write [{high:g}, {low:g}]")
    if low < 0 or high < 1e-100:
        raise ValueError("must hold gaps that are not negative, and a longest gap above 0")
    return low, high


def name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral) or not str(value).strip():
        raise ValueError("must be a name: some text or a whole number")
    return str(value)


def _names(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(",") if "," in value else value.split()
        value = [part.strip() for part in value]
    if not isinstance(value, list | tuple | np.ndarray):
        raise ValueError("must be a list of names, such as [position, velocity]")
    names = tuple(map(name, value))
    if twice := [entry for entry, times in Counter(names).items() if times > 1]:
        raise ValueError(f"has `{min(twice)}` twice. Give each its own name")
    return names


def count(value: Any) -> int:
    result = number(value)
    if result < 0 or result != int(result):
        raise ValueError(f"is {result:g}, but must be a whole number, 0 or more")
    return int(result)


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError(f"is {value:g}, but cannot be negative")
    return value


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"is {value:g}, but must be above 0")
    return value


def _sizes(M: Matrix) -> Matrix:
    if (M < 0).any():
        raise ValueError(f"holds {M.min():g}, but bounds a size. Leave the sign out")
    return M


def _schema(*types: str) -> WithJsonSchema:
    return WithJsonSchema({"type": list(types)})


def _written(interval: tuple[float, float]) -> list[float | str]:
    return ["inf" if end == math.inf else end for end in interval]


_SCALAR, _ARRAY = _schema("number", "string"), _schema("array", "number", "string")
_AS_LIST = PlainSerializer(lambda array: np.asarray(array).tolist())
Number = Annotated[float, PlainValidator(lambda x: number(x)), _SCALAR]
NotNegative = Annotated[Number, AfterValidator(_not_negative)]
Positive = Annotated[Number, AfterValidator(_positive)]
Count = Annotated[int, PlainValidator(count), _schema("integer", "string")]
SignedTime = Annotated[float, PlainValidator(lambda x: duration(x)), _SCALAR]
Time = Annotated[SignedTime, AfterValidator(_not_negative)]
PositiveTime = Annotated[SignedTime, AfterValidator(_positive)]
Times = Annotated[
    tuple[float, ...], PlainValidator(lambda x: tuple(_not_negative(duration(v)) for v in entries(x))), _AS_LIST, _ARRAY
]
Interval = Annotated[tuple[float, float], PlainValidator(lambda x: interval(x)), PlainSerializer(_written), _ARRAY]
OpenInterval = Annotated[
    tuple[float, float], PlainValidator(lambda x: interval(x, infinite=True)), PlainSerializer(_written), _ARRAY
]
Rows = Annotated[Matrix, PlainValidator(lambda x: matrix(x)), _AS_LIST, _ARRAY]
Columns = Annotated[Matrix, PlainValidator(lambda x: matrix(x, flat_is_column=True)), _AS_LIST, _ARRAY]
Square = Annotated[Matrix, PlainValidator(_square), _AS_LIST, _ARRAY]
Covariance = Annotated[Matrix, PlainValidator(lambda x: _covariance(x)), _AS_LIST, _ARRAY]
ProcessCovariance = Annotated[Matrix, PlainValidator(lambda x: _covariance(x, of_process=True)), _AS_LIST, _ARRAY]
Numbers = Annotated[Matrix, PlainValidator(lambda x: frozen(matrix(entries(x))[0])), _AS_LIST, _ARRAY]
Limits = Annotated[Numbers, AfterValidator(_sizes)]
Sizes = Annotated[Rows, AfterValidator(_sizes)]
SizesByColumn = Annotated[Columns, AfterValidator(_sizes)]
Name = Annotated[str, PlainValidator(name), _schema("string", "integer", "boolean")]
Names = Annotated[tuple[str, ...], PlainValidator(_names), PlainSerializer(list), _schema("array", "string")]
Keyword = BeforeValidator(lambda x: x.strip().lower().replace("_", "-") if isinstance(x, str) else x)
