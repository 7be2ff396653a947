"""A little process noise for the states that have none.

A Kalman filter stops correcting a state that no noise reaches, and a variance of 0 cannot serve as a scale. So gains
and certificates are sought for a plant with noise on every state, which must be too faint to matter to the others.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.sampled import SampledSystem
from ..numerics.linear import Matrix
from ..numerics.scaling import row_sizes
from ..numerics.search import Search
from ..search.attained import Attained

_SINGULAR = 1e-9  # a correlation matrix with a smaller eigenvalue has a direction that no noise reaches
_LOUDEST = 1e-6  # the noise added within a gap, over that of a sample; a constant is then averaged over 1,000 samples
_FAINTER = 100.0  # the factor by which that noise is lowered in each step
_MOST_STEPS = 14
_HARMLESS = 1.1  # noise may stay if the next step down would lower no variance by more than this factor


def with_regularised_noise(plant: SampledSystem, covariance: Matrix, search: Search) -> SampledSystem:
    """The plant itself if its error `covariance` is regular, and else one with faint noise on every state."""
    sizes = np.sqrt(covariance.diagonal())
    if sizes.all() and np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))[0] > _SINGULAR:
        return plant
    scales = plant.scales
    levels = np.concatenate([sensor.R.diagonal() / row_sizes(sensor.C * scales) ** 2 for sensor in plant.sensors])
    level = levels[levels > 0].min() if levels.any() else np.max(sizes / scales) ** 2 or 1.0
    added = _LOUDEST * level * np.diag(scales**2) * plant.per_gap
    reached = sizes > 0

    def variances(noise: Matrix) -> Matrix:
        """Of the states that have noise of their own, on the longest gaps."""
        return Attained(replace(plant, W=plant.W + noise), search, effort=0.0).variances[reached]

    if reached.any():
        louder = variances(added)
        for _ in range(_MOST_STEPS):
            fainter = variances(added / _FAINTER)
            if (louder <= _HARMLESS * fainter).all() or search.expired:
                break
            added = added / _FAINTER
            louder = fainter
    return replace(plant, W=plant.W + added)
