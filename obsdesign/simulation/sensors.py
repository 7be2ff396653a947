"""What the observers of a plant with named sensors share: the rows, the held input, and the start."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics.linear import Matrix, Vector, with_held_input
from ..proof.sensing import Sensor
from .linear import least_squares_state, packed
from .online import stepped

_BATCHED = 48  # entries of z, up to which the flows of many rows are formed at once
_REMEMBERED = 1000  # patterns of rows
_NEW_DIRECTION = 0.01  # the sine of the angle to what other outputs see; a smaller one would magnify the noise


class State(NamedTuple):
    """z is the estimate and the held input. `unheard` has a bit for each output that is yet to place the estimate."""

    z: Vector
    memory: Any
    unheard: int = 0


class Pattern(NamedTuple):
    """Which channels a row holds. `outputs` also come as `bits`; `plan` is what the law makes of them."""

    outputs: Vector
    bits: int
    inputs: Vector
    plan: Any


class SensorObserver(abc.ABC):
    """x̂' = A x̂ + B u between rows. A row holds the outputs of any sensors, and then the inputs.

    A law supplies its `memory`, its flow and its correction.
    """

    def __init__(
        self,
        A: Matrix,
        B: Matrix,
        D: Matrix,
        sensors: Sequence[Sensor],
        channels: tuple[str, ...],
        estimates: tuple[str, ...],
    ) -> None:
        self.sensors, self.channels, self.estimates = sensors, channels, estimates
        self.timers = {sensor.name: list(sensor.gaps) for sensor in sensors}
        self.labels: dict[str, tuple[str, ...]] = {}
        self.optional: frozenset[str] = frozenset()
        self.generator, self.C = with_held_input(A, B), np.vstack([sensor.C for sensor in sensors])
        self.predicted = np.hstack([self.C, D])
        self.owners = np.repeat(np.arange(len(sensors)), [len(sensor.C) for sensor in sensors])  # of the outputs
        self._patterns: dict[bytes, Pattern] = {}

    @property
    def footprint(self) -> int:
        """About how many numbers a state holds."""
        return len(self.generator)

    @abc.abstractmethod
    def _first_memory(self) -> Any: ...

    @abc.abstractmethod
    def _motion(self, duration: float) -> Any: ...

    @abc.abstractmethod
    def _motions(self, durations: Vector) -> Sequence[Any]: ...

    @abc.abstractmethod
    def _moved(self, z: Vector, memory: Any, motion: Any, duration: float) -> tuple[Vector, Any]: ...

    @abc.abstractmethod
    def _plan(self, outputs: Vector) -> Any:
        """What all rows that hold these outputs have in common."""

    @abc.abstractmethod
    def _corrected(self, z: Vector, memory: Any, plan: Any, row: Vector) -> tuple[Vector, Any]: ...

    def _without_past(self, memory: Any) -> Any:
        """The memory once the estimate has been placed anew."""
        return memory

    def start(self, estimate: Vector) -> State:
        z = np.zeros(len(self.generator))
        z[: len(self.estimates)] = estimate
        return State(z, self._first_memory())

    def start_unknown(self) -> State:
        """A start with no estimate: the first sample of each output places it, in what no earlier output sees."""
        return self.start(np.zeros(len(self.estimates)))._replace(unheard=(1 << len(self.C)) - 1)

    def guess(self, row: Vector) -> Vector:
        return least_squares_state(self.C, row[: len(self.C)])

    def estimate(self, state: State) -> Vector:
        return state.z[: len(self.estimates)]

    def flow(self, state: State, duration: float) -> State:
        if not duration:
            return state
        return State(*self._moved(state.z, state.memory, self._motion(duration), duration), state.unheard)

    def update(self, state: State, row: Vector) -> State:
        return self._updated(*state, self._pattern(self.patterns(row[None])[0], row), row)

    def sweep(self, state: State, durations: Vector, rows: Matrix) -> list[State]:
        """The state after each flow and row, with the flows formed at once."""
        if len(state.z) > _BATCHED:
            return stepped(self, state, durations.tolist(), rows)
        states, known, moved, updated = [], self._patterns, self._moved, self._updated
        steps = zip(durations.tolist(), self._motions(durations), self.patterns(rows), rows, strict=True)
        for duration, motion, key, row in steps:
            z, memory, unheard = state
            if duration > 0:
                z, memory = moved(z, memory, motion, duration)
            states.append(state := updated(z, memory, unheard, known.get(key) or self._pattern(key, row), row))
        return states

    def patterns(self, rows: Matrix) -> list[bytes]:
        return packed(~np.isnan(rows))

    def _pattern(self, key: bytes, row: Vector) -> Pattern:
        if key not in self._patterns:
            if len(self._patterns) > _REMEMBERED:
                self._patterns.clear()
            outputs, inputs = map(np.flatnonzero, np.split(~np.isnan(row), [len(self.C)]))
            self._patterns[key] = Pattern(outputs, sum(1 << c for c in outputs.tolist()), inputs, self._plan(outputs))
        return self._patterns[key]

    def _updated(self, z: Vector, memory: Any, unheard: int, pattern: Pattern, row: Vector) -> State:
        outputs, bits, inputs, plan = pattern
        if len(inputs):
            z = z.copy()
            z[len(self.estimates) :][inputs] = row[len(self.C) :][inputs]
        if bits & unheard:
            z, memory, unheard = self._placed(z, unheard, outputs, row), self._without_past(memory), unheard & ~bits
        if bits:
            z, memory = self._corrected(z, memory, plan, row)
        return State(z, memory, unheard)

    def _placed(self, z: Vector, unheard: int, outputs: Vector, row: Vector) -> Vector:
        """Moves the estimate the least that explains the new outputs, without changing what the earlier ones see."""
        heard = np.array([not unheard >> c & 1 for c in range(len(self.C))])
        new, sizes = outputs[~heard[outputs]], np.linalg.norm(self.C, axis=1)
        sizes[sizes == 0] = 1.0
        C = self.C / sizes[:, None]
        U, sines, Vt = np.linalg.svd(C[new] - C[new] @ np.linalg.pinv(C[heard]) @ C[heard], full_matrices=False)
        kept, innovation = sines > _NEW_DIRECTION, (row[new] - self.predicted[new] @ z) / sizes[new]
        step = Vt[kept].T @ (U[:, kept].T @ innovation / sines[kept])
        return z + np.pad(step, (0, len(z) - len(step)))

    def _shares(self, row: Vector) -> list[tuple[Sensor, bool]]:
        """The sensors of which the row holds some output, and whether it holds all."""
        present = ~np.isnan(row[: len(self.C)])
        owners = np.unique(self.owners[present]).tolist()
        return [(self.sensors[i], bool(present[self.owners == i].all())) for i in owners]

    def events(self, row: Vector) -> list[str]:
        return [sensor.name for sensor, whole in self._shares(row) if whole]

    def incomplete(self, row: Vector) -> list[str]:
        """The sensors of which the row holds only some outputs."""
        return [sensor.name for sensor, whole in self._shares(row) if not whole]

    def least_patient(self, row: Vector) -> Sensor | None:
        """Of the sensors in the row, the one with the shortest `max_delay`."""
        return min((sensor for sensor, _ in self._shares(row)), key=lambda sensor: sensor.delay, default=None)
