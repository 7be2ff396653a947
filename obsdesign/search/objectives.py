"""What a search makes as bad as it can. There is one objective for each claim.

An objective with a goal `refutes`: it asks for timings that miss the goal, and those must be surely allowed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..kernel.arithmetic.base import Arithmetic
from ..kernel.views import View
from ..numerics.floats import FLOAT


@dataclass(frozen=True)
class Decay:
    """The slowest decay of the error without noise. The goal is the least rate."""

    goal: float | None = None

    @property
    def refutes(self) -> bool:
        return self.goal is not None


@dataclass(frozen=True, eq=False)
class Overshoot:
    """The largest exp(rate · t) |e(t)| / |e(0)| in a view. Gap maps are computed in `arithmetic`, and then rounded."""

    rate: float
    view: View
    arithmetic: Arithmetic = FLOAT
    refutes = False


@dataclass(frozen=True, eq=False)
class ByState:
    """`goals` hold the largest figure allowed, by the state's position. `effort` is a share of a full search."""

    goals: Mapping[int, float] | None = None
    effort: float = 1.0

    @property
    def refutes(self) -> bool:
        return self.goals is not None


class StandardDeviation(ByState):
    """The largest standard deviation of each state's error under white noise, once the start has died away."""


class Peak(ByState):
    """The largest error in each state under bounded disturbances, once the start has died away."""


Objective = Decay | Overshoot | StandardDeviation | Peak
