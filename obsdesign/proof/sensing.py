"""A plant under white noise with its sensors, as the proofs of accuracy see it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from ..model import rules
from ..model.losses import Losses, debts, most_debts
from ..model.schedule import Range, overlaps
from ..numerics.discretisation import discretised
from ..numerics.enclosure import summed_product
from ..numerics.graphs import components
from ..numerics.linear import EPS, Matrix, Vector, block_diagonal, symmetric
from ..numerics.scaling import state_scales
from ..numerics.steps import drift, nearest_step, poles, steps_within, whole_steps
from .arithmetic import FLOAT, Arithmetic, Unproven
from .scalars import upper

ANY_SIZE, _MOST_NODES = 2**62, 1000  # of a graph of losses
_REGULARISATION = 1e-8  # of the diagonal; a spec's covariance may be indefinite by a tenth of that


class Lossy(NamedTuple):
    """A rule for lost samples, and the gap after each number of them."""

    losses: Losses
    gaps: Sequence[Range]

    def fewest(self, gap: float) -> int:
        """How many samples must have been lost within this gap; one more than may be, if it is too long."""
        return sum(high < gap for _, high in self.gaps)


class Link(NamedTuple):
    """From one node of recent losses to another: the gaps, and the gain that ends them."""

    source: int
    target: int
    low: float
    high: float
    L: Matrix | None


@dataclass(frozen=True, eq=False)
class Sensor:
    """`gains` holds a gain for each range of gaps, or is None under the Kalman filter.

    A sample that follows the last one used by less than `holdoff` is ignored. With `dt`, gaps are multiples of it.
    With `lossy`, not every order of the `gaps` can occur.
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
    dt: float | None = None
    lossy: Lossy | None = None
    free: Matrix | None = None  # false where a gain must be 0
    inflation: float = 1.0  # a sample multiplies the error by this, before the noise is added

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
        low, high = self.sure_gaps[0]
        usual = self.usual_gap or min((low + high) / 2, 2 * math.sqrt(low * high) or high)
        return max(nearest_step(usual, self.dt), self.dt or 0.0)

    @property
    def sure_gaps(self) -> Sequence[Range]:
        """Those that can occur in any order."""
        return self.gaps if self.lossy is None else self.lossy.gaps[: self.lossy.losses.steady + 1]

    @property
    def can_ignore(self) -> bool:
        return rules.holds_off_allowed_gaps(self.holdoff, self.gaps[0][0])

    @property
    def can_overtake(self) -> bool:
        return rules.can_overtake(self.delay, self.gaps[0][0])

    @property
    def can_tie(self) -> bool:
        """Whether a fixed gain can meet a sample in the very instant in which the one before it arrives."""
        return self.gains is not None and rules.can_tie(self.delay, self.gaps[0][0])

    def tied_gaps(self, longest: float | None = None) -> Range:
        """The gaps that the newer of two tied samples ends, if the older one ends a gap of up to `longest`.

        The older sample then arrives, and both are applied in their true order. So the error that such a gap leaves is
        shown for an instant, and need not be smaller than the one before.
        """
        return self.shortest, upper(arb(self.longest if longest is None else longest) + self.gaps[0][0])

    @property
    def shortest(self) -> float:
        shortest = max(self.gaps[0][0], self.holdoff)
        return shortest if self.dt is None else steps_within(shortest, shortest, self.dt).start * self.dt

    @property
    def longest(self) -> float:
        longest = upper(arb(self.gaps[-1][1]) + (self.holdoff if self.can_ignore else 0.0))
        return whole_steps(longest, self.dt)

    @property
    def oldest(self) -> float:
        """How old the newest sample that has been used can be."""
        return whole_steps(upper(arb(self.longest) + self.delay), self.dt)

    @property
    def used_gaps(self) -> Sequence[Range]:
        """The times between two samples that are used one after the other.

        A sample can overtake a late one. The Kalman filter is then no worse than if it had waited; a fixed gain may be.
        """
        if self.gains is not None and self.can_overtake:
            return [(self.shortest, self.oldest)]
        return [(self.shortest, self.longest)] if self.can_ignore else self.gaps

    @property
    def used_or_tied_gaps(self) -> Sequence[Range]:
        """For a proof that takes a tie for a gap like any other."""
        return [(self.shortest, self.oldest)] if self.can_tie else self.used_gaps

    @property
    def pieces(self) -> Sequence[tuple[float, float, Matrix | None]]:
        """The used gaps, each range with its gain."""
        return self.pieces_of(self.used_gaps)

    def pieces_of(self, gaps: Sequence[Range]) -> Sequence[tuple[float, float, Matrix | None]]:
        """Ranges that cover these gaps, each with a gain that may end it. Whole steps select their gain exactly."""
        found: Sequence[Any] = [(*own, None) for own in gaps]
        if self.gains is not None:
            found = overlaps(self.gains, gaps, rules.GAP_MARGIN if self.dt is None else 0.0)
        if (dt := self.dt) is None:
            return found
        return [(k[0] * dt, k[-1] * dt, L) for low, high, L in found if (k := steps_within(low, high, dt))]

    def window(self, nodes: int) -> int:
        """The longest window whose graph of `debts` covers this timing with so many nodes; 0 if there is none."""
        if self.lossy is None or self.can_ignore or self.can_overtake:
            return 0
        m, k = self.lossy.losses.at_most, self.lossy.losses.in_any
        return next((window for window in range(k, m + 1, -1) if most_debts(m, window) <= nodes), 0)

    def links(self, window: int = 0, *, first: bool = False) -> list[Link]:
        """The graph of recent losses for this window, or with none the graph of one node.

        With `first`, the links from the start to the first sample, which may come early.
        """
        if not window:
            return [Link(0, 0, *piece) for piece in self.pieces_of([(0.0, self.oldest)] if first else self.used_gaps)]
        m = self.lossy.losses.at_most if self.lossy else window
        if self.lossy is None or not m < window <= self.window(ANY_SIZE) or most_debts(m, window) > _MOST_NODES:
            raise Unproven(f"the losses of `{self.name}` have no graph for a window of {window}", rounding=False)
        gaps = [(0.0 if first else low, high) for low, high in self.lossy.gaps]
        moves = (move for move in debts(m, window) if not (first and move.source))
        return [Link(source, target, *piece) for source, j, target in moves for piece in self.pieces_of([gaps[j]])]

    def kept(self, L: Matrix, arithmetic: Arithmetic) -> Matrix:
        """What a sample leaves of the error."""
        kept = arithmetic.minus_product(np.eye(len(L)), L, self.C)
        return kept if self.inflation == 1 else kept * arithmetic.lift(self.inflation)


