"""Fixed gains whose first error is unknown: a Kalman filter runs beside them until that error has died away.

Slow gains carry their first error for a long time. A guess of its size would then decide the standard deviations, and
would excuse any misfit of the data. The Kalman filter soon forgets its own guess, so its innovations judge the data.
Given the data, the mean square error of the fixed gains is its variance plus the squared distance between the two
estimates. That says how much of the first error is left.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..numerics.linear import Matrix, Vector
from ..search.usual import invertible_noise, usual_covariance
from .fixed_gains import FixedGains
from .kalman import UNKNOWN_START, KalmanFilter
from .sensors import State
from .track import States, Track

_NOISE_ALONE = 4.0  # standard deviations, up to which noise explains the distance between the two estimates


class Paired(NamedTuple):
    """The states of the fixed gains and of the filter, and for how much longer the filter runs."""

    own: State
    kalman: State
    time_left: float


def own_state(state: Any) -> Any:
    return state.own if type(state) is Paired else state


def innovation(state: Any) -> Matrix:
    """That of the observer itself."""
    return own_state(state).innovation


def judged_innovation(state: Any) -> Matrix:
    """The one that tells how the data fits the model."""
    return innovation(state.kalman if type(state) is Paired else state)


def deviation(state: Any) -> Vector:
    """The standard deviation of each state's error."""
    if type(state) is not Paired:
        return np.sqrt(state.P.diagonal())
    from_noise = deviation(state.own)
    return _deviation(from_noise, deviation(state.kalman), (state.kalman.z - state.own.z)[: len(from_noise)])


def _deviation(from_noise: Matrix, of_filter: Matrix, distance: Matrix) -> Matrix:
    """Noise alone gives the distance a variance that is the difference of the two variances."""
    shows_the_start = distance**2 > _NOISE_ALONE**2 * (from_noise**2 - of_filter**2)
    return np.maximum(from_noise, np.hypot(of_filter, distance * shows_the_start))


class WithKalmanFilter:
    """Runs the fixed gains unchanged. A state is `Paired` for the first `duration`, and theirs alone after it."""

    def __init__(self, gains: FixedGains, kalman: KalmanFilter, duration: float) -> None:
        self._gains = gains
        self._kalman = kalman
        self._duration = duration

    def paired(self, own: State) -> Paired:
        """The start. The filter begins at the same estimate, and lets the first samples place it."""
        return Paired(own, self._kalman.start_unknown()._replace(z=own.z), self._duration)

    def flow(self, state: Any, duration: float) -> Any:
        if type(state) is not Paired:
            return self._gains.flow(state, duration)
        own = self._gains.flow(state.own, duration)
        if duration >= state.time_left:
            return own
        return Paired(own, self._kalman.flow(state.kalman, duration), state.time_left - duration)

    def update(self, state: Any, row: Vector) -> Any:
        if type(state) is not Paired:
            return self._gains.update(state, row)
        return Paired(self._gains.update(state.own, row), self._kalman.update(state.kalman, row), state.time_left)

    def estimate(self, state: Any) -> Vector:
        return self._gains.estimate(own_state(state))

    def innovation(self, state: Any, row: Vector) -> Matrix:
        """The one by which a gate judges this row."""
        observer, own = (self._kalman, state.kalman) if type(state) is Paired else (self._gains, state)
        return observer.innovation(own, observer.unwrapped(own, row))

    def sweep(self, state: Any, durations: Vector, rows: Matrix) -> States:
        if type(state) is not Paired:
            return self._gains.sweep(state, durations, rows)
        times_left = state.time_left - np.cumsum(durations)
        count = int((times_left > 0).sum())
        own = self._gains.sweep(state.own, durations, rows)
        if not count:
            return own
        kalman = self._kalman.sweep(state.kalman, durations[:count], rows[:count])
        readers = {"estimate": self.estimate, "innovation": innovation, "std": deviation}

        def column(name: str, which: slice) -> Matrix:
            def of(states: States, name: str) -> Matrix:
                found: Matrix = states[which].column(name, readers[name])
                return found

            if name == "std":
                return _deviation(of(own, name), of(kalman, name), of(kalman, "estimate") - of(own, "estimate"))
            return of(kalman, "innovation") if name == "judged_innovation" else of(own, name)

        return States([Track(lambda k: Paired(own[k], kalman[k], times_left[k]), column, range(count)), own[count:]])


def with_kalman_filter(gains: FixedGains, duration: float) -> WithKalmanFilter | None:
    """None if the plant's noise gives the filter no scale to start from."""
    plant = gains.plant
    try:
        variances = np.abs(usual_covariance(plant).diagonal())
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(variances).all():
        return None
    sensors = [replace(sensor, R=invertible_noise(plant, sensor), gains=None) for sensor in plant.sensors]
    kalman = KalmanFilter(plant.with_sensors(sensors), *gains.description, P0=np.diag(UNKNOWN_START**2 * variances))
    return WithKalmanFilter(gains, kalman.watched(covariance=True), duration)
