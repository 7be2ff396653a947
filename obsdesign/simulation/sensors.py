"""What the observers of a plant with sensors share: the rows, the held input, the start and the error's covariance."""

from __future__ import annotations

import abc
import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..model.rules import StepClock, whole_turns
from ..model.sampled import SampledSystem
from ..numerics.discretisation import discretised
from ..numerics.exponential import Flow
from ..numerics.linear import Matrix, Vector, block_diagonal, with_held_input
from ..numerics.recursions import affine, joseph
from ..numerics.steps import Powers, flow_of
from .linear import least_squares_state, packed
from .online import stepped
from .track import States, Track

BATCHED = 48  # entries of z, up to which many rows are taken at once
_WORTH_A_BATCH = 4
_REMEMBERED = 1000  # patterns of rows
_NEW_DIRECTION = 0.01  # the sine of the angle to what other outputs see; a smaller one would magnify the noise


class State(NamedTuple):
    """z is the estimate and the held input, and P the error's covariance if that is followed.

    `unheard` has a bit for each output that is yet to place the estimate. `innovation` is that of the last row.
    `clock` counts the steps of a discrete plant.
    """

    z: Vector
    P: Matrix | None
    memory: Any
    unheard: int = 0
    innovation: Matrix | None = None
    clock: StepClock = StepClock()


class Pattern(NamedTuple):
    """Which channels a row holds. `outputs` also come as `bits`; `plan` is what the law makes of them."""

    outputs: Vector
    bits: int
    inputs: Vector
    plan: Any


class Rows(NamedTuple):
    """Many rows. F is the flow of z before each, Q the noise that it adds, and R the covariance of the outputs."""

    durations: Vector
    present: Matrix
    F: Matrix
    Q: Matrix | None
    R: Matrix


class Steps(NamedTuple):
    """What a law does on many rows: the gain K on all outputs, the covariance X before it, and its memory after."""

    K: Matrix
    X: Matrix | None
    memory: Callable[[int], Any]


