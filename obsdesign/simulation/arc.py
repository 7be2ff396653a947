"""An immutable solution in hybrid time, and the recorder that builds one."""

from __future__ import annotations

import enum
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.outcome import Guarantee
from ..numerics.linear import Matrix, Vector


class Stop(enum.StrEnum):
    FINISHED = "finished"
    DIVERGED = "the numbers grew past floating point"
    JUMPS_PILE_UP = "jumps pile up (Zeno)"
    TOO_MANY_EVENTS = "too many events"
    OUTGROWN = "the state grew so large that rounding would hide the noise"
    INTEGRATION_FAILED = "the integrator failed"


@dataclass(frozen=True, eq=False)
class Arc:
    """Row k is the plant's `state` and the `estimate` at time `t[k]` after `j[k]` jumps.

    In a network, `estimate` holds the agents side by side. `signals` are further named columns.
    `known_from` is the row from which the guarantee applies, or None if it applies to no part of the run.
    In a `noisy` run, noise was drawn, so that the standard deviations apply and the envelope does not.
    In a `disturbed` one, bounded disturbances were, and the peaks apply.
    """

    t: Vector
    j: Vector
    state: Matrix
    estimate: Matrix
    states: tuple[str, ...]
    agents: tuple[str, ...] = ()
    signals: Mapping[str, Vector] = field(default_factory=dict)
    marks: Mapping[str, Sequence[float]] = field(default_factory=dict)
    stop: Stop = Stop.FINISHED
    label: str = ""
    known_from: int | None = 0
    noisy: bool = False
    disturbed: bool = False

    @property
    def error(self) -> Matrix:
        return np.tile(self.state, len(self.agents) or 1) - self.estimate

    @property
    def error_norm(self) -> Vector:
        return np.linalg.norm(self.error, axis=1)

    def envelope(self, decay_rate: float, overshoot: float) -> Vector:
        """The guaranteed bound on `error_norm`; NaN where the guarantee does not apply."""
        bound = np.full(len(self.t), np.nan)
        if (start := self.known_from) is not None and start < len(self.t):
            bound[start:] = overshoot * self.error_norm[start] * np.exp(-decay_rate * (self.t[start:] - self.t[start]))
        return bound

    def leaves(self, decay_rate: float, overshoot: float, offset: float = 0.0) -> float | None:
        """The first time the error is above the envelope by more than rounding in x − x̂ explains."""
        floor = 1e-8 * overshoot * np.maximum.accumulate(np.linalg.norm(self.state, axis=1)) + 1e-200
        above = self.error_norm > self.envelope(decay_rate, overshoot) * (1 + 1e-6) + floor + offset
        return float(self.t[above.argmax()]) if above.any() else None

    def breaks(self, guarantee: Guarantee) -> float | None:
        """The first time the error leaves what this guarantee allows. One with no rate has no envelope to leave."""
        if "decay_rate" not in guarantee.figures():
            return None
        return self.leaves(guarantee.decay_rate, guarantee.overshoot, guarantee.figures().get("error_bound", 0.0))

    def columns(self) -> dict[str, Vector]:
        estimates = [
            f"{prefix}{name}_estimate" for prefix in [f"{a}." for a in self.agents] or [""] for name in self.states
        ]
        pairs = [("t", self.t), ("j", self.j), *zip(self.states, self.state.T, strict=True)]
        pairs += [*zip(estimates, self.estimate.T, strict=True), ("error_norm", self.error_norm), *self.signals.items()]
        columns: dict[str, Vector] = {}
        for name, values in pairs:
            columns[unlike(name, columns)] = values
        return columns


def unlike(name: str, taken: Container[str]) -> str:
    """A column's name, with underscores added until it is new."""
    return unlike(name + "_", taken) if name in taken else name


class Recorder:
    def __init__(self) -> None:
        self._rows: list[tuple[float, int, Vector, Vector]] = []
        self._signals: dict[str, list[Any]] = {}
        self.jumps = 0
        self.stop = Stop.FINISHED

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, time: float, state: Vector, estimate: Vector, signals: Mapping[str, Any] | None = None) -> bool:
        """Records one row; false once the run has left the range of floating point."""
        if self._rows and not np.abs(state).max() + np.abs(estimate).max() < 1e150:
            self.stop = Stop.DIVERGED
            return False
        self._rows.append((time, self.jumps, state, estimate))
        for name, value in (signals or {}).items():
            self._signals.setdefault(name, []).append(value)
        return True

    def arc(self, states: tuple[str, ...], **keys: Any) -> Arc:
        t, j, state, estimate = (np.array(column) for column in zip(*self._rows, strict=True))
        signals = {name: np.array(values) for name, values in self._signals.items()}
        for array in (t, j, state, estimate, *signals.values()):
            array.setflags(write=False)
        return Arc(t, j, state, estimate, states, signals=signals, stop=self.stop, **keys)
