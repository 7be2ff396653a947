"""Gains by gap for one sensor: a table for the gaps that the spec allows, and one for outages beyond them.

Each gain is the best on average over the gaps of its step, so it does not rest on the phase of an oscillation.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..kernel.rules import Range
from ..kernel.time_bases import nearest_step, whole_steps
from ..model.sampled import SampledSystem, Sensor
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, Vector, rounded, spectral_radius, symmetric
from ..numerics.search import Search
from ..numerics.steps import flow_of
from ..search.usual import Listening, invertible_noise
from .one_sensor import kalman_gain
from .regularising import with_regularised_noise

_RATIO, _MOST_STEPS = 1.35, 40  # of the ends of a step
_HOLDOFF = 0.03  # of the usual gap: where gaps may be 0, samples that follow one another sooner are ignored
_CLEAR = 0.01  # an edge within this share of an allowed range of gaps counts as on it
_WITHIN = np.array([0.07, 0.31, 0.5, 0.73, 0.95])  # the gaps that stand for a step; uneven, to miss resonances
_REPEATS = 12
_OUTAGE_RATIO, _OUTAGE_STEPS, _OUTAGE_NUMBERS = 1.5, 20, 50_000  # about 3,000 longest gaps, in a file of modest size
_CLEARANCE = 1.01  # keeps the outages clear of every gap that the proof is about
_ALIKE, _WORST_CONDITION, _LARGEST_GROWTH = 0.05, 1e12, 1e30
_DOUBLINGS = 40  # a covariance is followed for up to 2 to this power gaps, which settles a gain of 1e-10
_SETTLED = 1e-6  # the share by which twice as many gaps may still raise a variance


def _after(X: Matrix, L: Matrix, sensor: Sensor) -> Matrix:
    kept = np.eye(len(X)) - L @ sensor.C
    return symmetric(kept @ X @ kept.T + L @ sensor.R @ L.T)


def _riccati_limit(plant: SampledSystem) -> Matrix:
    """By the doubling algorithm, from no error. Where a variance has no limit, it is the last that can be computed."""
    total = Listening(plant, plant.sensors)(max(sensor.usual for sensor in plant.sensors))
    for _ in range(_DOUBLINGS):
        twice = total.then(total, FLOAT)
        if not max(np.abs(twice.A).max(), np.abs(twice.H).max()) < _LARGEST_GROWTH**2:
            break
        settled = (twice.H.diagonal() <= total.H.diagonal() * (1 + _SETTLED)).all()
        total = twice
        if settled:
            break
    return symmetric(total.H)


def settled_covariance(plant: SampledSystem, search: Search) -> Matrix:
    """The steady-state Kalman filter's error covariance after a sample, when every gap is the usual one."""
    sensors = [replace(sensor, R=invertible_noise(plant, sensor), gains=None) for sensor in plant.sensors]
    covariance = np.zeros(plant.A.shape)
    for part in replace(plant, states=tuple(range(len(plant.A))), sensors=sensors).parts():
        own = _riccati_limit(part)
        if (regular := with_regularised_noise(part, own, search)) is not part:
            own = _riccati_limit(regular)
        covariance[np.ix_(part.states, part.states)] = own
    return covariance


def _step_gain(listening: Listening, sensor: Sensor, gaps: Range, usual: Matrix, share: float) -> tuple[Matrix, Matrix]:
    """The gain, and the covariance that it meets, if this `share` of the gaps before were in the step as well."""
    low = min(gaps[0] + sensor.time_base.step / 2, gaps[1])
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
    return _steps_between_gaps(sensor, sorted(inner))


def equal_steps(sensor: Sensor, count: int) -> list[Range]:
    """Steps of about one width, from the shortest gap to the longest."""
    edges = np.linspace(sensor.shortest, sensor.longest, count + 1)[1:-1].tolist()
    return _steps_between_gaps(sensor, edges if sensor.shortest < sensor.longest else [])


def _steps_between_gaps(sensor: Sensor, edges: Sequence[float]) -> list[Range]:
    """The steps with these inner edges, each moved to where no gap can be, if there is such a place near it.

    Lost samples of a periodic sensor leave a few narrow ranges of gaps. An edge on one of them would leave the choice
    of the gain to rounding, and both gains would have to suit that gap. Steps that hold no gap are dropped.
    For a plant that moves in steps, there is such a place after every step.
    """
    gaps = sensor.used_gaps
    holes = [(before[1], after[0]) for before, after in itertools.pairwise(gaps) if before[1] < after[0]]
    ends = [gaps[0][0], *edges, gaps[-1][1]]
    moved = set[float]()
    for previous, edge, following in zip(ends, edges, ends[2:], strict=False):
        # Of two holes that are equally near, the later one is taken, as a gap on an edge has the gain below it.
        distances = [max(low - edge * (1 + _CLEAR), edge - high, 0.0) for low, high in holes]
        if holes and min(distances) < (following - previous) / 4:
            low, high = holes[len(holes) - 1 - int(np.argmin(distances[::-1]))]
            edge = float(f"{(low + high) / 2:.12g}")
        elif sensor.dt is not None:
            edge = float(f"{whole_steps(edge, sensor.dt) + sensor.dt / 2:.12g}")
        moved.add(edge)
    return list(itertools.pairwise([ends[0], *sorted(moved), ends[-1]]))


