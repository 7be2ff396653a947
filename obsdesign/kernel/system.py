"""The error system: the one form into which every kind translates its plant, its observer and its timing.

It is a linear hybrid system with clocks. Its state z holds the estimation error e, and whatever else the error's motion
depends on, such as a correction that an agent holds. In a mode, z moves linearly. At an event of a clock it jumps:

    z' = A z + w                    between events; or z⁺ = A z + w at each step
    e⁺ = J e + D v                  at an event, which may also lead to another mode

The inputs w and v are white noise, or bounded. Certificates are checked against this system alone.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from .arithmetic.base import Arithmetic, Unproven
from .arithmetic.enclosed import Enclosed, Exact, Sizes
from .clocks import Clock
from .rules import Range, selects_always
from .time_bases import TimeBase

PROCESS = None  # stands beside the clocks' names, for the input w


@dataclass(frozen=True, eq=False)
class Mode:
    """The motion between events. `output` gives e from z, and `entry` gives z from e just after an event.

    Where z is the error itself, both are None. With `can_last`, the system may stay in this mode for ever.
    """

    A: Enclosed
    output: Exact | None = None
    entry: Exact | None = None
    can_last: bool = False

    @property
    def error_size(self) -> int:
        return len(self.A if self.output is None else self.output)


class Keep(NamedTuple):
    """The jump that leaves the error as it is."""


@dataclass(frozen=True, eq=False)
class Linear:
    """e⁺ = J e + D v. For an observer with the gain L, J is I − L C and D is L."""

    J: Enclosed
    D: Exact | None = None


@dataclass(frozen=True, eq=False)
class Reset:
    """These entries of z become 0, and the others stay."""

    states: slice


@dataclass(frozen=True, eq=False)
class KalmanUpdate:
    """The update of the Kalman filter for a sample C x + v. No linear jump leaves a smaller covariance."""

    C: Exact


Update = Keep | Linear | Reset | KalmanUpdate


@dataclass(frozen=True, eq=False)
class Jump:
    """What an event of a clock may do in the mode `source`, if the gap that it ends lies in (above, up_to]."""

    clock: str
    update: Update
    gaps: Range = (-math.inf, math.inf)
    source: Hashable = None
    target: Hashable = None


class WhiteNoise(NamedTuple):
    """The intensity of w, or its covariance in one step; and by clock, the covariance of v. All are independent."""

    process: Exact
    measurement: Mapping[str, Exact]


class Bounded(NamedTuple):
    """w is G times a signal. `sizes` bounds each entry of that signal under `PROCESS`, and of v under each clock."""

    G: Exact
    sizes: Mapping[str | None, Sizes]


class AtRest(NamedTuple):
    """The system starts at some time within a gap of each clock, from z = `state` · e, or from z = e.

    With `waiting`, the error moves in that mode until the first event, which leaves it as it is.
    """

    state: Enclosed | None = None
    waiting: Mode | None = None


class AtEvent(NamedTuple):
    """The system starts in any of its modes. A whole gap follows, unless it `may_leave_early`."""

    may_leave_early: bool


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """Its matrices are enclosed in `arithmetic`. A system with one mode names it None."""

    arithmetic: Arithmetic
    modes: Mapping[Hashable, Mode]
    clocks: Sequence[Clock]
    jumps: Sequence[Jump]
    start: AtRest | AtEvent = AtRest()  # noqa: RUF009 (it is immutable)
    noise: WhiteNoise | None = None
    bounds: Bounded | None = None

    @property
    def time_base(self) -> TimeBase:
        return self.clocks[0].time_base

    @property
    def mode(self) -> Mode:
        """The only one."""
        (mode,) = self.modes.values()
        return mode

    @property
    def clock(self) -> Clock:
        """The only one."""
        (clock,) = self.clocks
        return clock

    @property
    def error_size(self) -> int:
        return next(iter(self.modes.values())).error_size

    def table(self, clock: Clock) -> list[tuple[Range, Jump]]:
        """The jumps of a clock, each with the gaps that select it. Raises `Unproven` if some gap selects none.

        Only a system that starts `AtEvent` may have a mode without jumps. No event comes in it.
        """
        table = [(jump.gaps, jump) for jump in self.jumps if jump.clock == clock.name]
        by_mode: dict[Hashable, list[Range]] = {name: [] for name in self.modes if isinstance(self.start, AtRest)}
        for gaps, jump in table:
            by_mode.setdefault(jump.source, []).append(gaps)
        if not all(map(selects_always, by_mode.values())):
            raise Unproven(f"some gap of `{clock.name}` selects no jump", rounding=False)
        return table

    def shifted(self, rate: float) -> ErrorSystem:
        """The system of exp(rate · t) z. If its state stays bounded, z decays at that rate."""

        def faster(mode: Mode) -> Mode:
            return replace(mode, A=self.time_base.shifted(mode.A, rate, self.arithmetic))

        start = self.start
        if isinstance(start, AtRest) and start.waiting is not None:
            start = start._replace(waiting=faster(start.waiting))
        return replace(self, modes={name: faster(mode) for name, mode in self.modes.items()}, start=start)
