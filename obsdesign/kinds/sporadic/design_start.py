"""Proposes the covariance that the Kalman filter starts from, and the bounds that prove its warm-up."""

from __future__ import annotations

import numpy as np

from ...kernel.arithmetic.precision import NUMERICAL
from ...kernel.warm_up import covers
from ...model.bounds import Bound
from ...numerics.floats import FLOAT
from ...numerics.linear import Matrix, Vector, rounded
from ...numerics.search import GiveUp, Search
from ...simulation.kalman import UNKNOWN_START
from ...synthesis.warm_up import ladder
from .gains import Gains
from .sections import is_singular, sized
from .spec import Sporadic

_LEAST_SHARE = 1e-6  # of a variance. From a singular covariance the filter might never correct some error


def first_covariance(spec: Sporadic, settled: Vector) -> Matrix:
    """That of noise.initial, or else one far above the `settled` variances."""
    if (initial := spec.initial_covariance) is None:
        return np.diag([rounded(UNKNOWN_START**2 * x, 2, up=True) for x in settled])
    if is_singular(initial):
        return initial + _LEAST_SHARE * np.diag(np.maximum(initial.diagonal(), settled))
    return initial


def warm_up_ladders(spec: Sporadic, gains: Gains, std: Vector, search: Search) -> tuple[Bound, ...] | None:
    """None if the spec asks for no warm-up, or none is found. A note then says why."""
    if (initial := spec.initial_covariance) is None:
        return None
    try:
        if not covers(sized(gains.P0, len(initial)), initial, FLOAT):
            raise GiveUp("gains.P0 does not cover noise.initial. Leave gains.P0 out")
        parts = spec.sensed().parts()
        return tuple(bound for part in parts for bound in ladder(part, std[list(part.states)], search))
    except (GiveUp, *NUMERICAL) as error:
        search.troubles.append(f"guarantee.warm_up is left out: {str(error) or 'time ran out'}.")
        return None
