"""Noise variances that make a log most likely, by Fisher scoring on the Kalman filter's innovations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.sampled import SampledSystem
from ..numerics.discretisation import discretised
from ..numerics.linear import Matrix, Vector, least_squares, with_held_input
from ..numerics.observability import mode_test
from ..numerics.recursions import affine, riccati, transposed
from ..numerics.search import Search
from ..search.usual import usual_covariance
from ..simulation.kalman import masked
from ..simulation.sensors import held_inputs

_NUDGE = 1e-3  # of a logarithm, for its derivatives
_LONGEST_STEP, _ITERATIONS, _SETTLED = 2.5, 40, 0.02
_SIGNIFICANT = 3.0  # of the log-likelihood: a variance that gains less is not told from 0
_PLAUSIBLE = 2.0  # and a value that loses less than this is not ruled out
_DOUBTFUL = 0.3  # the standard error of a logarithm, from which its variance is tested against 0
_UNKNOWN_START = 1e4  # times the usual variances


class Unknown(NamedTuple):
    """A variance to be found. It adds its multiple of `shape` to the process noise, or else is that of one output."""

    shape: Matrix | None = None
    output: int = -1


class Residuals(NamedTuple):
    """Of the outputs that are present, in turn: each one's innovation given all before it, and its variance."""

    errors: Vector
    variances: Vector

    @property
    def cost(self) -> float:
        """The negative log-likelihood."""
        total = float(np.sum(self.errors**2 / self.variances + np.log(self.variances)) / 2)
        return total if math.isfinite(total) else math.inf


@dataclass(frozen=True)
class Fitted:
    """`factors` says to within which factor each value is known, at two standard errors.

    The log does not tell those in `vanishing` from 0: they are 0 or, where that would not do, as large as it allows.
    If the time limit has `cut_short` the search, the values are the best so far, and their factors are infinite.
    """

    values: Vector
    factors: Vector
    vanishing: list[int]
    sigmas: Matrix  # by row and output: the innovation in standard deviations
    cut_short: bool = False


class Likelihood:
    """`plant` and `R` hold the noise that is known. `rows` are in the order of time, with outputs and then inputs."""

    def __init__(
        self,
        plant: SampledSystem,
        B: Matrix,
        D: Matrix,
        R: Matrix,
        unknowns: Sequence[Unknown],
        times: Vector,
        rows: Matrix,
    ) -> None:
        self.plant, self.R, self.unknowns = plant, R, unknowns
        self.C, gaps = np.vstack([sensor.C for sensor in plant.sensors]), np.diff(times, prepend=times[0])
        (p, n), m = self.C.shape, B.shape[1]
        u, generator = held_inputs(np.zeros(m), rows[:, p : p + m]), with_held_input(plant.A, B, plant.dt)
        flows = discretised(generator, 0 * generator, plant.dt).stacks(gaps, noise=False)[0]
        self.F, self.driven = flows[:, :n, :n].copy(), np.einsum("kij,kj->ki", flows[:, :n, n:], u[:-1])
        self.y, self.stated = rows[:, :p] - u[1:] @ D.T, rows[:, p + m :]
        self.Q = plant.discretised().stacks(gaps)[1]
        self.parts = [W if W is None else discretised(plant.A, W, plant.dt).stacks(gaps)[1] for W, _ in unknowns]
        self.present = ~np.isnan(self.y)
        self.start = least_squares(self.C, self.y[self.present.argmax(axis=0), np.arange(p)])
        self.guess = self._guess()
        self.P0 = _UNKNOWN_START * np.diag(np.abs(usual_covariance(self._noisy(self.guess)).diagonal()))

    def _measurement(self, values: Vector) -> Matrix:
        R = self.R.copy()
        for value, (shape, output) in zip(values, self.unknowns, strict=True):
            R[output, output] += value if shape is None else 0.0
        return R

    def _process(self, values: Vector) -> Matrix:
        pairs = zip(values, self.unknowns, strict=True)
        return self.plant.W + sum(value * own.shape for value, own in pairs if own.shape is not None)

    def _noisy(self, values: Vector) -> SampledSystem:
        R, ends = self._measurement(values), np.cumsum([0, *(len(sensor.C) for sensor in self.plant.sensors)])
        sensors = [replace(own, R=R[a:b, a:b]) for own, a, b in zip(self.plant.sensors, ends, ends[1:], strict=False)]
        return replace(self.plant, W=self._process(values), sensors=sensors)

    def _guess(self) -> Vector:
        """Second differences are mostly noise. A process noise starts where it adds as much within a few gaps."""
        columns = (y[~np.isnan(y)] for y in self.y.T)
        rough = np.array([np.quantile(np.diff(y, 2) ** 2, 0.7) / 6 or 1e-6 * np.var(y) or 1e-12 for y in columns])
        gaps = np.concatenate([[3 * sensor.usual] * len(sensor.C) for sensor in self.plant.sensors])
        values = []
        for shape, output in self.unknowns:
            if shape is None:
                values.append(rough[output])
            else:
                effects = np.einsum(
                    "ci,cij,cj->c", self.C, discretised(self.plant.A, shape, self.plant.dt).stacks(gaps)[1], self.C
                )
                values.append(1 / largest if (largest := np.max(effects / rough)) > 0 else 0.0)
        return np.array(values)

    def residuals(self, values: Vector) -> Residuals:
        Q = self.Q + sum(value * part for value, part in zip(values, self.parts, strict=True) if part is not None)
        R = self._measurement(values)
        if self.stated.size:
            scales = np.where(self.stated > 0, self.stated / np.sqrt(R.diagonal()), 1.0)
            R = R * scales[:, :, None] * scales[:, None]
        C, R = masked(self.C, R, self.present)
        (X, K), seen = riccati(self.F, Q, C, R, self.P0), C @ self.F
        y = np.where(self.present, self.y - self.driven @ self.C.T, 0.0)
        x = affine(self.F - K @ seen, self.driven + np.einsum("kij,kj->ki", K, y), self.start)
        errors, S = y - np.einsum("kij,kj->ki", seen, np.vstack([self.start, x[:-1]])), C @ X @ transposed(C) + R
        for j in range(len(self.C) - 1):
            shares = S[:, j + 1 :, j] / S[:, j, j, None]
            errors[:, j + 1 :] -= shares * errors[:, j, None]
            S[:, j + 1 :] -= shares[:, :, None] * S[:, j, None]
        return Residuals(errors[self.present], S.diagonal(0, 1, 2)[self.present])

    def stirs_every_lasting_mode(self, values: Vector) -> bool:
        """If not, a filter would stop correcting one."""
        W = self._process(values)
        return not any(True for _ in mode_test(self.plant.A.T, W, self.plant.dt, self.plant.time, 0.0).unobservable())


