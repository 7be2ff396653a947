"""The gains of the designs that users hold already: placed poles, and the steady-state Kalman filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.sampled import SampledSystem
from ...numerics.linear import Matrix, least_squares
from ...numerics.quiet import ignoring_warnings
from ...numerics.scaling import rescaled, row_sizes
from ...search.attained import covariances_before_samples
from ...search.usual import invertible_noise

_DIGITS = 9  # so that another machine finds the same numbers
_APART = 1e-3  # repeated poles are moved by this share, where several outputs need them distinct


def _plain(L: Matrix) -> Matrix:
    if not np.isfinite(L).all():
        raise ValueError("no finite gain has them")
    return np.vectorize(lambda x: float(f"{x:.{_DIGITS}g}"))(L) + 0.0


def steady_kalman(plant: SampledSystem, gap: float) -> Matrix:
    """Raises `ValueError` if there is none."""
    (sensor,) = plant.sensors
    periodic = replace(sensor, gaps=[(gap, gap)], R=invertible_noise(plant, sensor), lossy=None)
    (X,) = covariances_before_samples(plant.with_sensors([periodic]), 1.0)
    return _plain(np.linalg.solve(sensor.C @ X @ sensor.C.T + periodic.R, sensor.C @ X).T)


def placed(plant: SampledSystem, gap: float, poles: Sequence[complex]) -> Matrix:
    """L such that (I − L C) E has the eigenvalues exp(pole · gap). Raises `ValueError` if there is none.

    They are placed for (E − I), whose eigenvalues do not crowd at 1 when the gap is short.
    """
    scales, (sensor,) = plant.scales, plant.sensors
    E, sizes = rescaled(plant.discretised().at(gap)[0], scales), row_sizes(sensor.C * scales)
    C, wanted, identity = sensor.C * scales / sizes[:, None], np.expm1(np.array(poles) * gap), np.eye(len(E))
    if len(C) == 1:  # Ackermann's formula, which takes repeated poles
        rows = np.vstack([C @ np.linalg.matrix_power(E - identity, k) for k in range(len(E))])
        polynomial = sum(x * np.linalg.matrix_power(E - identity, k) for k, x in enumerate(np.poly(wanted).real[::-1]))
        predictor = polynomial @ np.linalg.solve(rows, identity[:, -1:])
    else:
        import scipy.signal

        repeats = np.array([list(wanted[:k]).count(z) // len(C) for k, z in enumerate(wanted)])
        wanted = wanted * (1 + _APART * repeats)
        with ignoring_warnings():
            predictor = scipy.signal.place_poles((E - identity).T, C.T, np.real_if_close(wanted)).gain_matrix.T
    L = least_squares(E, predictor)
    reached, size = np.poly(E - identity - L @ C @ E), np.poly(-np.abs(wanted))
    if not (np.abs(reached - np.poly(wanted)) <= 1e-4 * size).all():
        raise ValueError("a gain cannot move them all")
    return _plain(scales[:, None] * L / sizes)
