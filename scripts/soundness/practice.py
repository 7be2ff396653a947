"""Plants from practice that are triangular or nearly so. The first state is the one that a sensor reads."""

from __future__ import annotations

from typing import Any

import numpy as np

from .schedules import Rng

UNITS = (1.0, 1.0, 1.0, 1000.0, 0.001, 3.6, 180 / np.pi, 60 / (2 * np.pi))  # SI, mm, km, km/h, degrees, rpm
TIME_UNITS = (1.0, 1.0, 1.0, 1000.0, 1 / 60)  # s, ms, min


def _lag(rng: Rng) -> float:
    return float(rng.choice([2, 5, 10, 10, 20, 50, 200]))


def _alike(rng: Rng, pole: float, count: int) -> Any:
    """Poles that are equal, or apart by a rounding, a tolerance or a design."""
    return pole * (1 + rng.choice([0, 0, 2e-16, 1e-13, 1e-10, 1e-6, 0.05]) * np.arange(count))


def integrators(rng: Rng, n: int) -> Any:
    """Position, speed, acceleration, with or without a trace of friction."""
    return np.eye(n, k=1) - np.diag(np.arange(n) * rng.choice([0, 0, 1e-15, 1e-9, 0.01]))


def lagged_chain(rng: Rng, n: int) -> Any:
    """Integrators behind a first-order actuator."""
    A = integrators(rng, n)
    A[-1, -1] = -_lag(rng)
    return A


def cascade(rng: Rng, n: int) -> Any:
    """Like tanks or heated bodies, each fed by the next, and the last one by a valve."""
    poles = np.append(_alike(rng, rng.choice([0.05, 0.3, 1.0]), n - 1), _lag(rng))
    return np.diag(poles[:-1], k=1) - np.diag(poles)


def runaway(rng: Rng, n: int) -> Any:
    """Like stages that each heat up by themselves, behind a lag."""
    return np.eye(n, k=1) + np.diag(np.append(_alike(rng, rng.choice([0.1, 0.3, 1.0]), n - 1), -_lag(rng)))


def rate_bias(rng: Rng, n: int) -> Any:
    """A lagging reading of an angle, which integrates the bias of a gyro; the bias may drift back."""
    A, lag = np.eye(n, k=1), _lag(rng)
    A[0, :2] = (-lag, lag) if n > 2 else (0, 1)
    A[-2:, -1] = -1, -rng.choice([0, 1 / 3600, 0.01])
    return A


def sensor_bias(rng: Rng, n: int) -> Any:
    """Like lags, and a constant that the sensor adds to the first of them."""
    poles = np.append(_alike(rng, rng.choice([0.5, 2.0]), n - 1), 0)
    return np.diag(np.append(poles[:-2], 0), k=1) - np.diag(poles)


SHAPES = (integrators, lagged_chain, lagged_chain, cascade, runaway, rate_bias, sensor_bias)