class _Scoring:
    def __init__(self, likelihood: Likelihood, search: Search) -> None:
        self.likelihood = likelihood
        self.search = search

    def cost(self, values: Vector) -> float:
        return self.likelihood.residuals(values).cost

    def slopes(self, values: Vector, free: Vector) -> tuple[Vector, Matrix]:
        """The gradient and Fisher's information, in the logarithms of the free values."""
        errors, variances = self.likelihood.residuals(values)
        nudged = [self.likelihood.residuals(values * np.exp(_NUDGE * (np.arange(len(values)) == k))) for k in free]
        moved = np.array([other.errors - errors for other in nudged]) / np.sqrt(variances) / _NUDGE
        grown = np.array([np.log(other.variances / variances) for other in nudged]) / _NUDGE
        gradient = moved @ (errors / np.sqrt(variances)) + grown @ (1 - errors**2 / variances) / 2
        return np.nan_to_num(gradient), np.nan_to_num(moved @ moved.T + grown @ grown.T / 2)

    def climbed(self, values: Vector, iterations: int = _ITERATIONS) -> tuple[Vector, float]:
        cost, free, damping = self.cost(values), np.flatnonzero(values), 0.01
        for _ in range(iterations if len(free) else 0):
            if self.search.expired:
                break
            self.search.report(f"log-likelihood {-cost:.1f}")
            (gradient, information), before = self.slopes(values, free), cost
            for _ in range(8):
                # A variance that tends to 0 has little information, and must not shorten the others' steps.
                brake = np.abs(gradient) / _LONGEST_STEP + damping * information.diagonal() + 1e-9
                trial, step = values.copy(), np.linalg.solve(information + np.diag(brake), -gradient)
                trial[free] *= np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
                if (lower := self.cost(trial)) < cost:
                    values, cost, damping = trial, lower, damping / 5
                    break
                damping = 5 * max(damping, 0.05)
            if before - cost < _SETTLED:
                break
        return values, cost

    def errors(self, values: Vector) -> Vector:
        """The standard error of each logarithm; 0 for a value of 0."""
        found, free = np.zeros(len(values)), np.flatnonzero(values)
        if len(free):
            found[free] = np.sqrt(np.linalg.inv(self.slopes(values, free)[1] + 1e-6 * np.eye(len(free))).diagonal())
        return found

    def largest_plausible(self, values: Vector, k: int) -> Vector:
        ceiling, own = self.cost(values) + _PLAUSIBLE, np.arange(len(values)) == k
        for factor in (100.0, 10.0, 3.0, 1.5):
            for _ in range(8):
                if self.search.expired or not self.cost(trial := np.where(own, factor * values, values)) < ceiling:
                    break
                values = trial
        return values


def most_likely(likelihood: Likelihood, search: Search) -> Fitted:
    """Raises `FloatingPointError` if no noise makes the log possible."""
    scoring, guess = _Scoring(likelihood, search), likelihood.guess
    process = np.array([unknown.shape is not None for unknown in likelihood.unknowns], dtype=bool)
    values, cost = scoring.climbed(
        min((np.where(process, guess * 10.0**k, guess) for k in range(-6, 3)), key=scoring.cost)
    )
    if not math.isfinite(cost):
        raise FloatingPointError
    vanishing, tested = np.flatnonzero(values == 0).tolist(), np.zeros(len(values), dtype=bool)
    while len(values) and not search.expired:
        errors = np.where(tested, 0.0, scoring.errors(values))
        if not errors.max() > _DOUBTFUL:
            break
        tested[k := int(errors.argmax())] = True
        without = np.where(np.arange(len(values)) == k, 0.0, values)
        if process[k] and likelihood.stirs_every_lasting_mode(without):
            without, worse = scoring.climbed(without, 8)
            if worse < cost + _SIGNIFICANT:
                values, cost, vanishing = without, worse, [*vanishing, k]
        elif scoring.cost(without + 1e-3 * (values - without)) < cost + _SIGNIFICANT:
            vanishing.append(k)
    for k in (k for k in vanishing if values[k]):
        values = scoring.largest_plausible(values, k)
    residuals, sigmas = likelihood.residuals(values), np.zeros(likelihood.present.shape)
    sigmas[likelihood.present] = residuals.errors / np.sqrt(residuals.variances)
    if search.expired:
        return Fitted(values, np.full(len(values), math.inf), [], sigmas, cut_short=True)
    return Fitted(values, np.exp(np.minimum(2 * scoring.errors(values), 20)), sorted(vanishing), sigmas)
