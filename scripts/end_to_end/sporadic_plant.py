"""The true plant along one log, and the exact worst cases of an observer whose response to each value is known."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import numpy as np
import scipy.linalg

from .observers import Log
from .sporadic_problems import TURN, Model
from .timings import exact


class Trajectory:
    """The log's instants cut time into cells. A disturbance and an input are constant within each."""

    def __init__(self, model: Model, log: Log) -> None:
        self.model, self.log = model, log
        step = exact(model.dt) if model.dt else None
        if step is None:
            instants = sorted({time for row in log for time in row[:2]})
        else:
            instants = [k * step for k in range(round(log[-1].arrival / step) + 1)]
        number = {time: k for k, time in enumerate(instants)}

        def cell(time: Decimal) -> int:
            return number[time] if step is None else int(time / step)

        self.taken = np.array([cell(row.time) for row in log])
        self.is_shown = np.array([row.arrival in number for row in log])  # a discrete error counts only at the steps
        self.shown = np.array([cell(row.arrival) for row in log])[self.is_shown]
        self.times = np.array(instants, dtype=float)[self.shown]
        self.cells = [self._over(float(length)) for length in np.diff(instants)]
        owners = {
            name: (sensor, C) for sensor in model.sensors for name, C in zip(sensor.outputs, sensor.C, strict=True)
        }
        self.places = [(k, name) for k, row in enumerate(log) for name in row.values if name in owners]
        self.sensors = [owners[name][0] for _, name in self.places]
        self.C = np.array([owners[name][1] for _, name in self.places])
        self.sampled = self.taken[[k for k, _ in self.places]]

    def _over(self, length: float) -> tuple[Any, Any, Any, Any]:
        """What a cell does to the state, and what it adds for a unit input, a unit disturbance and the noise."""
        model, n = self.model, len(self.model.A)
        W = model.noise * model.G @ model.G.T
        if model.dt:
            return model.A, model.B, model.G, W
        held = scipy.linalg.expm(np.block([[model.A, np.eye(n)], [np.zeros((n, 2 * n))]]) * length)
        van_loan = scipy.linalg.expm(np.block([[-model.A, W], [np.zeros((n, n)), model.A.T]]) * length)
        return held[:n, :n], held[:n, n:] @ model.B, held[:n, n:] @ model.G, held[:n, :n] @ van_loan[:n, n:]

    def driven(self, start: Any, inputs: Any, disturbances: Any, errors: Any) -> tuple[Log, Any]:
        """The log with its true values, and the state at each row that is shown. `errors` are those of the sensors."""
        states = [start]
        for (F, B, G, _), u, w in zip(self.cells, inputs, disturbances, strict=False):
            states.append(F @ states[-1] + B.sum(axis=1) * u + G[:, 0] * w)
        values = [
            {"u": float(inputs[k])} if "u" in row.values else {} for row, k in zip(self.log, self.taken, strict=True)
        ]
        outputs = (self.C * np.array(states)[self.sampled]).sum(axis=1) + errors
        for (k, name), sensor, y in zip(self.places, self.sensors, outputs.tolist(), strict=True):
            values[k][name] = y % TURN if sensor.is_angle and name == sensor.outputs[0] else y
        log = [row._replace(values=own) for row, own in zip(self.log, values, strict=True)]
        return log, np.array(states)[self.shown]


class Errors:
    """The error at each row that is shown, as a linear function of the start, the cells and the sensors' errors."""

    def __init__(self, path: Trajectory, responses: Any) -> None:
        """`responses` is how each row's estimate depends on each of the path's `places`."""
        n, count = len(path.model.A), len(path.cells) + 1
        states = np.zeros((count, n, count, n))  # of the state at each instant, to what is added at each
        states[0, :, 0] = np.eye(n)
        for k, (F, *_) in enumerate(path.cells, 1):
            states[k] = np.tensordot(F, states[k - 1], 1)
            states[k, :, k] = np.eye(n)
        self.path, self.of_sensors = path, -responses[path.is_shown]
        outputs = np.einsum("pi,picj->pcj", path.C, states[path.sampled])
        errors = states[path.shown] + np.tensordot(self.of_sensors, outputs, 1)
        self.of_start, self._of_cells = errors[:, :, 0], errors[:, :, 1:]
        self.of_disturbances = np.einsum("kicj,cj->kic", self._of_cells, [G[:, 0] for _, _, G, _ in path.cells])

    def variances(self, initial: Any = None) -> Any:
        noises = np.array([Q for *_, Q in self.path.cells])
        found = (np.einsum("kicj,cjl->kicl", self._of_cells, noises) * self._of_cells).sum(axis=(2, 3))
        found += self.of_sensors**2 @ [sensor.noise for sensor in self.path.sensors]
        return found if initial is None else found + np.einsum("kij,jl,kil->ki", self.of_start, initial, self.of_start)

    def peaks(self) -> Any:
        bounds = [sensor.bound for sensor in self.path.sensors]
        return np.abs(self.of_disturbances).sum(axis=2) * self.path.model.bound + np.abs(self.of_sensors) @ bounds

    def worst_disturbances(self, row: int, state: int) -> tuple[Any, Any]:
        """Those on the plant and on the sensors that attain one of the `peaks`."""
        bounds = np.array([sensor.bound for sensor in self.path.sensors])
        on_plant = np.sign(self.of_disturbances[row, state]) * self.path.model.bound
        return on_plant, np.sign(self.of_sensors[row, state]) * bounds
