"""Running a check in the cheapest arithmetic that can decide it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from flint import ctx

from ..errors import InputError
from ..model.section import plainly
from ..numerics.enclosure import rounds_as_assumed
from .arithmetic import Arithmetic, Unproven
from .balls import Balls
from .enclosures import Enclosures

T = TypeVar("T")
DOUBLE = 53
PRECISIONS = (DOUBLE, 128, 256, 512, 1024, 2048)
NUMERICAL = (np.linalg.LinAlgError, ArithmeticError, ValueError)


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


def decide(check: Callable[[Arithmetic], T], deadline: float = math.inf, *, rigorous: bool = False) -> tuple[T, int]:
    """The check's result and the bits it took: enclosures first, unless `rigorous`, then balls of rising precision.

    Raises `Unproven` once the check fails for another reason than rounding.
    """
    for bits in PRECISIONS[1:] if rigorous or not rounds_as_assumed() else PRECISIONS:
        arithmetic = Enclosures(deadline) if bits == DOUBLE else Balls(deadline)
        try:
            with precision(bits), np.errstate(all="ignore"):
                return check(arithmetic), bits
        except InputError:
            raise
        except Unproven as error:
            failure = error
        except NUMERICAL as error:
            failure = Unproven(f"the check left the range of floating point ({plainly(error)})")
        if not (arithmetic.doubtful if failure.rounding is None else failure.rounding):
            break
    raise failure