def _allowed_within(sensor: Sensor, step: Range) -> Range:
    """The step without the ends at which no gap can be."""
    inside = [(max(low, step[0]), min(high, step[1])) for low, high in sensor.used_gaps]
    inside = [(low, high) for low, high in inside if low <= high]
    low, high = (inside[0][0], inside[-1][1]) if inside else step
    return whole_steps(low, sensor.dt), whole_steps(high, sensor.dt)


def tables(plant: SampledSystem, steps: Sequence[Range], rate: float, search: Search) -> Iterator[SampledSystem]:
    """The plant with a gain for each step: first the best table for the usual gap, then ever more cautious ones."""
    (sensor,), edges = plant.sensors, [-math.inf, *(high for _, high in steps[:-1]), math.inf]
    noisy = replace(sensor, R=invertible_noise(plant, sensor))
    slower = math.sqrt(sensor.usual * sensor.longest)
    choices = (sensor.usual, 0.0), (sensor.usual, 0.5), (slower, 0.5), (sensor.longest, 0.0)
    for (gap, share), shift in search.in_time(itertools.product(choices, [1.1 * rate, 2 * rate] if rate else [0.0])):
        hastened = replace(plant, shift=shift, sensors=[replace(noisy, usual_gap=gap)])
        usual, listening = settled_covariance(hastened, search), Listening(hastened, ())
        gains = [_step_gain(listening, noisy, _allowed_within(sensor, step), usual, share)[0] for step in steps]
        if np.isfinite(gains).all():
            yield plant.with_sensors([replace(sensor, gains=list(zip(itertools.pairwise(edges), gains, strict=True)))])


def cost_on_usual_gap(plant: SampledSystem, search: Search) -> Vector:
    """Each standard deviation under one gain over the Kalman filter's, after a sample, if every gap is the usual one.

    The gain is the Kalman filter's on the longest gap, as a design for the worst timing has it.
    """
    (sensor,), listening = plant.sensors, Listening(plant, ())
    slowest = settled_covariance(plant.with_sensors([replace(sensor, usual_gap=sensor.longest)]), search)
    L = kalman_gain(listening(sensor.longest).applied(slowest), sensor.C, invertible_noise(plant, sensor), sensor.free)
    best = settled_covariance(plant, search)
    E, _, Q = listening(sensor.usual)
    M, total = (np.eye(len(E)) - L @ sensor.C) @ E, _after(Q, L, sensor)
    for _ in range(_DOUBLINGS):
        M, total = M @ M, total + M @ total @ M.T
    ratios = np.sqrt(np.nan_to_num(total.diagonal() / best.diagonal(), nan=math.inf, posinf=math.inf))
    return np.where(best.diagonal() > 0, ratios, 1.0)


def outage_gains(plant: SampledSystem, sensor: Sensor, usual: Matrix, search: Search) -> list[tuple[float, Matrix]]:
    """Each gain with the gap above which it is used, for a sensor that falls silent while the others go on.

    They are the Kalman filter's gains for one such outage, from the covariance `usual` that usual gaps leave.
    The list ends where floating point does. A gain that is like the one before it is left out.
    """
    listening = Listening(plant, [other for other in plant.sensors if other is not sensor])
    noisy = replace(sensor, R=invertible_noise(plant, sensor))
    count = min(_OUTAGE_STEPS, max(2, _OUTAGE_NUMBERS // (sensor.C.size * len(plant.sensors))))
    edges = [
        rounded((sensor.oldest + plant.time_base.step / 2) * _CLEARANCE * _OUTAGE_RATIO**k, 3, up=True)
        for k in range(count + 1)
    ]
    found, flow = list[tuple[float, Matrix]](), flow_of(plant.A, plant.dt)
    for low, high in itertools.pairwise(edges):
        if search.expired or not spectral_radius(flow(high)) < math.sqrt(_LARGEST_GROWTH):
            break
        try:
            L, X = _step_gain(listening, noisy, (low, high), usual, 0.0)
            sizes = np.sqrt((S := sensor.C @ X @ sensor.C.T + noisy.R).diagonal())
            if not (np.isfinite(L).all() and np.linalg.cond(S / np.outer(sizes, sizes)) < _WORST_CONDITION):
                break
        except np.linalg.LinAlgError:
            break
        if not found or (np.abs(L - found[-1][1]) @ sizes > _ALIKE * np.sqrt(np.abs(X.diagonal()))).any():
            found.append((low, np.vectorize(lambda x: float(f"{x:.5g}"))(L) + 0.0))
    return found
