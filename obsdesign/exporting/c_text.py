"""Numbers, sums and tables as C source, in one precision."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linear import Vector


@dataclass(frozen=True)
class Precision:
    """`terms` of the series for exp suffice on a step of norm 1/4. A gap, a sum of steps, is off by `slack`."""

    name: str
    type: str
    dtype: Any
    terms: int
    slack: float
    accuracy: float  # of a polynomial in place of exp, over the largest value of each entry

    @property
    def suffix(self) -> str:
        return "f" * (self.type == "float")

    @property
    def limits(self) -> str:
        return "FLT" if self.suffix else "DBL"

    @property
    def unit(self) -> float:
        return float(np.finfo(self.dtype).eps) / 2

    @property
    def largest(self) -> float:
        return float(np.finfo(self.dtype).max)

    def literal(self, value: float) -> str:
        if math.isinf(value):
            return f"{'-' * (value < 0)}{self.limits}_MAX"
        if abs(value) > self.largest:
            raise InputError(
                f"the observer holds {value:.3g}, beyond {self.name} precision. Change units, or use double."
            )
        value = value if abs(value) >= np.finfo(self.dtype).tiny else 0.0
        return f"{self.dtype(value)!s}{self.suffix}"

    def sum(self, weights: Vector, names: Sequence[str], first: str = "") -> str:
        """Σ weight · name without the zeros, added in pairs, which a processor can do side by side."""
        terms = [first] * bool(first)
        terms += [
            name if w == 1 else f"{self.literal(w)} * {name}"
            for w, name in zip(weights.tolist(), names, strict=True)
            if w
        ]
        return paired(terms) if terms else self.literal(0.0)

    def declared(self, constants: Mapping[str, Any], used_in: str) -> str:
        """Those that the code names, since a compiler warns of the others."""
        words = set(re.findall(r"\w+", used_in))
        return "".join(self._declared(name, value) for name, value in constants.items() if name in words)

    def _declared(self, name: str, value: Any) -> str:
        if isinstance(value, int):
            return f"#define {name} {int(value)}\n"
        if isinstance(value, float):
            return f"static const real {name} = {self.literal(value)};\n"
        whole = (array := np.asarray(value)).dtype.kind in "iub"
        entries = map(str, array.astype(int).ravel().tolist()) if whole else map(self.literal, array.ravel().tolist())
        return f"static const {'int' if whole else 'real'} {name}[] = {{\n{listed(entries)}\n}};\n"


DOUBLE = Precision("double", "double", np.float64, 12, 1e-9, 2e-12)
SINGLE = Precision("single", "float", np.float32, 7, 1e-5, 6e-8)
PRECISIONS = {own.name: own for own in (DOUBLE, SINGLE)}


def paired(terms: Sequence[str]) -> str:
    if len(terms) <= 2:
        return " + ".join(terms).replace("+ -", "- ")
    half = len(terms) // 2
    return " + ".join(f"({paired(part)})" if len(part) > 1 else part[0] for part in (terms[:half], terms[half:]))


def listed(entries: Iterable[str]) -> str:
    """C has no empty arrays, so an empty list holds one 0."""
    text = ", ".join(entries) or "0"
    return textwrap.fill(text, 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)


def lines(statements: Iterable[str], depth: int = 1) -> str:
    indent = "    " * depth
    style: dict[str, Any] = {"break_on_hyphens": False, "break_long_words": False}
    return "\n".join(
        textwrap.fill(x, 116, initial_indent=indent, subsequent_indent=indent + "    ", **style) for x in statements
    )


class Pool:
    """One array that holds many runs of numbers, each stored once. Agents with one plant share their matrices."""

    def __init__(self, dtype: type) -> None:
        self._dtype, self._offsets, self._values = dtype, dict[bytes, int](), list[Any]()

    def add(self, values: Any) -> int:
        run: Any = np.asarray(values, dtype=self._dtype).ravel()
        if (key := run.tobytes()) not in self._offsets:
            self._offsets[key] = len(self._values)
            self._values += run.tolist()
        return self._offsets[key]

    @property
    def array(self) -> Vector:
        return np.array(self._values, dtype=self._dtype)
