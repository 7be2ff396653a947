"""The error along one run, in plain floating point: its transition, its covariance and its peak under bounds."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .inexact_timings import SLACK, channels
from .schedules import Data
from .sensors import Event, Run, covariance_matrix, in_order


class Piece(NamedTuple):
    """Up to `time`: the error is multiplied by M, and gains a covariance Q, or `pulses` times signs."""

    time: float
    M: Any
    Q: Any
    pulses: Any
    kalman: str | None = None  # the sensor of a sample whose gain depends on the covariance


class Errors:
    """Fixed gains if `gains` has some, else the Kalman filter. Disturbances are held over `slices` parts of a gap."""

    def __init__(self, spec: Data, gains: Data, slices: int = 4, tolerance: bool = True) -> None:
        plant, bounds = spec["plant"], spec.get("bounds", {})
        self.A, self.dt, self.sensors = np.array(plant["A"], dtype=float), plant.get("dt"), channels(spec, gains)
        self.n, self.unit, self.slices = len(self.A), self.dt or 1.0, slices
        self.time = max(own.longest + own.holdoff + own.delay for own in self.sensors.values())
        G, within = np.array(plant.get("G", np.eye(self.n))), plant.get("tolerance", {}) if tolerance else {}
        self.W = G @ covariance_matrix(spec.get("noise", {}).get("process", 0), G.shape[1]) @ G.T

        def model_error(key: str, rows: int, carrier: str, columns: int) -> Any:
            return (np.ones((rows, columns)) * within.get(key, 0) * bounds.get(carrier, 0)).sum(axis=1)

        inputs = np.shape(plant.get("B", [[]]))[1]
        rows = model_error("A", self.n, "state", self.n) + model_error("B", self.n, "input", inputs)
        self.G = np.hstack([G * bounds.get("process", 0), np.diag(rows)])
        ends = np.cumsum([len(own.C) for own in self.sensors.values()])
        extra = np.split(model_error("C", ends[-1], "state", self.n), ends[:-1])
        self.bounds = {name: own.bound + more for (name, own), more in zip(self.sensors.items(), extra, strict=True)}
        self._flow = functools.cache(self._flowing)

    def _flowing(self, duration: float) -> tuple[Any, Any, Any]:
        """Van Loan's block exponential over a step too short to overflow, then doubling."""
        A, n = self.A, self.n
        doublings = max(0, math.frexp(np.abs(A).sum() * duration)[1])
        step, size = math.ldexp(duration, -doublings), np.abs(self.W).max() or 1.0
        both = scipy.linalg.expm(np.block([[-A * step, self.W / size], [0 * A, A.T * step]]))
        held = scipy.linalg.expm(np.block([[A * step, np.eye(n)], [0 * A, 0 * A]]))
        E, pulses = held[:n, :n], held[:n, n:] @ self.G * step
        Q = E @ both[:n, n:] * size * step
        for _ in range(doublings):
            E, Q, pulses = E @ E, Q + E @ Q @ E.T, pulses + E @ pulses
        return E, Q, pulses

    def _between(self, start: float, end: float) -> Iterator[Piece]:
        if self.dt:
            yield from (Piece(k + 1, self.A, self.W, self.G) for k in range(round(start), round(end)))
        elif (width := (end - start) / self.slices) > 0:
            flow = self._flow(float(f"{width:.12g}"))
            yield from (Piece(start + (k + 1) * width, *flow) for k in range(self.slices))

    def pieces(self, events: Iterable[Event], end: float, last: dict[str, float] | None = None) -> Iterator[Piece]:
        """`last` holds the time of each sensor's sample before the start, if there was one."""
        now, last, identity = 0.0, dict(last or {}), np.eye(self.n)
        for time, name in events:
            own, gap = self.sensors[name], time - last.get(name, 0.0)
            if name in last and gap < own.holdoff * (1 - SLACK):
                continue
            yield from self._between(now, time)
            now = last[name] = time
            if own.table:
                L = own.gain(gap)
                yield Piece(time, identity - L @ own.C, L @ own.R @ L.T, L * self.bounds[name])
            else:
                yield Piece(time, None, None, None, name)
        yield from self._between(now, end)

    def std(self, run: Run) -> Any:
        """Each state's largest standard deviation, from no error."""
        X, largest = np.zeros((self.n, self.n)), np.zeros(self.n)
        for _, M, Q, _, name in self.pieces(run.events, run.end):
            if name is not None:
                C, R = self.sensors[name].C, self.sensors[name].R
                L = np.linalg.solve(C @ X @ C.T + R, C @ X).T
                M, Q = np.eye(self.n) - L @ C, L @ R @ L.T
            X = M @ X @ M.T + Q
            largest = np.fmax(largest, X.diagonal())
        return np.sqrt(largest)

    def peak(self, run: Run, watched: int = 40) -> Any:
        """Each state's largest error over the last few pieces, when each disturbance takes its worst sign."""
        pieces, onward, columns = [*self.pieces(run.events, run.end)], np.eye(self.n), [np.zeros((self.n, 0))]
        for piece in pieces[:-watched][::-1]:
            columns.append(onward @ piece.pulses)
            onward = onward @ piece.M
        effects, largest = np.hstack(columns), np.zeros(self.n)
        for piece in pieces[-watched:]:
            effects = np.hstack([piece.M @ effects, piece.pulses])
            largest = np.fmax(largest, np.abs(effects).sum(axis=1))
        return largest

    def overshoot(self, run: Run, rate: float) -> float:
        """The largest |e(t)| exp(rate·t) / |e(0)|."""
        now, maps = 0.0, [np.eye(self.n)]
        for piece in self.pieces(run.events, run.end):
            maps.append(piece.M @ maps[-1] * np.exp(rate * self.unit * (piece.time - now)))
            now = piece.time
        return float(np.linalg.norm(maps, 2, axis=(1, 2)).max()) if np.isfinite(maps).all() else math.inf

    def rate(self, events: Data, period: float) -> float:
        """The decay rate of repeating these events."""
        total, scale = np.eye(self.n), 0.0
        for piece in self.pieces(in_order(events), period, {name: own[-1] - period for name, own in events.items()}):
            total = piece.M @ total
            if not 0 < (size := np.abs(total).max()) < math.inf:
                return -math.inf if size else math.inf
            total, scale = total / size, scale + math.log(size)
        return -(scale + math.log(max(np.abs(np.linalg.eigvals(total)).max(), 1e-300))) / (period * self.unit)
