"""Fixed gains for several sensors, or with a holdoff: x̂⁺ = x̂ + Lᵢ (yᵢ − Cᵢ x̂ − Dᵢ u) at a sample of sensor i."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.exponential import Flow
from ..numerics.linear import Matrix, Vector
from .sensors import SensorObserver

_ROUNDING = 1e-9  # a gap is a sum of steps, so one that equals the holdoff may come out just short of it
_COARSE_STAMPS = 1e-3  # the same, where no allowed gap is shorter: the proof then counts on every sample


class _Sample(NamedTuple):
    sensor: int
    L: Matrix
    predicted: Matrix
    y: Vector


class _Memory(NamedTuple):
    """By sensor, the time since its last used sample, or since the start, and whether there was one.

    `samples` are those of this very instant, and `before` is z without them.
    """

    ages: list[float]
    used: tuple[bool, ...]
    samples: tuple[_Sample, ...] = ()
    before: Vector | None = None


class _Share(NamedTuple):
    """One sensor's outputs in a row. `gains[k]` is for the gaps up to `edges[k]`."""

    sensor: int
    outputs: Vector
    whole: bool
    holdoff: float
    edges: list[float]
    gains: list[Matrix]
    predicted: Matrix


class FixedGains(SensorObserver):
    """Samples of one instant act one after another in the sensors' order, whichever rows they come in.

    A sample within the holdoff of its sensor's last used one is ignored. Part of a sample starts no holdoff.
    """

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.generator)

    def _first_memory(self) -> _Memory:
        return _Memory([0.0] * len(self.sensors), (False,) * len(self.sensors))

    def _motion(self, duration: float) -> Matrix:
        return self._flow(duration)

    def _motions(self, durations: Vector) -> Sequence[Matrix]:
        return list(self._flow.stack(durations))

    def _moved(self, z: Vector, memory: _Memory, motion: Matrix, duration: float) -> tuple[Vector, _Memory]:
        return motion.dot(z), _Memory([age + duration for age in memory.ages], memory.used)

    def _without_past(self, memory: _Memory) -> _Memory:
        return _Memory(memory.ages, memory.used)

    def _plan(self, outputs: Vector) -> list[_Share]:
        plan, inputs = [], len(self.generator) - len(self.estimates)
        for i in np.unique(self.owners[outputs]).tolist():
            sensor, own = self.sensors[i], outputs[self.owners[outputs] == i]
            assert sensor.gains is not None
            columns, edges = own - np.searchsorted(self.owners, i), [up_to for (_, up_to), _ in sensor.gains]
            gains = [np.pad(L[:, columns], ((0, inputs), (0, 0))) for _, L in sensor.gains]
            holdoff = sensor.holdoff * (1 - (_ROUNDING if sensor.holdoff > sensor.gaps[0][0] else _COARSE_STAMPS))
            plan.append(_Share(i, own, len(own) == len(sensor.C), holdoff, edges, gains, self.predicted[own]))
        return plan

    def _corrected(self, z: Vector, memory: _Memory, plan: list[_Share], row: Vector) -> tuple[Vector, _Memory]:
        (ages, used, earlier, before), new = memory, []
        ages = ages.copy()
        for i, outputs, whole, holdoff, edges, gains, predicted in plan:
            if used[i] and ages[i] < holdoff:
                continue
            new.append(_Sample(i, gains[bisect.bisect_left(edges, ages[i])], predicted, row[outputs]))
            if whole:
                ages[i], used = 0.0, used if used[i] else (*used[:i], True, *used[i + 1 :])
        if not new:
            return z, memory
        samples, before = (*earlier, *new), z if before is None else before
        if earlier and earlier[-1].sensor > new[0].sensor:
            new = sorted(samples, key=lambda sample: sample.sensor)
            samples, z = tuple(new), np.concatenate([before[: len(self.estimates)], z[len(self.estimates) :]])
        for _, L, predicted, y in new:
            z = z + L.dot(y - predicted.dot(z))
        return z, _Memory(ages, used, samples, before)
