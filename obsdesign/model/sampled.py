"""A plant with sensors that sample it, and its translation into an error system.

At a sample of a sensor with the gain L, the error jumps to (I − L C) e − L v. The sign of v makes no difference to any
bound, so the error system has J = I − L C and D = L.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..kernel.arithmetic.base import Arithmetic, Unproven
from ..kernel.clocks import Clock, Link
from ..kernel.losses import LossRule
from ..kernel.peaks import Weighting
from ..kernel.rules import Range
from ..kernel.system import PROCESS, Bounded, ErrorSystem, Jump, KalmanUpdate, Linear, Mode, WhiteNoise
from ..kernel.time_bases import TimeBase, nearest_step, time_base, whole_steps
from ..numerics.discretisation import discretised
from ..numerics.floats import FLOAT
from ..numerics.graphs import components
from ..numerics.linear import Matrix, Vector, block_diagonal
from ..numerics.scaling import state_scales
from ..numerics.steps import drift, poles
from .losses import Losses

_EVERY_GAP = (-math.inf, math.inf)


@dataclass(frozen=True)
class Lossy(LossRule):
    """A rule for lost samples, with what searches and logs ask of it."""

    @property
    def losses(self) -> Losses:
        return Losses.model_construct(at_most=self.at_most, in_any=self.in_any)

    def fewest(self, gap: float) -> int:
        """How many samples must have been lost within this gap; one more than may be, if it is too long."""
        return sum(high < gap for _, high in self.gaps)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensor(Clock):
    """It samples C x, with noise of the covariance R, at the events of its clock.

    `gains` holds a gain for each range of gaps, or is None under the Kalman filter.
    """

    C: Matrix
    R: Matrix
    gains: Sequence[tuple[Range, Matrix]] | None = None
    lossy: Lossy | None = None
    rows: Sequence[int] = ()  # in a part: which of the whole sensor's outputs these are
    usual_gap: float | None = None  # it guides designs, and no proof depends on it
    free: Matrix | None = None  # false where a designed gain must be 0
    inflation: float = 1.0  # a sample multiplies the error by this, before the noise is added

    @property
    def extra_events_help(self) -> bool:
        return self.gains is None

    def with_gain(self, L: Matrix) -> Sensor:
        return replace(self, gains=[(_EVERY_GAP, L)])

    @property
    def L(self) -> Matrix:
        """The one gain."""
        assert self.gains is not None
        if len(self.gains) > 1:
            raise Unproven(f"gains.recovery.{self.name} starts at a gap that the spec allows", rounding=False)
        return self.gains[0][1]

    def kept(self, L: Matrix, arithmetic: Arithmetic) -> Any:
        """The jump map I − L C."""
        kept = arithmetic.minus_product(np.eye(len(L)), L, self.C)
        return kept if self.inflation == 1 else kept * arithmetic.lift(self.inflation)

    def jumps(self, arithmetic: Arithmetic) -> list[Jump]:
        if self.gains is None:
            return [Jump(self.name, KalmanUpdate(self.C))]
        return [Jump(self.name, Linear(self.kept(L, arithmetic), L), gaps) for gaps, L in self.gains]

    # The rest serves searches and designs.

    @property
    def _table(self) -> Sequence[tuple[Range, Matrix | None]]:
        return [(_EVERY_GAP, None)] if self.gains is None else self.gains

    def pieces_of(self, gaps: Sequence[Range]) -> Sequence[tuple[float, float, Matrix | None]]:
        """Ranges that cover these gaps, each with a gain that may end it."""
        return self.selections(self._table, gaps)

    def gain_links(self, window: int = 0) -> list[Link[Matrix | None]]:
        """The links of the loss automaton, each with a gain that may end it."""
        return self.links(self._table, window)

    @property
    def usual(self) -> float:
        """The stated gap, or else the middle of the interval; of a very wide one, twice its geometric middle."""
        low, high = self.sure_gaps[0]
        usual = self.usual_gap or min((low + high) / 2, 2 * math.sqrt(low * high) or high)
        return max(nearest_step(usual, self.dt), self.time_base.step)

    @property
    def sure_gaps(self) -> Sequence[Range]:
        """Those that can occur in any order."""
        return self.gaps if self.lossy is None else self.lossy.gaps[: self.lossy.losses.steady + 1]


@dataclass(frozen=True, eq=False)
class SampledSystem:
    """x' = A x + white noise of intensity W. `states` are the positions of these states in the whole plant.

    With `dt`, it is x⁺ = A x + noise of covariance W. All motion is exp(shift · t) times as large as A says.
    """

    A: Matrix
    W: Matrix
    sensors: Sequence[Sensor]
    states: tuple[int, ...]
    dt: float | None = None
    shift: float = 0.0
    slack: Matrix | None = None  # where W only covers the true noise: how far each entry may be from it

    def error_system(self, arithmetic: Arithmetic) -> ErrorSystem:
        return ErrorSystem(
            arithmetic,
            modes={None: Mode(self.generator(arithmetic))},
            clocks=self.sensors,
            jumps=[jump for sensor in self.sensors for jump in sensor.jumps(arithmetic)],
            noise=WhiteNoise(self.W, {sensor.name: sensor.R for sensor in self.sensors}),
        )

    @property
    def time_base(self) -> TimeBase:
        return time_base(self.dt)

    def generator(self, arithmetic: Arithmetic) -> Any:
        """A with the shift."""
        return self.time_base.shifted(arithmetic.lift(self.A), self.shift, arithmetic)

    def parts(self) -> list[SampledSystem]:
        """The groups of states that no dynamics, noise, output or gain ties together, such as the axes of a tracker.

        The error of each moves on its own, so each is proven by itself.
        """
        n = len(self.A)
        C = np.vstack([sensor.C for sensor in self.sensors])
        L = np.hstack([sum((abs(L) for _, L in sensor.gains or ()), 0 * sensor.C.T) for sensor in self.sensors])
        ties = np.block([[abs(self.A) + abs(self.W), L], [C, block_diagonal(*(sensor.R for sensor in self.sensors))]])
        groups = components((ties != 0) | (ties.T != 0))
        return [self._part(group[group < n], group[group >= n] - n) for group in groups if group[0] < n]

    def _part(self, states: Vector, outputs: Vector) -> SampledSystem:
        sensors, first = [], 0
        for sensor in self.sensors:
            rows = outputs[(first <= outputs) & (outputs < first + len(sensor.C))] - first
            first += len(sensor.C)
            if len(rows):
                gains = sensor.gains and [(gaps, L[np.ix_(states, rows)]) for gaps, L in sensor.gains]
                C, R = sensor.C[np.ix_(rows, states)], sensor.R[np.ix_(rows, rows)]
                free = None if sensor.free is None else sensor.free[np.ix_(states, rows)]
                sensors.append(replace(sensor, C=C, R=R, gains=gains, rows=rows.tolist(), free=free))
        if not sensors:  # a sensor that sees nothing lets time pass in steps
            time = whole_steps(self.time, self.dt)
            blind = Sensor(name="", C=np.zeros((1, len(states))), R=np.eye(1), gaps=[(time, time)], dt=self.dt)
            sensors = [blind if self.is_kalman else blind.with_gain(blind.C.T)]
        own = np.ix_(states, states)
        slack = None if self.slack is None else self.slack[own]
        numbers = tuple(self.states[k] for k in states)
        return replace(self, A=self.A[own], W=self.W[own], sensors=sensors, states=numbers, slack=slack)

    @property
    def time(self) -> float:
        """The oldest age of any sensor."""
        return max(sensor.oldest for sensor in self.sensors)

    @property
    def is_kalman(self) -> bool:
        return self.sensors[0].gains is None

    def with_sensors(self, sensors: Sequence[Sensor]) -> SampledSystem:
        return replace(self, sensors=tuple(sensors))

    def noiseless(self) -> SampledSystem:
        sensors = [replace(sensor, R=0 * sensor.R) for sensor in self.sensors]
        return replace(self, W=0 * self.W, slack=None, sensors=sensors)

    # The rest serves searches and designs.

    def discretised(self) -> Any:
        return discretised(self.generator(FLOAT), self.W, self.dt)

    @property
    def poles(self) -> Vector:
        return poles(self.generator(FLOAT), self.dt)

    @property
    def scales(self) -> Vector:
        return state_scales(drift(self.A, self.dt), np.vstack([sensor.C for sensor in self.sensors]), self.time)

    @property
    def per_gap(self) -> float:
        """The W that adds about 1 over the longest gap."""
        return self.time_base.unit / self.time


@dataclass(frozen=True, eq=False)
class Disturbed:
    """A plant with fixed gains. w enters as G w; `sizes` bound its entries, and the errors of each sensor's outputs."""

    plant: SampledSystem
    G: Matrix
    sizes: Mapping[str | None, Vector]

    def error_system(self, arithmetic: Arithmetic) -> ErrorSystem:
        return replace(self.plant.error_system(arithmetic), bounds=Bounded(self.G, self.sizes))

    def parts(self) -> list[Disturbed]:
        """A disturbance does not tie states together: each part is bounded for all its values."""
        found = []
        for part in self.plant.noiseless().parts():
            G = self.G[list(part.states)]
            sizes: dict[str | None, Vector] = {PROCESS: self.sizes[PROCESS] * G.any(axis=0)}
            for sensor in part.sensors:
                sizes[sensor.name] = self.sizes[sensor.name][list(sensor.rows)] if sensor.name else np.zeros(1)
            found.append(Disturbed(part, G, sizes))
        return found

    def as_noise(self, weighting: Weighting) -> SampledSystem:
        """For a design: the plant whose variances bound the squares of the peaks under this weighting."""
        noise, shift, inflation = weighting.as_noise(Bounded(self.G, self.sizes), self.plant.sensors)
        sensors = [replace(s, R=noise.measurement[s.name], inflation=inflation[s.name]) for s in self.plant.sensors]
        return replace(self.plant, W=noise.process, sensors=sensors, shift=shift)
