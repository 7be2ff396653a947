"""The observers whose gains move, on rows of data."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...numerics.integration import state_at_end
from ...numerics.linear import Vector
from ...simulation.linear import least_squares_state
from ...simulation.portable import Program
from . import flow_jump, portable
from .gains import FlowJumpGains, Gains
from .laws import RELATIVE, law
from .spec import Hybrid


class _Online(NamedTuple):
    z: Vector
    memory: Any
    held: Vector  # y_c and u_c
    since: float = 0.0


class OnlineObserver:
    """A law on rows of data. y_c and u_c are held from row to row; a row with `jump` or any y_d is a jump."""

    def __init__(self, spec: Hybrid, gains: Gains) -> None:
        self.law, shape = law(spec, gains), flow_jump.observer(spec, FlowJumpGains())
        self._spec, self._gains = spec, gains
        self.channels, self.estimates, self.timers = shape.channels, shape.estimates, shape.timers
        self.labels, self.optional, self.events = shape.labels, shape.optional, shape.events
        self.incomplete = shape.incomplete
        self._outputs, self._held, self._pc = shape.outputs, list(shape.held), len(spec.plant.flow_output)

    def start(self, estimate: Vector) -> _Online:
        y_c = self.law.plant.flow_output @ estimate
        return _Online(*self.law.start(np.array(estimate, dtype=float)), np.append(y_c, np.zeros(self.law.n)))

    def guess(self, row: Vector) -> Vector:
        return least_squares_state(self._outputs, row)

    def flow(self, state: _Online, duration: float) -> _Online:
        y_c, u_c = state.held[: self._pc], state.held[self._pc :]
        tolerance = self.law.tolerance(state.z, np.abs(state.z[: self.law.n] / self.law.scales).max() or 1.0)

        def change(time: float, z: Vector) -> Vector:
            return self.law.derivative(z, y_c, u_c, state.since + time)

        z = state_at_end(change, state.z, 0.0, duration, tolerance, relative=RELATIVE)
        return state._replace(z=z, since=state.since + duration)

    def update(self, state: _Online, row: Vector) -> _Online:
        state = state._replace(held=np.where(np.isnan(row[self._held]), state.held, row[self._held]))
        if not self.events(row):
            return state
        y_d, u_d = row[self._pc : -2 * self.law.n - 1], np.nan_to_num(row[-self.law.n :])
        return _Online(*self.law.jump(state.z, state.memory, state.since, y_d, u_d), state.held)

    def estimate(self, state: _Online) -> Vector:
        return state.z[: self.law.n]

    def program(self) -> Program:
        return portable.program(self._spec, self._gains)
