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
from ..kernel.arithmetic.precision import decide
from ..kernel.system import PROCESS
from ..kernel.time_bases import whole_steps
from ..model.sampled import Disturbed
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, Vector, spectral_radius
from ..numerics.search import Search
from ..numerics.steps import flow_of
from .refutation import TIE
from .schedules import Event, Schedule, gain_number, is_literal, schedules

_FORGOTTEN = 1e-5  # what is left of an error at which earlier disturbances are no longer followed
_MOST_SLICES, _MOST_PULSES = 40, 60_000  # in one gap, and in all
_BURST = 40  # short gaps before a long one: the noise of many quick samples builds up slowly
_WORK = 6000  # slices that a search may follow


class Pulses(NamedTuple):
    """What a stretch of time does. `effects` has a column for each disturbance in each slice or sample, at its bound.

    For a column, `sources` numbers the disturbance and `lengths` is its slice, or 1. `since` has a row for the time
    from there to the end, and one for each sensor's samples in that time; `total` is that for the whole stretch.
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


class _Responder:
    def __init__(self, part: Disturbed, arithmetic: Arithmetic) -> None:
        self.part, self.arithmetic, self.plant = part, arithmetic, part.plant
        keys = [PROCESS, *(sensor.name for sensor in self.plant.sensors)]
        self.firsts = np.cumsum([0, *(len(part.sizes[key]) for key in keys)])
        (n, q), poles = part.G.shape, self.plant.poles
        held = np.hstack([np.zeros((q, n)), np.eye(q) * (self.plant.dt is not None)])
        self.augmented = np.vstack([np.hstack([self.plant.A, part.G]), held])
        self.turning, self._flow = float(np.abs(poles.imag).max()), flow_of(self.augmented, self.plant.dt)
        self.between, self.sample = functools.cache(self._between), functools.cache(self._sample)

    def _pulses(self, transition: Any, G: Any, number: int, sizes: Vector, duration: float) -> Pulses:
        """`number` is 0 for a slice, and else counts the sensors."""
        own, total = (
            np.flatnonzero(sizes * bool(number or duration)),
            np.eye(len(self.firsts) - 1)[number] * (1.0 if number else duration),
        )
        length = 1.0 if number else duration / (self.plant.dt or 1.0)
        since = np.outer(total * (0.0 if number or self.plant.dt else 0.5), np.ones(len(own)))
        return Pulses(
            transition, G[:, own] * sizes[own], self.firsts[number] + own, np.full(len(own), length), since, total
        )

    def _slice(self, duration: Any) -> Pulses:
        n, lift = len(self.plant.A), self.arithmetic.lift
        both: Any
        if self.arithmetic is FLOAT:
            both = self._flow(duration)
        else:
            both = self.plant.time_base.motion(
                lift(self.augmented), lift(0 * self.augmented), duration, self.arithmetic
            )[0]
        return self._pulses(both[:n, :n], both[:n, n:], 0, self.part.sizes[PROCESS], duration)

    def _between(self, duration: float) -> Pulses:
        dt, wanted = self.plant.dt, 2 + 10 * duration / self.plant.time + 4 * duration * self.turning
        count = math.ceil(min(wanted, _MOST_SLICES)) if duration and self.part.sizes[PROCESS].any() else 1
        if dt is None:
            return self.joined([self._slice(duration / count)] * count)
        steps, rest = divmod(total := round(duration / dt), count := max(1, min(count, total)))
        return self.joined([self._slice((steps + (k < rest)) * dt) for k in range(count)])

    def _sample(self, i: int, number: int) -> Pulses:
        sensor = self.plant.sensors[i]
        L = (sensor.gains or ())[number][1]
        return self._pulses(
            sensor.kept(L, self.arithmetic), self.arithmetic.lift(L), i + 1, self.part.sizes[sensor.name], 0.0
        )

    def joined(self, pieces: Sequence[Pulses]) -> Pulses:
        half = len(pieces) // 2
        return self.joined(pieces[:half]).then(self.joined(pieces[half:]), self.arithmetic) if half else pieces[0]

    def along(self, schedule: Schedule, events: Sequence[Event], end: float) -> Pulses:
        last, now, pieces = [own[-1] - schedule.period if own else 0.0 for own in schedule.times], 0.0, []
        for time, i in events:
            pieces += [self.between(float(f"{time - now:.13g}"))]
            pieces += [self.sample(i, gain_number(self.plant.sensors[i], time - last[i]))]
            now = last[i] = time
        return self.joined([*pieces, self.between(float(f"{end - now:.13g}"))])

    def settled(self, schedule: Schedule, doublings: int | None = None) -> tuple[Pulses, Pulses, int]:
        """One period; as many as it takes to forget the start; and how often the first was doubled for that."""
        whole = once = self.along(schedule, schedule.events(), schedule.period)
        for done in itertools.count():
            left = np.abs(self.arithmetic.middle(whole.transition) * np.outer(1 / self.scales, self.scales)).max()
            enough = not _FORGOTTEN < left < 1e30 or 2 * len(whole.sources) > _MOST_PULSES or done >= 30
            if enough if doublings is None else done == doublings:
                break
            whole = whole.then(whole, self.arithmetic)
        return once, whole, done

    @functools.cached_property
    def scales(self) -> Vector:
        return self.plant.scales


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
    """

    def __init__(self, part: Disturbed, search: Search, effort: float = 1.0) -> None:
        self.part, responder, n = part, _Responder(part, FLOAT), len(part.G)
        self.peaks, self.worst, self.cycles = np.zeros(n), dict[int, Response](), list[tuple[Vector, float]]()
        self.firsts, work = responder.firsts, effort * _WORK / (1 + (n / 15) ** 2)
        for count, schedule in enumerate(own for own in schedules(part.plant.sensors, _BURST) if own.repeats):
            if count > 3 and (work < 0 or search.expired):
                break
            once, whole, doublings = responder.settled(schedule)
            self.cycles.append((once.total, math.log(min(max(spectral_radius(once.transition), 1e-12), 1e12))))
            for events, time in self._views(schedule, responder.turning):
                work -= 20 + 3 * len(events) + len(whole.sources) / 200
                pulses = whole.then(responder.along(schedule, events, time), FLOAT)
                found = Response(schedule, doublings, events, time, pulses)
                for k in np.flatnonzero(np.isfinite(found.peaks) & (found.peaks > self.peaks)).tolist():
                    self.peaks[k], self.worst[k] = found.peaks[k], found

    def _views(self, schedule: Schedule, turning: float) -> Iterator[tuple[list[Event], float]]:
        """Just after a sample, just before one that is as late as may be, and between where the plant turns."""
        plant, first = self.part.plant, min(own[0] for own in schedule.times)
        delays = [whole_steps(sensor.delay, plant.dt) for sensor in plant.sensors]
        yield [], 0.0
        for end in sorted({schedule.period + delay for delay in delays}):
            yield schedule.events([end - delay for delay in delays]), end
        for share in np.linspace(0, 1, min(8, int(3 * turning * first)) + 1, endpoint=False)[1:]:
            yield [], whole_steps(share * first, plant.dt)

    def surely_above(self, state: int, peak: float, deadline: float) -> bool:
        """Whether the worst response found takes the state's error above `peak`."""
        if not (self.peaks[state] > peak and is_literal(self.part.plant)):
            return False
        schedule, doublings, events, time, pulses = self.worst[state]

        def check(arithmetic: Arithmetic) -> None:
            responder = _Responder(self.part, arithmetic)
            whole = responder.settled(schedule, doublings)[1].then(responder.along(schedule, events, time), arithmetic)
            error = whole.effects[state : state + 1] @ np.sign(pulses.effects[state])[:, None]
            if not arithmetic.positive(error - arithmetic.lift(arb(peak) * (1 + 1000 * TIE))):
                raise Unproven("the error is not shown to be above the goal")

        try:
            decide(check, deadline)
        except Unproven:
            return False
        return True
