"""Fixed gains: x̂⁺ = x̂ + Lᵢ (yᵢ − Cᵢ x̂ − Dᵢ u) at a sample of sensor i, where Lᵢ may depend on the gap just ended."""

from __future__ import annotations

import bisect
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernel.rules import holdoff_threshold
from ..numerics.linear import Matrix, Vector
from ..numerics.recursions import joseph, lyapunov, transposed
from .sensors import Rows, SensorObserver, State, Steps


class _Sample(NamedTuple):
    sensor: int
    L: Matrix
    outputs: Vector
    row: Vector


class _Memory(NamedTuple):
    """By sensor, the time since its last used sample, or since the start, and whether there was one.

    `samples` are those of this very instant, and `before` is the state without them.
    """

    ages: list[float]
    used: tuple[bool, ...]
    samples: tuple[_Sample, ...] = ()
    before: State | None = None


class _Table(NamedTuple):
    """One sensor's gains. `gains[k]` is for the gaps up to `edges[k]`."""

    outputs: slice
    holdoff: float
    edges: list[float]
    gains: Matrix


class _Share(NamedTuple):
    """One sensor's outputs in a row, and the gains' columns for them."""

    sensor: int
    outputs: Vector
    whole: bool
    gains: Matrix


class FixedGains(SensorObserver):
    """Samples of one instant act one after another in the sensors' order, whichever rows they come in.

    A sample within the holdoff of its sensor's last used one is ignored. Part of a sample starts no holdoff.
    With `placed_once`, the first row alone places the estimate, at the smallest state that explains it.
    `initial_covariance` is that of the first error, if it is known.
    """

    def __init__(self, *shared: Any, placed_once: bool = False, initial_covariance: Matrix | None = None) -> None:
        super().__init__(*shared)
        self.initial_covariance = initial_covariance
        self._placed_once = placed_once

    @cached_property
    def _tables(self) -> list[_Table]:
        tables, first = [], 0
        for sensor in self.sensors:
            edges, gains = zip(*((up_to, L) for (_, up_to), L in sensor.gains or ()), strict=True)
            outputs, first = slice(first, first + len(sensor.C)), first + len(sensor.C)
            threshold = holdoff_threshold(sensor.holdoff, sensor.gaps[0][0])
            tables.append(_Table(outputs, threshold, list(edges), np.array(gains)))
        return tables

    @property
    def shortest_deciding_gap(self) -> float:
        """The least holdoff or edge between two gains; infinite if no gap decides anything."""
        values = (value for table in self._tables for value in (table.holdoff, *table.edges))
        return min(value for value in values if value > 0)

    def _first_covariance(self) -> Matrix | None:
        """An unknown first error is left out here. `WithKalmanFilter` tells from the data what it adds."""
        return np.zeros(self.plant.A.shape) if self.initial_covariance is None else self.initial_covariance

    def _first_memory(self) -> _Memory:
        return _Memory([0.0] * len(self.sensors), (False,) * len(self.sensors))

    def _aged(self, memory: _Memory, duration: float) -> _Memory:
        return _Memory([age + duration for age in memory.ages], memory.used)

    def _remembers_the_instant(self) -> bool:
        return len(self.sensors) > 1

    def _placed(self, state: State, outputs: Vector, row: Vector) -> tuple[State, Matrix, Vector]:
        state = state._replace(memory=_Memory(*state.memory[:2]))
        if not self._placed_once:
            return super()._placed(state, outputs, row)
        z = np.concatenate([self.guess(row), state.z[len(self.estimates) :]])
        return state._replace(z=z, unheard=0), np.linalg.pinv(self.C[outputs]), outputs

    def _placed_and_corrected(self, state: State, outputs: Vector, plan: list[_Share], row: Vector) -> State:
        """The same noise enters through the placing and through the gains, so the covariance takes them as one gain."""
        placed, placing_gain, new = self._placed(state, outputs, row)
        corrected = self._corrected(placed._replace(P=None), plan, row)
        if state.P is None:
            return corrected
        K = np.zeros(self.C.T.shape)
        K[:, new] = placing_gain
        for sample in self._used(placed.memory, plan, row)[0]:
            K -= sample.L @ self.C[sample.outputs] @ K
            K[:, sample.outputs] += sample.L
        P = joseph(state.P, K, self.C, self.noise(row))
        return corrected._replace(P=P, memory=_Memory(*corrected.memory[:2]))

    def _plan(self, outputs: Vector) -> list[_Share]:
        plan = []
        for i in np.unique(self.owners[outputs]).tolist():
            own, table = outputs[self.owners[outputs] == i], self._tables[i]
            plan.append(
                _Share(i, own, len(own) == len(self.sensors[i].C), table.gains[:, :, own - table.outputs.start])
            )
        return plan

    def _used(
        self, memory: _Memory, plan: list[_Share], row: Vector
    ) -> tuple[list[_Sample], list[float], tuple[bool, ...]]:
        """The row's samples that are not held off, each with its gain; and the memory's `ages` and `used` after it."""
        new, ages, used = [], memory.ages.copy(), memory.used
        for i, outputs, whole, gains in plan:
            if used[i] and ages[i] < self._tables[i].holdoff:
                continue
            new.append(_Sample(i, gains[bisect.bisect_left(self._tables[i].edges, ages[i])], outputs, row))
            if whole:
                ages[i], used = 0.0, used if used[i] else (*used[:i], True, *used[i + 1 :])
        return new, ages, used

    def _corrected(self, state: State, plan: list[_Share], row: Vector) -> State:
        new, ages, used = self._used(state.memory, plan, row)
        if not new:
            return state
        earlier, before, n = state.memory.samples, state.memory.before, len(self.estimates)
        samples, before, z, P = (*earlier, *new), before or state, state.z.copy(), state.P
        if earlier and earlier[-1].sensor > new[0].sensor:
            new = sorted(samples, key=lambda sample: sample.sensor)
            samples, z[:n], P = tuple(new), before.z[:n], before.P
        for _, L, outputs, values in new:
            z[:n] += L.dot(values[outputs] - self.predicted[outputs].dot(z))
            P = P if P is None else joseph(P, L, self.C[outputs], self.noise(values)[outputs][:, outputs])
        memory = _Memory(ages, used, samples, before) if self._remembers_the_instant() else _Memory(ages, used)
        return State(z, P, memory, *state[3:])

    def _steps(self, state: State, rows: Rows) -> Steps | None:
        if self._remembers_the_instant() and self._out_of_turn(rows):
            return None
        K, clocks = np.zeros((len(rows.F), *self.C.T.shape)), []
        for i, (outputs, holdoff, edges, gains) in enumerate(self._tables):
            whole, age, used = (
                np.asarray(rows.present[:, outputs].all(axis=1)),
                state.memory.ages[i],
                state.memory.used[i],
            )
            ages = _ages(rows.durations, whole, age, holdoff if used else 0.0, holdoff)
            heard = used | np.maximum.accumulate(whole)
            taken = (ages >= holdoff) | ~np.append(used, heard[:-1])
            L = gains[np.searchsorted(edges, ages)] * (rows.present[:, outputs] & taken[:, None])[:, None]
            if i:
                K -= L @ (self.C[outputs] @ K)
            K[:, :, outputs] += L
            clocks.append((np.where(whole & taken, 0.0, ages), heard))

        def memory(k: int) -> _Memory:
            return _Memory([float(ages[k]) for ages, _ in clocks], tuple(bool(heard[k]) for _, heard in clocks))

        return Steps(K, None if state.P is None else self._covariances(state.P, K, rows), memory)

    def _covariances(self, P: Matrix, K: Matrix, rows: Rows) -> Matrix:
        """Before each row's correction."""
        assert rows.Q is not None
        T, N, moved = rows.F.copy(), rows.Q.copy(), rows.F[1:] @ K[:-1]
        T[1:] -= (moved.reshape(-1, len(self.C)) @ self.C).reshape(T[1:].shape)
        N[1:] += moved @ rows.R[:-1] @ transposed(moved)
        return lyapunov(T, N, P)

    def _out_of_turn(self, rows: Rows) -> bool:
        """Whether a sensor's row follows, at the same instant, that of one that is to act after it."""
        sampled = rows.present.any(axis=1)
        present, instants = rows.present[sampled], np.cumsum(rows.durations > 0)[sampled]
        first, last = self.owners[present.argmax(axis=1)], self.owners[::-1][present[:, ::-1].argmax(axis=1)]
        return bool(((instants[1:] == instants[:-1]) & (first[1:] < last[:-1])).any())


def _ages(durations: Vector, whole: Vector, age: float, least: float, holdoff: float) -> Vector:
    """At each row, the time since the last used sample. The first sample is used from an age of `least` on."""
    if whole.all() and durations.min() >= holdoff:
        return np.append(age + durations[0], durations[1:])
    ages = []
    for duration, sampled in zip(durations.tolist(), whole.tolist(), strict=True):
        ages.append(age := age + duration)
        if sampled and age >= least:
            age, least = 0.0, holdoff
    return np.array(ages)
