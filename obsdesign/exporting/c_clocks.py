"""How generated C keeps time: sums of steps that do not drift, and the steps of a discrete plant."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..model import rules
from .c_text import DOUBLE, Precision, lines
from .templates import filled


@dataclass(frozen=True)
class Clock:
    """A member of a struct that sums up time. With `count`, it is an array of such sums.

    A float has too few digits for a sum of thousands of ticks. So in single precision each sum has a second member,
    which carries what rounding dropped into the next addition (Kahan's compensated summation).
    """

    name: str
    precision: Precision
    count: int | None = None

    @property
    def _is_compensated(self) -> bool:
        return self.precision is not DOUBLE

    def _members(self, owner: str, index: int) -> tuple[str, str]:
        place = "" if self.count is None else f"[{index}]"
        return f"{owner}{self.name}{place}", f"{owner}{self.name}_carry{place}"

    def carry_fields(self) -> list[str]:
        """The members that the struct needs beside the sum itself."""
        size = "" if self.count is None else f"[{self.count}]"
        field = f"real {self.name}_carry{size}; /* what rounding has dropped from `{self.name}` */"
        return [field] if self._is_compensated else []

    def advanced(self, owner: str, index: int = 0) -> str:
        """The statement that adds `dt`. `owner` is the way to the struct, such as `s->`."""
        total, carry = self._members(owner, index)
        return f"add_time(&{total}, &{carry}, dt);" if self._is_compensated else f"{total} += dt;"

    def restarted(self, owner: str, index: int = 0) -> str:
        total, carry = self._members(owner, index)
        return f"{total} = {carry} = 0;" if self._is_compensated else f"{total} = 0;"


def summation(precision: Precision) -> str:
    """The function that `Clock.advanced` calls."""
    return "" if precision is DOUBLE else filled("add_time.c.in")


@dataclass(frozen=True)
class Stepping:
    """The parts of the code that follow `rules.StepClock`. They are empty for a plant that flows."""

    fields: tuple[str, ...] = ()
    start: str = ""
    step: str = ""


def stepping(period: float, outputs: int, precision: Precision, prefix: str) -> Stepping:
    """The first `outputs` channels of a row are those of a sample."""
    if not period:
        return Stepping()
    fields = (
        "real phase; /* time since the plant's nearest step */",
        "real since_sample; /* time since the last sample */",
    )
    step = filled(
        "steps.c.in",
        NAME=prefix,
        sampled=" || ".join(f"present(row, {c})" for c in range(outputs)),
        period=precision.literal(period),
        half=precision.literal(0.5),
        jitter=precision.literal(rules.STEP_JITTER * period),
        drift=precision.literal(rules.STEP_DRIFT),
        never=precision.literal(math.inf),
    )
    return Stepping(fields, lines([f"state->since_sample = {precision.literal(math.inf)};"]) + "\n", step)
