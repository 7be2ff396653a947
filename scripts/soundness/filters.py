"""The error of the Kalman filter and of fixed gains along a run, written again from the update laws.

Numbers have 192 bits. Radii are dropped after each step, since they would grow with the length of a run.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import arb_mat

from .dynamics import corrected, stepped
from .precise import Flow, blocks, cells, exact, frobenius, identity, matrix
from .schedules import Data, Schedule
from .sensors import Event, Run, covariance_matrix, in_order, sensors

_TICKS = 2**42  # in the longest gap. Durations that differ by a rounding then share their flow
Step = tuple[float, arb_mat, arb_mat]  # the time, and the error's covariance and transition matrix then


def variances(X: arb_mat) -> list[float]:
    return [float(X[k, k]) for k in range(X.nrows())]


class Filter:
    """Fixed gains if `gains` has some, else the Kalman filter. Make and use it at one working precision."""

    def __init__(self, spec: Data, gains: Data) -> None:
        self.sensors, self.n = sensors(spec, gains), len(spec["plant"]["A"])
        self.time = max(sensor.longest for sensor in self.sensors.values())
        A, W = exact(spec["plant"]["A"]), exact(covariance_matrix(spec.get("noise", {}).get("process", 0), self.n))
        self._speed, self._van_loan = float(frobenius(A)), Flow(blocks([[-A, W], [A * 0, A.transpose()]]))
        self._outputs = {name: (exact(sensor.C), exact(sensor.R)) for name, sensor in self.sensors.items()}
        self._flow, self._fixed = functools.cache(self._flowing), dict[int, tuple[arb_mat, arb_mat]]()

    def _flowing(self, ticks: int) -> tuple[arb_mat, arb_mat]:
        """Van Loan's block exponential over a step too short to overflow, then doubling."""
        duration, n = ticks / _TICKS * self.time, self.n
        doublings = max(0, math.frexp(self._speed * duration)[1])
        M = cells(self._van_loan(math.ldexp(duration, -doublings)))
        E = matrix(M[n:, n:]).transpose()
        Q = E * matrix(M[:n, n:])
        for _ in range(doublings):
            E, Q = E * E, Q + E * Q * E.transpose()
        return E.mid(), Q.mid()

    def flow(self, duration: float) -> tuple[arb_mat, arb_mat]:
        """What multiplies the error, and the covariance that is added."""
        return self._flow(max(0, round(duration / self.time * _TICKS)))

    def sample(self, name: str, gap: float, X: arb_mat) -> tuple[arb_mat, arb_mat]:
        sensor, (C, R) = self.sensors[name], self._outputs[name]
        if not sensor.steps:
            gain = (C * X * C.transpose() + R).solve(C * X).transpose().mid()
            return identity(self.n) - gain * C, gain * R * gain.transpose()
        if id(L := stepped(sensor.steps, gap)) not in self._fixed:
            self._fixed[id(L)] = corrected(np.eye(self.n), L, sensor.C), exact(L) * R * exact(L).transpose()
        return self._fixed[id(L)]

    def used(self, events: Sequence[Event]) -> Iterator[tuple[float, str, float]]:
        """The samples that no holdoff ignores, each with the time since its sensor's last one, or since the start."""
        last = dict[str, float]()
        for time, name in events:
            gap = self.sensors[name].meant(time - last.get(name, 0.0))
            if name not in last or gap >= self.sensors[name].holdoff:
                last[name] = time
                yield time, name, gap

    def follow(self, run: Run, looks: int = 1, since: float = 0.0) -> Iterator[Step]:
        """From no error: before and after each sample, and from `since` on at `looks` places in each flow."""
        now, X, transition = 0.0, arb_mat(self.n, self.n), identity(self.n)

        def moved(M: arb_mat, added: arb_mat) -> tuple[arb_mat, arb_mat]:
            return (M * X * M.transpose() + added).mid(), (M * transition).mid()

        for time, name, gap in [*self.used(run.events), (run.end, None, 0.0)]:
            count = looks if time >= since else 1
            for k in range(1, count + 1):
                X, transition = moved(*self.flow((time - now) / count))
                yield now + (time - now) * k / count, X, transition
            if name is not None:
                now, (X, transition) = time, moved(*self.sample(name, gap, X))
                yield now, X, transition

    def largest_std(self, run: Run, looks: int = 1, since: float = 0.0) -> Any:
        return np.sqrt(np.max([variances(X) for _, X, _ in self.follow(run, looks, since)], axis=0))

    def once_round(self, cycle: Schedule) -> arb_mat:
        """What a cycle whose samples are all used does to the error, under fixed gains."""
        events, now, total = cycle.events or {}, 0.0, identity(self.n)
        last = {name: times[-1] - cycle.period for name, times in events.items()}
        for time, name in in_order(events):
            kept = self.sample(name, self.sensors[name].meant(time - last[name]), total)[0]
            total, now, last[name] = (kept * self.flow(time - now)[0] * total).mid(), time, time
        return self.flow(cycle.period - now)[0] * total
