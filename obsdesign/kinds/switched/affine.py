"""Reads a guard as c·x + d, by evaluating its formula on affine forms in place of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.expressions import formula
from ...numerics.linear import Vector


@dataclass(frozen=True, eq=False)
class _Form:
    """An operation that would leave the affine functions raises `TypeError`."""

    terms: Vector

    def __add__(self, other: Any) -> _Form:
        constant = np.eye(len(self.terms))[-1]
        return _Form(self.terms + (other.terms if isinstance(other, _Form) else float(other) * constant))

    def __mul__(self, other: Any) -> _Form:
        return _Form(self.terms * float(other))

    def __truediv__(self, other: Any) -> _Form:
        return _Form(self.terms / float(other))

    def __sub__(self, other: Any) -> _Form:
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> _Form:
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__


def affine_terms(text: str, states: Sequence[str]) -> Vector | None:
    """(c, d); None unless the formula is affine in the states, depends on them, and does not use the time."""
    forms: list[Any] = [None, *map(_Form, np.eye(len(states) + 1)[:-1])]
    try:
        with np.errstate(all="ignore"):
            value: Any = formula(text, {"t": 0} | {name: i + 1 for i, name in enumerate(states)})(forms)
    except (TypeError, ArithmeticError, ValueError):
        return None
    usable = isinstance(value, _Form) and np.isfinite(value.terms).all() and value.terms[:-1].any()
    return value.terms + 0.0 if usable else None