@dataclass(frozen=True, eq=False)
class Sensed:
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

    def generator(self, arithmetic: Arithmetic = FLOAT, rate: float = 0.0) -> Matrix:
        """A with the shift, and with a decay at `rate` taken out."""
        if self.dt is None:
            return arithmetic.shifted(arithmetic.shifted(self.A, self.shift), rate)
        factor = arithmetic.lift(((arb(self.shift) + rate) * self.dt).exp())
        return arithmetic.lift(self.A) * factor if self.shift or rate else arithmetic.lift(self.A)

    def motion(self, A: Matrix, W: Matrix, duration: Any, arithmetic: Arithmetic) -> tuple[Matrix, Matrix]:
        """What this time does to the error, and the noise that it adds, for the generator and W in any coordinates."""
        if self.dt is None:
            return arithmetic.flow_and_noise(A, W, duration)
        E, count = arithmetic.lift(np.eye(len(A))), round(float(duration) / self.dt)
        Q = E * 0.0
        while count:
            E, Q = (A @ E, A @ Q @ A.T + W) if count % 2 else (E, Q)
            A, W, count = (A @ A, W + A @ W @ A.T, count // 2) if count > 1 else (A, W, 0)
        return E, Q

    def discretised(self) -> Any:
        return discretised(self.generator(), self.W, self.dt)

    @property
    def poles(self) -> Vector:
        return poles(self.generator(), self.dt)

    @property
    def scales(self) -> Vector:
        return state_scales(drift(self.A, self.dt), np.vstack([sensor.C for sensor in self.sensors]), self.time)

    @property
    def per_gap(self) -> float:
        """The W that adds about 1 over the longest gap."""
        return (self.dt or 1.0) / self.time

    @property
    def time(self) -> float:
        return max(sensor.oldest for sensor in self.sensors)

    @property
    def is_kalman(self) -> bool:
        return self.sensors[0].gains is None

    def with_sensors(self, sensors: Sequence[Sensor]) -> Sensed:
        return replace(self, sensors=tuple(sensors))

    def noiseless(self) -> Sensed:
        return replace(
            self, W=0 * self.W, slack=None, sensors=[replace(sensor, R=0 * sensor.R) for sensor in self.sensors]
        )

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
                free = None if sensor.free is None else sensor.free[np.ix_(states, rows)]
                sensors.append(replace(sensor, C=C, R=R, gains=gains, rows=rows.tolist(), free=free))
        if not sensors:  # a sensor that sees nothing lets time pass in steps
            time = whole_steps(self.time, self.dt)
            blind = Sensor("", np.zeros((1, len(states))), np.eye(1), [(time, time)], dt=self.dt)
            sensors = [blind if self.is_kalman else blind.with_gain(blind.C.T)]
        own = np.ix_(states, states)
        slack, numbers = None if self.slack is None else self.slack[own], tuple(self.states[k] for k in states)
        return Sensed(self.A[own], self.W[own], sensors, numbers, self.dt, self.shift, slack)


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


def rounding_slack(G: Matrix, W: Matrix) -> Matrix:
    """Rounding moves entry (i, j) of G W Gᵀ by at most γ sᵢ sⱼ, with s = |G| √diag W. This is n times as much."""
    sizes = summed_product(np.abs(G), np.sqrt(W.diagonal()))
    sizes = np.where((G != 0) @ (W.diagonal() > 0), np.maximum(sizes, 1e-140), 0.0)  # clear of underflow
    return 4 * len(G) * (len(W) + 4) * EPS * np.outer(sizes, sizes)


def covering(G: Matrix, W: Matrix) -> Matrix:
    """Plain numbers that are at least G W Gᵀ, for a positive semidefinite W, and within twice the slack of it."""
    return symmetric(summed_product(summed_product(G, W), G.T)) + np.diag(rounding_slack(G, W).diagonal())
