"""Continuous and discrete time, behind one interface. A discrete system's A is the matrix of one step."""

from __future__ import annotations

import math
from dataclasses import dataclass

from flint import arb

from .arithmetic.base import Arithmetic
from .arithmetic.enclosed import Enclosed
from .arithmetic.scalars import settled_share, upper
from .rules import GAP_MARGIN, Range

_WHOLE = 1e-6  # of a step: a time this close to a multiple is that multiple


def steps_within(low: float, high: float, dt: float) -> range:
    """The numbers of steps that last from `low` to `high`."""
    return range(math.ceil(low / dt - _WHOLE), math.floor(high / dt + _WHOLE) + 1)


def whole_steps(time: float, dt: float | None) -> float:
    """The time, less any part of a step."""
    return time if dt is None else (steps_within(0.0, time, dt).stop - 1) * dt


def nearest_step(time: float, dt: float | None) -> float:
    return time if dt is None else round(time / dt) * dt


@dataclass(frozen=True)
class Continuous:
    """z' = A z + noise of the intensity W.

    `step` is the least time that can pass, and `unit` the time over which the noise adds the covariance W.
    """

    dt = None
    step = 0.0
    unit = 1.0
    gap_margin = GAP_MARGIN

    def within(self, low: float, high: float) -> Range | None:
        """The first and the last instant from `low` to `high`; None if there is none."""
        return low, high

    def first_from(self, time: float) -> float:
        """The first instant that is not before this time."""
        return time

    def units_between(self, start: float, end: float) -> float:
        """How many of `unit` lie between two instants, rounded up."""
        return upper(arb(end) - start)

    def shifted(self, A: Enclosed, rate: float, arithmetic: Arithmetic) -> Enclosed:
        """The A of exp(rate · t) z."""
        return arithmetic.shifted(A, rate)

    def motion(
        self, A: Enclosed, W: Enclosed, duration: arb | float, arithmetic: Arithmetic
    ) -> tuple[Enclosed, Enclosed]:
        """The transition matrix over this time, and the covariance that the noise adds."""
        return arithmetic.flow_and_noise(A, W, duration)

    def fading(self, rate: float) -> arb:
        """The reciprocal of the total weight of the past, if each instant has the weight exp(−rate · age)."""
        return arb(rate)


@dataclass(frozen=True)
class Discrete:
    """z⁺ = A z + noise of the covariance W, every `dt`. Whole steps select their gain exactly, and need no margin."""

    dt: float
    gap_margin = 0.0

    @property
    def step(self) -> float:
        return self.dt

    @property
    def unit(self) -> float:
        return self.dt

    def within(self, low: float, high: float) -> Range | None:
        counts = steps_within(low, high, self.dt)
        return (counts[0] * self.dt, counts[-1] * self.dt) if counts else None

    def first_from(self, time: float) -> float:
        return steps_within(time, time, self.dt).start * self.dt

    def units_between(self, start: float, end: float) -> float:
        return round((end - start) / self.dt)

    def shifted(self, A: Enclosed, rate: float, arithmetic: Arithmetic) -> Enclosed:
        return A * arithmetic.lift((arb(rate) * self.dt).exp()) if rate else A

    def motion(
        self, A: Enclosed, W: Enclosed, duration: arb | float, arithmetic: Arithmetic
    ) -> tuple[Enclosed, Enclosed]:
        """By the binary digits of the number of steps. A and W stand for one, two, four steps and so on."""
        count = round(float(duration) / self.dt)
        E = arithmetic.identity(len(A))
        Q = E * 0.0
        while count:
            if count % 2:
                E, Q = A @ E, A @ Q @ A.T + W
            if count := count // 2:
                A, W = A @ A, W + A @ W @ A.T
        return E, Q

    def fading(self, rate: float) -> arb:
        return settled_share(rate, self.dt)


TimeBase = Continuous | Discrete


def time_base(dt: float | None) -> TimeBase:
    return Continuous() if dt is None else Discrete(dt)
