"""The errors that bounded disturbances attain: a search over timings, and its confirmation. No true bound is lower.

On one timing the error is linear in the disturbances. Each is held constant over short slices of time, and takes the
sign that adds to the error at the end.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from ..kernel.arithmetic.base import Arithmetic, Unproven
from ..kernel.arithmetic.enclosed import arranged
from ..kernel.system import PROCESS, Linear
from ..kernel.time_bases import whole_steps
from ..model.sampled import Disturbed
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, Vector, spectral_radius
from ..numerics.search import Search
from .following import Follower, joined, motion
from .refutation import TIE, shown
from .schedules import Event, Schedule, is_literal, schedules
from .timings import Clocked, clocked

_FORGOTTEN = 1e-5  # what is left of an error at which earlier disturbances are no longer followed
_MOST_SLICES, _MOST_PULSES = 40, 60_000  # in one gap, and in all
_BURST = 40  # short gaps before a long one: the noise of many quick samples builds up slowly
_HELD_BURST = 4  # where corrections are held, a quick event replaces the noise of the last, and adds none
_SINGLE_RUN = 600  # events that are followed of a schedule that does not repeat
_WORK = 6000  # slices that a search may follow


class Pulses(NamedTuple):
    """What a stretch of time does. `effects` has a column for each disturbance in each slice or sample, at its bound.

    For a column, `sources` numbers the disturbance and `lengths` is its slice, or 1. `since` has a row for the time
    from there to the end, and one for each clock's events in that time; `total` is that for the whole stretch.
    """

    transition: Any
    effects: Any
    sources: Vector
    lengths: Vector
    since: Matrix
    total: Vector

    def then(self, later: Pulses, arithmetic: Arithmetic) -> Pulses:
        moved = [later.transition @ self.effects] if len(self.sources) else []
        return Pulses(
            later.transition @ self.transition,
            arithmetic.lift(np.hstack([*moved, later.effects])),
            np.append(self.sources, later.sources),
            np.append(self.lengths, later.lengths),
            np.hstack([self.since + later.total[:, None], later.since]),
            self.total + later.total,
        )


class _Responder(Follower):
    """Carries the pulses. `firsts` numbers the first disturbance of the flow, and then of each clock."""

    def __init__(self, timings: Clocked, arithmetic: Arithmetic = FLOAT) -> None:
        super().__init__(timings, arithmetic)
        bounds = self.system.bounds
        assert bounds is not None, "only bounded disturbances have a peak"
        self.dt = timings.dt
        self.sizes = [bounds.sizes[key] for key in (PROCESS, *(clock.name for clock in timings.clocks))]
        self.firsts = np.cumsum([0, *map(len, self.sizes)])
        n, q = bounds.G.shape
        held = np.hstack([np.zeros((q, n)), np.eye(q) * (self.dt is not None)])
        augmented = arranged.vstack([arranged.hstack([self.system.mode.A, bounds.G]), held])
        self._with_held_input = motion(augmented, self.dt, arithmetic)
        self.between = functools.cache(self._between)
        self.sample = functools.cache(self._sample)

    def _pulses(self, transition: Any, G: Any, number: int, duration: float) -> Pulses:
        """`number` is 0 for a slice, and else counts the clocks."""
        sizes = self.sizes[number]
        own = np.flatnonzero(sizes * bool(number or duration))
        total = np.eye(len(self.sizes))[number] * (1.0 if number else duration)
        length = 1.0 if number else duration / (self.dt or 1.0)
        since = np.outer(total * (0.0 if number or self.dt else 0.5), np.ones(len(own)))
        effects = G[:, own] * sizes[own]
        return Pulses(transition, effects, self.firsts[number] + own, np.full(len(own), length), since, total)

    def _slice(self, duration: float) -> Pulses:
        n = self.size
        both = self._with_held_input(duration)
        return self._pulses(both[:n, :n], both[:n, n:], 0, duration)

    def _between(self, duration: float) -> Pulses:
        wanted = 2 + 10 * duration / self.timings.time + 4 * duration * self.timings.turning
        count = math.ceil(min(wanted, _MOST_SLICES)) if duration and self.sizes[0].any() else 1
        if self.dt is None:
            return self.joined([self._slice(duration / count)] * count)
        total = round(duration / self.dt)
        count = max(1, min(count, total))
        steps, rest = divmod(total, count)
        return self.joined([self._slice((steps + (k < rest)) * self.dt) for k in range(count)])

    def _sample(self, clock: int, number: int) -> Pulses:
        update = self.updates[clock][number]
        D = update.D if isinstance(update, Linear) else None
        if D is None:
            D = np.zeros((self.size, len(self.sizes[clock + 1])))
        return self._pulses(self.jump(clock, number), self.arithmetic.lift(D), clock + 1, 0.0)

    def joined(self, pieces: Sequence[Pulses]) -> Pulses:
        return joined(pieces, lambda first, later: first.then(later, self.arithmetic))

    def pulses(self, schedule: Schedule, events: Sequence[Event], end: float) -> Pulses:
        return self.joined(self.along(schedule, events, end, self.between, self.sample))

    def settled(self, schedule: Schedule, doublings: int | None = None) -> tuple[Pulses, Pulses, int]:
        """One period; as many as it takes to forget the start; and how often the first was doubled for that."""
        whole = once = self.pulses(schedule, schedule.events(), schedule.period)
        scales = self.timings.scales
        for done in itertools.count():
            left = np.abs(self.arithmetic.middle(whole.transition) * np.outer(1 / scales, scales)).max()
            enough = not _FORGOTTEN < left < 1e30 or 2 * len(whole.sources) > _MOST_PULSES or done >= 30
            if enough if doublings is None else done == doublings:
                break
            whole = whole.then(whole, self.arithmetic)
        return once, whole, done


class Response(NamedTuple):
    """The error at `time`, when the schedule has been repeated 2 to the power `doublings` times."""

    schedule: Schedule
    doublings: int
    events: Sequence[Event]
    time: float
    pulses: Pulses

    @property
    def peaks(self) -> Vector:
        return np.abs(self.pulses.effects).sum(axis=1)


class Responses:
    """The largest error found for each state, in `peaks`, and the `worst` response for each.

    `cycles` holds, for each schedule, its `Pulses.total` and the logarithm of what one period leaves of the error.
    With `single_run`, clocks that fit no common period are followed along one long run.
    """

    def __init__(
        self, part: Clocked | Disturbed, search: Search, effort: float = 1.0, *, single_run: bool = False
    ) -> None:
        self._timings = clocked(part)
        responder = _Responder(self._timings)
        self.firsts = responder.firsts
        self.peaks = np.zeros(responder.size)
        self.worst: dict[int, Response] = {}
        self.cycles: list[tuple[Vector, float]] = []
        work = effort * _WORK / (1 + (responder.size / 15) ** 2)
        burst = _HELD_BURST if self._timings.holds_corrections else _BURST
        for schedule in schedules(self._timings.clocks, burst):
            if len(self.cycles) > 3 and (work < 0 or search.expired):
                break
            if not schedule.repeats:
                if single_run:
                    *events, (end, _) = schedule.events()[:_SINGLE_RUN]
                    self._note(Response(schedule, 0, events, end, responder.pulses(schedule, events, end)))
                continue
            once, whole, doublings = responder.settled(schedule)
            self.cycles.append((once.total, math.log(min(max(spectral_radius(once.transition), 1e-12), 1e12))))
            for events, time in self._views(schedule):
                work -= 20 + 3 * len(events) + len(whole.sources) / 200
                pulses = whole.then(responder.pulses(schedule, events, time), FLOAT)
                self._note(Response(schedule, doublings, events, time, pulses))

    def _note(self, found: Response) -> None:
        peaks = found.peaks
        for k in np.flatnonzero(np.isfinite(peaks) & (peaks > self.peaks)).tolist():
            self.peaks[k] = peaks[k]
            self.worst[k] = found

    def _views(self, schedule: Schedule) -> Iterator[tuple[list[Event], float]]:
        """Just after a sample, just before one that is as late as may be, and between where the plant turns."""
        dt = self._timings.dt
        turning = self._timings.turning
        first = min(own[0] for own in schedule.times)
        delays = [whole_steps(clock.delay, dt) for clock in self._timings.clocks]
        yield [], 0.0
        for end in sorted({schedule.period + delay for delay in delays}):
            yield schedule.events([end - delay for delay in delays]), end
        inner = min(8, int(3 * turning * first))
        for share in np.linspace(0, 1, inner + 1, endpoint=False)[1:]:
            yield [], whole_steps(share * first, dt)

    def surely_above(self, state: int, peak: float, deadline: float) -> bool:
        """Whether the worst response found takes the state's error above `peak`."""
        if not (self.peaks[state] > peak and self.worst[state].schedule.repeats and is_literal(self._timings.clocks)):
            return False
        schedule, doublings, events, time, pulses = self.worst[state]

        def check(arithmetic: Arithmetic) -> None:
            responder = _Responder(self._timings, arithmetic)
            whole = responder.settled(schedule, doublings)[1].then(responder.pulses(schedule, events, time), arithmetic)
            error = whole.effects[state : state + 1] @ np.sign(pulses.effects[state])[:, None]
            if not arithmetic.positive(error - arithmetic.lift(arb(peak) * (1 + 1000 * TIE))):
                raise Unproven("the error is not shown to be above the goal")

        return shown(check, deadline)
