"""Gains by gap for one sensor: a table for the gaps that the spec allows, and one for outages beyond them.

Each gain is the best on average over the gaps of its step, so it does not rest on the phase of an oscillation.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..model.schedule import Range
from ..numerics.linear import Matrix, Vector, rounded, spectral_radius, symmetric
from ..numerics.search import Search
from ..numerics.steps import flow_of, nearest_step, whole_steps
from ..proof.sensing import Sensed, Sensor
from ..proof.usual import Listening, invertible_noise, usual_covariance
from .one_sensor import kalman_gain

_RATIO, _MOST_STEPS = 1.35, 40  # of the ends of a step
_HOLDOFF = 0.03  # of the usual gap: where gaps may be 0, samples that follow one another sooner are ignored
_WITHIN = np.array([0.07, 0.31, 0.5, 0.73, 0.95])  # the gaps that stand for a step; uneven, to miss resonances
_REPEATS = 12
_OUTAGE_RATIO, _OUTAGE_STEPS, _OUTAGE_NUMBERS = 1.5, 20, 50_000  # about 3,000 longest gaps, in a file of modest size
_CLEARANCE = 1.01  # keeps the outages clear of every gap that the proof is about
_ALIKE, _WORST_CONDITION, _LARGEST_GROWTH = 0.05, 1e12, 1e30
_SETTLING = 300  # gaps


def _after(X: Matrix, L: Matrix, sensor: Sensor) -> Matrix:
    kept = np.eye(len(X)) - L @ sensor.C
    return symmetric(kept @ X @ kept.T + L @ sensor.R @ L.T)


def _step_gain(listening: Listening, sensor: Sensor, gaps: Range, usual: Matrix, share: float) -> tuple[Matrix, Matrix]:
    """The gain, and the covariance that it meets, if this `share` of the gaps before were in the step as well."""
    low = min(gaps[0] + (sensor.dt or 0.0) / 2, gaps[1])
    stretches, start = [listening(nearest_step(gap, sensor.dt)) for gap in low + (gaps[1] - low) * _WITHIN], usual
    for _ in range(_REPEATS if share else 1):
        before = symmetric(np.mean([stretch.applied(start) for stretch in stretches], axis=0))
        L = kalman_gain(before, sensor.C, sensor.R, sensor.free)
        start = (1 - share) * usual + share * _after(before, L, sensor)
    return L, before


def with_table_holdoff(sensor: Sensor) -> Sensor:
    return replace(sensor, holdoff=rounded(_HOLDOFF * sensor.usual, 2, up=False)) if sensor.gaps[0][0] == 0 else sensor


def geometric_steps(sensor: Sensor, count: int | None = None) -> list[Range]:
    """They depend on the timing alone, so all parts of a plant share them."""
    low, high = sensor.used_gaps[0][0], sensor.used_gaps[-1][1]
    count = count or min(math.ceil(math.log(high / low) / math.log(_RATIO)), _MOST_STEPS)
    inner = {rounded(edge, 3, up=True) for edge in np.geomspace(low, high, count + 1)[1:-1].tolist()}
    if sensor.dt is not None:
        inner = {whole_steps(edge, sensor.dt) for edge in inner if edge >= sensor.shortest}
    inner = {edge for edge in inner if (low < edge or sensor.dt) and edge < high * (1 - 1e-9)}
    return list(itertools.pairwise([low, *sorted(inner), high]))


def tables(plant: Sensed, steps: Sequence[Range], rate: float, search: Search) -> Iterator[Sensed]:
    """The plant with a gain for each step: first the best table for the usual gap, then ever more cautious ones."""
    (sensor,), edges = plant.sensors, [-math.inf, *(high for _, high in steps[:-1]), math.inf]
    noisy = replace(sensor, R=invertible_noise(plant, sensor))
    slower = math.sqrt(sensor.usual * sensor.longest)
    choices = (sensor.usual, 0.0), (sensor.usual, 0.5), (slower, 0.5), (sensor.longest, 0.0)
    for (gap, share), shift in search.in_time(itertools.product(choices, [1.1 * rate, 2 * rate] if rate else [0.0])):
        hastened = replace(plant, shift=shift, sensors=[replace(noisy, usual_gap=gap)])
        usual, listening = usual_covariance(hastened, _SETTLING), Listening(hastened, ())
        gains = [_step_gain(listening, noisy, step, usual, share)[0] for step in steps]
        if np.isfinite(gains).all():
            yield plant.with_sensors([replace(sensor, gains=list(zip(itertools.pairwise(edges), gains, strict=True)))])


def cost_on_usual_gap(plant: Sensed, L: Matrix | None = None) -> Vector:
    """Each standard deviation under one gain over the Kalman filter's, after a sample, if every gap is the usual one.

    With no `L`, the gain is the Kalman filter's on the longest gap, as a design for the worst timing has it.
    """
    (sensor,), listening = plant.sensors, Listening(plant, ())
    if L is None:
        slowest = usual_covariance(plant.with_sensors([replace(sensor, usual_gap=sensor.longest)]), _SETTLING)
        L = kalman_gain(
            listening(sensor.longest).applied(slowest), sensor.C, invertible_noise(plant, sensor), sensor.free
        )
    best, (E, _, Q) = usual_covariance(plant, _SETTLING), listening(sensor.usual)
    M, total = (np.eye(len(E)) - L @ sensor.C) @ E, _after(Q, L, sensor)
    for _ in range(20):
        M, total = M @ M, total + M @ total @ M.T
    ratios = np.sqrt(np.nan_to_num(total.diagonal() / best.diagonal(), nan=math.inf, posinf=math.inf))
    return np.where(best.diagonal() > 0, ratios, 1.0)


def outage_gains(plant: Sensed, sensor: Sensor, search: Search) -> list[tuple[float, Matrix]]:
    """Each gain with the gap above which it is used, for a sensor that falls silent while the others go on.

    The list ends where floating point does. A gain that is like the one before it is left out.
    """
    listening = Listening(plant, [other for other in plant.sensors if other is not sensor])
    usual, noisy = usual_covariance(plant), replace(sensor, R=invertible_noise(plant, sensor))
    count = min(_OUTAGE_STEPS, max(2, _OUTAGE_NUMBERS // (sensor.C.size * len(plant.sensors))))
    edges = [
        rounded((sensor.oldest + (plant.dt or 0.0) / 2) * _CLEARANCE * _OUTAGE_RATIO**k, 3, up=True)
        for k in range(count + 1)
    ]
    found, flow = list[tuple[float, Matrix]](), flow_of(plant.A, plant.dt)
    for low, high in itertools.pairwise(edges):
        if search.expired or not spectral_radius(flow(high)) < math.sqrt(_LARGEST_GROWTH):
            break
        try:
            L, X = _step_gain(listening, noisy, (low, high), usual, 1.0)
            sizes = np.sqrt((S := sensor.C @ X @ sensor.C.T + noisy.R).diagonal())
            if not (np.isfinite(L).all() and np.linalg.cond(S / np.outer(sizes, sizes)) < _WORST_CONDITION):
                break
        except np.linalg.LinAlgError:
            break
        if not found or (np.abs(L - found[-1][1]) @ sizes > _ALIKE * np.sqrt(np.abs(X.diagonal()))).any():
            found.append((low, np.vectorize(lambda x: float(f"{x:.5g}"))(L) + 0.0))
    return found