class SensorObserver(abc.ABC):
    """x̂' = A x̂ + B u between rows, or the steps that a `StepClock` counts.

    A row holds the outputs of any sensors, then the inputs, and perhaps each output's standard deviation.
    A law supplies its `memory` and its correction.
    """

    def __init__(
        self,
        plant: SampledSystem,
        B: Matrix,
        D: Matrix,
        channels: tuple[str, ...],
        estimates: tuple[str, ...],
        wraps: Mapping[str, float],
    ) -> None:
        self.plant, self.sensors, self.channels, self.estimates = plant, plant.sensors, channels, estimates
        self.description = B, D, channels, estimates, wraps  # what another law for these rows needs beside its plant
        self.timers = {sensor.name: list(sensor.gaps) for sensor in self.sensors}
        self.labels: dict[str, tuple[str, ...]] = {}
        self.optional: frozenset[str] = frozenset()
        self.generator, self.C = with_held_input(plant.A, B, plant.dt), np.vstack([sensor.C for sensor in self.sensors])
        self.predicted, self.R = np.hstack([self.C, D]), block_diagonal(*(sensor.R for sensor in self.sensors))
        self.owners = np.repeat(np.arange(len(self.sensors)), [len(own.C) for own in self.sensors])  # of the outputs
        self.periods = np.array([wraps.get(name, 0.0) for name in channels[: len(self.C)]])
        self.has_angles = bool(self.periods.any())
        self.P0: Matrix | None = None
        self._patterns: dict[bytes, Pattern] = {}
        self._watched = False

    @property
    def footprint(self) -> int:
        """About how many numbers a state holds."""
        return len(self.generator) if self.P0 is None else self.P0.size

    def watched(self, *, covariance: bool) -> Self:
        """A copy whose states hold their innovation and, with `covariance`, the P to judge it by."""
        other = copy.copy(self)
        other._watched, other.P0 = True, self._first_covariance() if covariance else self.P0
        return other

    def without_wraps(self) -> Self:
        """A copy that takes each angle as it is given. It is linear, and is the observer that the proofs are about."""
        other = copy.copy(self)
        other.periods, other.has_angles = np.zeros(len(self.C)), False
        return other

    @cached_property
    def _discretised(self) -> Any:
        W = np.pad(self.plant.W, (0, len(self.generator) - len(self.plant.W)))
        return discretised(self.generator, W, self.plant.dt)

    @cached_property
    def _flow(self) -> Flow | Powers:
        return flow_of(self.generator, self.plant.dt)

    @abc.abstractmethod
    def _first_covariance(self) -> Matrix | None: ...

    def _first_memory(self) -> Any:
        return None

    def _aged(self, memory: Any, duration: float) -> Any:
        return memory

    def _plan(self, outputs: Vector) -> Any:
        """What all rows that hold these outputs have in common."""
        return outputs

    @abc.abstractmethod
    def _corrected(self, state: State, plan: Any, row: Vector) -> State: ...

    def _placed_and_corrected(self, state: State, outputs: Vector, plan: Any, row: Vector) -> State:
        """For a row that holds some output for the first time."""
        return self._corrected(self._placed(state, outputs, row)[0], plan, row)

    @abc.abstractmethod
    def _steps(self, state: State, rows: Rows) -> Steps | None:
        """None if these rows must be taken one by one."""

    def _remembers_the_instant(self) -> bool:
        """Whether the memory after a row holds more than `Steps.memory` gives, until time passes."""
        return False

    def start(self, estimate: Vector) -> State:
        z = np.zeros(len(self.generator))
        z[: len(self.estimates)] = estimate
        return State(z, self.P0, self._first_memory())

    def start_unknown(self) -> State:
        """A start with no estimate: the first sample of each output places it, in what no earlier output sees."""
        return self.start(np.zeros(len(self.estimates)))._replace(unheard=(1 << len(self.C)) - 1)

    def guess(self, row: Vector) -> Vector:
        return least_squares_state(self.C, row[: len(self.C)])

    def estimate(self, state: State) -> Vector:
        return state.z[: len(self.estimates)]

    def noise(self, rows: Matrix) -> Matrix:
        """The covariance of the outputs of a row, or of each of many. A stated deviation keeps the correlations."""
        stated = rows[..., len(self.channels) :]
        if not (stated > 0).any():
            return self.R
        sizes = np.sqrt(self.R.diagonal())
        sizes, unit = np.where(stated > 0, stated, sizes), np.where(sizes > 0, sizes, 1.0)
        correlations = self.R / np.outer(unit, unit) + np.diag(self.R.diagonal() == 0)
        return correlations * sizes[..., None] * sizes[..., None, :]

    def flow(self, state: State, duration: float) -> State:
        z, P, memory, unheard, innovation, clock = state
        if (dt := self.plant.dt) is not None:
            steps, clock = clock.after(duration, dt)
            duration = steps * dt
        if not duration:
            return State(z, P, memory, unheard, innovation, clock)
        if P is None:
            return State(self._flow.apply(z, duration), None, self._aged(memory, duration), unheard, None, clock)
        (F, Q), n = self._discretised.at(duration), len(P)
        P = F[:n, :n].dot(P).dot(F[:n, :n].T) + Q[:n, :n]
        return State(F.dot(z), P, self._aged(memory, duration), unheard, None, clock)

    def shifted(self, state: State, duration: float) -> State:
        """The state with only its clocks moved, forward or back."""
        return state._replace(memory=self._aged(state.memory, duration))

    def _with_inputs(self, z: Vector, row: Vector) -> Vector:
        n, inputs = len(self.estimates), row[len(self.C) : len(self.channels)]
        return np.concatenate([z[:n], np.where(np.isnan(inputs), z[n:], inputs)]) if len(inputs) else z

    def innovation(self, state: State, row: Vector) -> Matrix:
        """Each output less its prediction, and the standard deviation of that. NaN where there is none."""
        found = np.full((2, len(self.C)), np.nan)
        found[0] = row[: len(self.C)] - self.predicted.dot(self._with_inputs(state.z, row))
        if state.P is not None:
            found[1] = np.sqrt((self.C.dot(state.P) * self.C).sum(axis=1) + self.noise(row).diagonal())
        if state.unheard:
            found[:, self._unheard(state)] = np.nan
        return found

    def _unheard(self, state: State) -> Vector:
        return np.array([state.unheard >> c & 1 for c in range(len(self.C))], dtype=bool)

    def unwrapped(self, state: State, row: Vector) -> Vector:
        """The row with each angle moved by whole periods to where it is nearest its prediction.

        `update` does this to every row, so a replay unwraps each angle again, against the prediction of that replay.
        """
        p, predicted = len(self.C), self.predicted.dot(self._with_inputs(state.z, row))
        known = (self.periods > 0) & ~(self._unheard(state) & (predicted == 0))
        turns = whole_turns(row[:p] - predicted, np.where(known, self.periods, np.inf))
        return np.concatenate([row[:p] - turns * self.periods, row[p:]])

    def update(self, state: State, row: Vector) -> State:
        outputs, bits, inputs, plan = self._pattern(row)
        if self.has_angles:
            row = self.unwrapped(state, row)
        innovation = self.innovation(state, row) if self._watched else None
        clock = state.clock.at_sample() if bits and self.plant.dt else state.clock
        state = State(self._with_inputs(state.z, row) if len(inputs) else state.z, *state[1:4], innovation, clock)
        if bits & state.unheard:
            return self._placed_and_corrected(state, outputs, plan, row)
        return self._corrected(state, plan, row) if bits else state

    def sweep(self, state: State, durations: Vector, rows: Matrix) -> States:
        """The state after each flow and row: at once, but for the start's instant and rows that place the estimate."""
        if self.has_angles:  # unwrapping is not linear
            return States([stepped(self, state, durations.tolist(), rows)])
        flows, clocks = self._flow_times(state.clock, durations, rows)
        first = int(np.append(flows > 0, True).argmax())
        if state.unheard:
            new = ~np.isnan(rows[:, : len(self.C)]) & self._unheard(state)
            first = max(first, int((new.argmax(axis=0) + new.any(axis=0)).max()))
            first += int(np.append(flows[first:] > 0, True).argmax())
        head, rest = stepped(self, state, durations[:first].tolist(), rows[:first]), slice(first, None)
        state, quick = head[-1] if head else state, len(state.z) <= BATCHED and len(rows) - first >= _WORTH_A_BATCH
        track = self._track(state, durations[rest], flows[rest], clocks[rest], rows[rest]) if quick else None
        return States([head, track or stepped(self, state, durations[rest].tolist(), rows[rest])])

    def _flow_times(self, clock: StepClock, durations: Vector, rows: Matrix) -> tuple[Vector, list[StepClock]]:
        """For how long the model moves before each row, and the clock after each."""
        if (dt := self.plant.dt) is None:
            return durations, [clock] * len(rows)
        steps, clocks = clock.through(durations, np.asarray(~np.isnan(rows[:, : len(self.C)]).all(axis=1)), dt)
        return steps * dt, clocks

    def _track(
        self, start: State, durations: Vector, flows: Vector, clocks: list[StepClock], rows: Matrix
    ) -> Track | None:
        (p, n), y, R = self.C.shape, rows[:, : len(self.C)], self.noise(rows)
        F, Q = self._discretised.stacks(flows, noise=start.P is not None)
        present, R = ~np.isnan(y), np.broadcast_to(R, (len(y), p, p))
        if (
            steps := self._steps(start, Rows(flows, present, F[:, :n, :n], Q if Q is None else Q[:, :n, :n], R))
        ) is None:
            return None
        (K, X, memory), u = steps, held_inputs(start.z[n:], rows[:, p : len(self.channels)])
        driven, y = np.einsum("kij,kj->ki", F[:, :n, n:], u[:-1]), y - u[1:] @ self.predicted[:, n:].T
        seen = self.C @ F[:, :n, :n]
        offsets = driven + np.einsum("kij,kj->ki", K, np.where(present, y - driven @ self.C.T, 0.0))
        x = affine(F[:, :n, :n] - K @ seen, offsets, start.z[:n])
        innovation = np.full((len(y), 2, p), np.nan)
        innovation[:, 0] = y - np.einsum("kij,kj->ki", seen, np.vstack([start.z[:n], x[:-1]])) - driven @ self.C.T
        if X is not None:
            squares = (self.C[:, :, None] * self.C[:, None]).reshape(p, -1)
            innovation[:, 1] = np.sqrt(X.reshape(len(X), -1) @ squares.T + R.diagonal(0, 1, 2))

        def covariance(which: int | slice) -> Any:
            return None if X is None else joseph(X[which], K[which], self.C, R[which])

        def plain(k: int) -> State:
            z = np.concatenate([x[k], u[k + 1]])
            return start if k < 0 else State(z, covariance(k), memory(k), start.unheard, innovation[k], clocks[k])

        def state(k: int) -> State:
            if not self._remembers_the_instant():
                return plain(k)
            first = int(np.flatnonzero(flows[: k + 1])[-1])
            return stepped(self, plain(first - 1), durations[first : k + 1].tolist(), rows[first : k + 1])[-1]

        def column(name: str, which: slice) -> Matrix:
            if name == "std":
                return np.sqrt(covariance(which).diagonal(0, 1, 2))
            return (x if name == "estimate" else innovation)[which]

        return Track(state, column, range(len(y)))

    def patterns(self, rows: Matrix) -> list[bytes]:
        return packed(~np.isnan(rows[:, : len(self.channels)]))

    def _pattern(self, row: Vector) -> Pattern:
        absent = np.isnan(row[: len(self.channels)])
        if (key := absent.tobytes()) not in self._patterns:
            if len(self._patterns) > _REMEMBERED:
                self._patterns.clear()
            outputs, inputs = map(np.flatnonzero, np.split(~absent, [len(self.C)]))
            self._patterns[key] = Pattern(outputs, sum(1 << c for c in outputs.tolist()), inputs, self._plan(outputs))
        return self._patterns[key]

    def _placed(self, state: State, outputs: Vector, row: Vector) -> tuple[State, Matrix, Vector]:
        """Moves the estimate the least that explains the new outputs, without changing what the earlier ones see.

        Also returns the gain of that move, and those outputs.
        """
        heard, z = ~self._unheard(state), state.z
        new, sizes = outputs[~heard[outputs]], np.linalg.norm(self.C, axis=1)
        sizes[sizes == 0] = 1.0
        C = self.C / sizes[:, None]
        U, sines, Vt = np.linalg.svd(C[new] - C[new] @ np.linalg.pinv(C[heard]) @ C[heard], full_matrices=False)
        kept = sines > _NEW_DIRECTION
        K = Vt[kept].T @ (U[:, kept].T / sines[kept, None]) / sizes[new]
        z = z + np.pad(K @ (row[new] - self.predicted[new] @ z), (0, len(z) - len(K)))
        return state._replace(z=z, unheard=state.unheard & ~self._pattern(row).bits), K, new

    def _shares(self, row: Vector) -> list[tuple[int, bool]]:
        """The sensors of which the row holds some output, and whether it holds all."""
        present = ~np.isnan(row[: len(self.C)])
        return [(i, bool(present[self.owners == i].all())) for i in np.unique(self.owners[present]).tolist()]

    def events(self, row: Vector) -> list[str]:
        return [self.sensors[i].name for i, whole in self._shares(row) if whole]

    def incomplete(self, row: Vector) -> list[str]:
        """The sensors of which the row holds only some outputs."""
        return [self.sensors[i].name for i, whole in self._shares(row) if not whole]

    def least_patient(self, row: Vector) -> Any:
        """Of the sensors in the row, the one with the shortest `max_delay`; None if it holds none."""
        return min((self.sensors[i] for i, _ in self._shares(row)), key=lambda sensor: sensor.delay, default=None)


def held_inputs(first: Vector, inputs: Matrix) -> Matrix:
    """The input before the first row, and after each."""
    values = np.vstack([first, inputs])
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, latest, axis=0)
