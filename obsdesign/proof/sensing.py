"""A plant under white noise with its sensors, as the proofs of accuracy see it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from ..model.schedule import Range, overlaps
from ..numerics.graphs import components
from ..numerics.linear import Matrix, Vector, block_diagonal, symmetric
from .arithmetic import Arithmetic, Unproven
from .scalars import upper

_STAMP_ROUNDING = 1e-6  # by this share a rounded time stamp may make a gap fall short of the holdoff
_REGULARISATION = 1e-8  # of the diagonal; a spec's covariance may be indefinite by a tenth of that


@dataclass(frozen=True, eq=False)
class Sensor:
    """`gains` holds a gain for each range of gaps, or is None under the Kalman filter.

    A sample that follows the last one used by less than `holdoff` is ignored.
    """

    name: str
    C: Matrix
    R: Matrix
    gaps: Sequence[Range]
    delay: float = 0.0
    gains: Sequence[tuple[Range, Matrix]] | None = None
    holdoff: float = 0.0
    rows: Sequence[int] = ()  # in a part: which of the whole sensor's outputs these are
    usual_gap: float | None = None

    def with_gain(self, L: Matrix) -> Sensor:
        return replace(self, gains=[((-math.inf, math.inf), L)])

    @property
    def L(self) -> Matrix:
        """The one gain."""
        assert self.gains is not None
        if len(self.gains) > 1:
            raise Unproven(f"gains.recovery.{self.name} starts at a gap that the spec allows", rounding=False)
        return self.gains[0][1]

    @property
    def usual(self) -> float:
        """The stated gap, or else the middle of the interval; of a very wide one, twice its geometric middle."""
        low, high = self.gaps[0]
        return self.usual_gap or min((low + high) / 2, 2 * math.sqrt(low * high) or high)

    @property
    def can_ignore(self) -> bool:
        return self.holdoff > self.gaps[0][0] * (1 - _STAMP_ROUNDING)

    @property
    def shortest(self) -> float:
        return max(self.gaps[0][0], self.holdoff)

    @property
    def longest(self) -> float:
        return upper(arb(self.gaps[-1][1]) + (self.holdoff if self.can_ignore else 0.0))

    @property
    def oldest(self) -> float:
        """How old the newest sample that has been used can be."""
        return upper(arb(self.longest) + self.delay)

    @property
    def used_gaps(self) -> Sequence[Range]:
        """The times between two samples that are used one after the other.

        A sample can overtake a late one. The Kalman filter is then no worse than if it had waited; a fixed gain may be.
        """
        if self.gains is not None and self.delay > self.gaps[0][0]:
            return [(self.shortest, self.oldest)]
        return [(self.shortest, self.longest)] if self.can_ignore else self.gaps

    @property
    def pieces(self) -> Sequence[tuple[float, float, Matrix | None]]:
        """The used gaps, each range with its gain."""
        return (
            [(*gaps, None) for gaps in self.used_gaps] if self.gains is None else overlaps(self.gains, self.used_gaps)
        )


@dataclass(frozen=True, eq=False)
class Sensed:
    """x' = A x + white noise of intensity W. `states` are the positions of these states in the whole plant."""

    A: Matrix
    W: Matrix
    sensors: Sequence[Sensor]
    states: tuple[int, ...]

    @property
    def time(self) -> float:
        return max(sensor.oldest for sensor in self.sensors)

    @property
    def is_kalman(self) -> bool:
        return self.sensors[0].gains is None

    def with_sensors(self, sensors: Sequence[Sensor]) -> Sensed:
        return replace(self, sensors=tuple(sensors))

    def noiseless(self) -> Sensed:
        return replace(self, W=0 * self.W, sensors=[replace(sensor, R=0 * sensor.R) for sensor in self.sensors])

    def parts(self) -> list[Sensed]:
        """The groups of states that no dynamics, noise, output or gain ties together, such as the axes of a tracker."""
        n, C = len(self.A), np.vstack([sensor.C for sensor in self.sensors])
        L = np.hstack([sum((abs(L) for _, L in sensor.gains or ()), 0 * sensor.C.T) for sensor in self.sensors])
        ties = np.block([[abs(self.A) + abs(self.W), L], [C, block_diagonal(*(sensor.R for sensor in self.sensors))]])
        groups = components((ties != 0) | (ties.T != 0))
        return [self._part(group[group < n], group[group >= n] - n) for group in groups if group[0] < n]

    def _part(self, states: Vector, outputs: Vector) -> Sensed:
        sensors, first = [], 0
        for sensor in self.sensors:
            rows = outputs[(first <= outputs) & (outputs < first + len(sensor.C))] - first
            first += len(sensor.C)
            gains = sensor.gains and [(gaps, L[np.ix_(states, rows)]) for gaps, L in sensor.gains]
            if len(rows):
                C, R = sensor.C[np.ix_(rows, states)], sensor.R[np.ix_(rows, rows)]
                sensors.append(replace(sensor, C=C, R=R, gains=gains, rows=rows.tolist()))
        if not sensors:  # a sensor that sees nothing lets time pass in steps
            blind = Sensor("", np.zeros((1, len(states))), np.eye(1), [(self.time, self.time)])
            sensors = [blind if self.is_kalman else blind.with_gain(blind.C.T)]
        own = np.ix_(states, states)
        return Sensed(self.A[own], self.W[own], sensors, tuple(self.states[k] for k in states))


def noise_factor(M: Matrix, arithmetic: Arithmetic) -> Matrix:
    """Plain numbers G with G Gᵀ ⪰ M, and one column for each row of M that is not zero."""
    rows = np.flatnonzero(M.any(axis=0) | M.any(axis=1))
    own, G = M[np.ix_(rows, rows)], np.zeros((len(M), len(rows)))
    if len(rows):
        G[rows] = np.linalg.cholesky(symmetric(own) + _REGULARISATION * np.diag(np.diag(own)))
        if not arithmetic.positive(-arithmetic.minus_product(own, G[rows], G[rows].T)):
            raise Unproven("a noise covariance could not be factored")
    return G


def inverse_factors(stack: Matrix, arithmetic: Arithmetic) -> tuple[Matrix, Vector]:
    """For each M, plain numbers B and a g with M⁻¹ ⪯ g B Bᵀ; g is infinite unless M is surely positive definite."""
    middle = np.nan_to_num(arithmetic.middle(stack), posinf=0.0, neginf=0.0)
    units = np.sqrt(np.maximum(middle.diagonal(0, 1, 2), 1e-300))[:, :, None]
    values, vectors = np.linalg.eigh(middle / units / units.swapaxes(1, 2))
    B = vectors / np.sqrt(np.maximum(values, 1e-20))[:, None, :] / units
    errors = arithmetic.norms(B.swapaxes(1, 2) @ stack @ B - np.eye(middle.shape[1]))
    arithmetic.doubtful |= bool(((errors > 1e-4) & (values[:, 0] > -1e-12)).any())
    return B, np.array([upper(1 / (1 - arb(error))) if error < 0.5 else math.inf for error in errors])
