"""An observer that is no `LinearObserver`, stated for export as constants and two short programs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..numerics.linear import Matrix
from .linear import LinearObserver


@dataclass(frozen=True)
class Program:
    """Generated code checks each row and step, keeps the timers, and commits a state only if z is finite.

    `shape` gives the channels, estimates, labels, markers, held channels, timers and the names of the locations. Its
    first generator gives the size of z, and the code has a function for the flow of each. Its corrections are not used.

    In C, `real` is double or float, and each of the `constants` is a macro if it is an int, else a `real` or a flat
    array, row by row, of `real` or `int`. `fields` are further members of `state_t`, and start as zeros. `c` defines

        static void start(state_t *s);                       z holds the first estimate
        static int advance(state_t *s, real dt);             0, or -1 if it fails; it may call flow(s->z, generator, dt)
        static int apply(state_t *s, const real *row);       0 or -1; present(row, c) tells a channel that was received

    `s->since` is the time since the last event, before the call. Held channels are in z before `apply` is called.

    In Python each constant is a number or an array, `memory` is a dict that is never changed in place, and `python`
    defines the following, each returning (z, memory). They may call `_flow(z, generator, dt)`, which returns z, and
    raise `OverflowError`. `memory["location"]` is shown to the user.

        _start(z)    _advance(z, memory, dt, since)    _apply(z, memory, row, present, since)
    """

    shape: LinearObserver
    constants: Mapping[str, int | float | Matrix]
    fields: str
    c: str
    python: str
    tolerance: float = 1e-9  # within which it follows the library, over the largest value of each estimate
    max_step: float = math.inf  # that `advance` takes


@runtime_checkable
class Portable(Protocol):
    def program(self) -> Program: ...
