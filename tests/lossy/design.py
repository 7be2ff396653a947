"""Proposers for `lossy`. Its own is only the gain: the steady Kalman gain for the longest gap, at a higher rate."""

import numpy as np
from scipy.linalg import solve_discrete_are

from obsdesign.kinds.design_error_system import certified

from . import KIND, Gains


def certify(spec, gains, aim, search):
    yield certified(KIND, spec, gains, "the user", aim, search)


def propose(spec, aim, search):
    A, C = spec.plant.A, spec.plant.C
    gap = np.linalg.matrix_power(A, spec.counts[-1]) * np.exp(2 * aim.rate * spec.time_scale)
    X = solve_discrete_are(gap.T, C.T, np.eye(len(A)), np.eye(len(C)))
    L = X @ C.T @ np.linalg.inv(C @ X @ C.T + np.eye(len(C)))
    yield certified(KIND, spec, Gains(L=L), "Riccati equation", aim, search)
