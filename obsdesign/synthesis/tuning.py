"""Fixed gains that are best on a few schedules together, where no convex program finds them.

That is so for gains with forced zeros, and under a rule for losses. Each step solves for the gains that would be best
if the covariances stayed as they are (Anderson and Moore's iteration).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.sampled import SampledSystem, Sensor
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, Vector, least_squares, spectral_radius
from ..numerics.search import Search
from ..search.schedules import Schedule, schedules
from ..search.slowest import growth

_SCHEDULES, _MOST_EVENTS, _MOST_ENTRIES = 6, 400, 1500
_STEPS, _ROUNDS = 25, 30


def _summed(M: Matrix, N: Matrix) -> Matrix:
    """Σ Mᵏ N Mᵏᵀ."""
    for _ in range(40):
        M, N = M @ M, N + M @ N @ M.T
        if not np.abs(M).max() > 1e-9:
            break
    return N


def _followed(
    plant: SampledSystem, schedule: Schedule, weight: Matrix
) -> tuple[float, list[tuple[int, Matrix, Matrix]]]:
    """The mean weighted variance before a sample; and for each its sensor, that covariance, and the price after."""
    events, flow, identity = schedule.events(), plant.discretised(), np.eye(len(plant.A))
    gaps = np.diff([time for time, _ in events], prepend=events[-1][0] - schedule.period)
    steps: list[Any] = [
        (*flow.at(float(f"{gap:.12g}")), i, plant.sensors[i]) for gap, (_, i) in zip(gaps, events, strict=True)
    ]
    whole, X = identity, 0 * identity
    for E, Q, _, sensor in steps:
        kept = identity - sensor.L @ sensor.C
        whole, X = kept @ E @ whole, kept @ (E @ X @ E.T + Q) @ kept.T + sensor.L @ sensor.R @ sensor.L.T
    if not spectral_radius(whole) < 1:
        return math.inf, []
    X, before = _summed(whole, X), []
    for E, Q, _, sensor in steps:
        before.append(X := E @ X @ E.T + Q)
        kept = identity - sensor.L @ sensor.C
        X = kept @ X @ kept.T + sensor.L @ sensor.R @ sensor.L.T
    prices, price = list[Matrix](), 0 * identity
    for settled in (False, True):
        price, prices = _summed(whole.T, price) if settled else price, []
        for E, _, _, sensor in steps[::-1]:
            prices.append(price)
            kept = identity - sensor.L @ sensor.C
            price = E.T @ (kept.T @ price @ kept + weight / len(steps)) @ E
    samples = [(step[2], X, own) for step, X, own in zip(steps, before, prices[::-1], strict=True)]
    return float(np.mean([np.sum(weight * X) for X in before])), samples


def _preferred(sensor: Sensor, samples: Sequence[tuple[Matrix, Matrix]]) -> Matrix:
    """The L with Σ price · (L S − X Cᵀ) = 0 on its free entries."""
    rows, columns = np.nonzero(np.ones(sensor.L.shape) if sensor.free is None else sensor.free)
    spreads = (sensor.C @ X @ sensor.C.T + sensor.R for X, _ in samples)
    H = sum(
        price[np.ix_(rows, rows)] * S[np.ix_(columns, columns)] for (_, price), S in zip(samples, spreads, strict=True)
    )
    right, L = sum(price @ X @ sensor.C.T for X, price in samples), np.zeros(sensor.L.shape)
    if len(rows):
        units = np.sqrt(np.diagonal(H)) + 1e-150
        L[rows, columns] = (
            least_squares(H / np.outer(units, units), np.asarray(right)[rows, columns] / units, rcond=1e-12) / units
        )
    return L


def _descended(
    plant: SampledSystem, timings: Sequence[Schedule], weight: Matrix, steps: int, search: Search
) -> SampledSystem:
    def judged(trial: SampledSystem) -> tuple[float, list[tuple[int, Matrix, Matrix]]]:
        found = [_followed(trial, schedule, weight) for schedule in timings]
        return sum(cost for cost, _ in found), [sample for _, samples in found for sample in samples]

    cost, samples = judged(plant)
    for _ in range(steps if samples else 0):
        goals = [
            _preferred(own, [(X, price) for i, X, price in samples if i == k]) for k, own in enumerate(plant.sensors)
        ]
        for share in (1.0, 0.5, 0.2, 0.05, 0.01):
            trial = plant.with_sensors(
                [own.with_gain(own.L + share * (L - own.L)) for own, L in zip(plant.sensors, goals, strict=True)]
            )
            if (lower := judged(trial))[0] < cost:
                break
        else:
            break
        plant, before, (cost, samples) = trial, cost, lower
        if cost > before * (1 - 1e-4) or search.expired:
            break
    return plant


def tuned(plant: SampledSystem, variances: Vector, search: Search) -> SampledSystem | None:
    """From the plant's own gains. If the error does not decay with those, the plant is first slowed until it does."""
    short = (own for own in schedules(plant.sensors) if own.repeats and sum(map(len, own.times)) <= _MOST_EVENTS)
    timings, weight, goal = list(itertools.islice(short, _SCHEDULES)), np.diag(1 / variances), plant.shift
    if not timings or max(sensor.L.size for sensor in plant.sensors) > _MOST_ENTRIES:
        return None
    for _ in search.in_time(range(_ROUNDS)):
        bare = replace(plant, shift=0.0)
        rate = min(-math.log(max(spectral_radius(growth(bare, own, FLOAT)), 1e-300)) / own.period for own in timings)
        if not math.isfinite(rate):
            return None
        if rate > goal + 1e-4 / plant.time:
            return _descended(replace(plant, shift=goal), timings, weight, _STEPS, search)
        plant = _descended(
            replace(plant, shift=rate - 0.1 * (goal - rate) - 1e-3 / plant.time), timings, weight, 4, search
        )
    return None
