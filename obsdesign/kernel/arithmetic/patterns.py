"""Which entries of a function of a matrix can differ from zero."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .midrad import summed_product


def upstream(adjacency: NDArray[Any]) -> NDArray[Any]:
    """Entry (i, j) says whether a path, possibly empty, leads from j to i. Elsewhere every power is zero."""
    reach = (adjacency != 0) | np.eye(len(adjacency), dtype=bool)
    while not reach.all():
        paths = reach.astype(np.float32)
        further = summed_product(paths, paths) > 0
        if (further == reach).all():
            break
        reach = further
    return reach
