"""Running a check in the cheapest arithmetic that can decide it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from flint import ctx

from ...errors import InputError
from .balls import Balls
from .base import Arithmetic, Unproven
from .doubles import Doubles
from .float_mode import default_float_mode, rounds_as_assumed
from .turns import own_turn

T = TypeVar("T")
DOUBLE = 53
PRECISIONS = (DOUBLE, 128, 256, 512, 1024, 2048)
NUMERICAL = (np.linalg.LinAlgError, ArithmeticError, ValueError)


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    """Runs a block with Arb at this precision, which all threads share, and with the processor in its default mode."""
    with own_turn(), default_float_mode():
        before = ctx.prec
        try:
            ctx.prec = bits
            yield
        finally:
            ctx.prec = before


def decide(check: Callable[[Arithmetic], T], deadline: float = math.inf, *, rigorous: bool = False) -> tuple[T, int]:
    """The check's result and the bits it took: enclosures first, unless `rigorous`, then balls of rising precision.

    Raises `Unproven` once the check fails for another reason than rounding.
    """
    with default_float_mode():
        balls_only = rigorous or not rounds_as_assumed()
    for bits in PRECISIONS[1:] if balls_only else PRECISIONS:
        arithmetic = Doubles(deadline) if bits == DOUBLE else Balls(deadline)
        try:
            with precision(bits), np.errstate(all="ignore"):
                return check(arithmetic), bits
        except InputError:
            raise
        except Unproven as error:
            failure = error
        except NUMERICAL as error:
            failure = Unproven(f"the check left the range of floating point ({error})")
        if not (arithmetic.doubtful if failure.rounding is None else failure.rounding):
            break
    raise failure
