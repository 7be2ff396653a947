"""exp(G t) applied to a vector."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .linear import Flow, Matrix, Vector

_DENSE = 48


class _Flows(Flow):
    def stack(self, durations: Vector) -> Matrix:
        """The same series and squarings as for one duration."""
        fractions, squarings = np.frexp(self._speed * durations)
        fractions = np.ldexp(fractions, np.minimum(squarings, 0))
        powers = np.vander(fractions, len(self._terms), increasing=True)
        result = (powers @ self._terms).reshape(len(durations), self._n, self._n)
        for done in range(squarings.max(initial=0)):
            part = result[squarings > done]
            result[squarings > done] = part @ part
        return result


class Motion:
    """For a large G and a short time, the Taylor series on the vector spares forming the exponential."""

    def __init__(self, G: Matrix) -> None:
        self._G, self._large = G, len(G) > _DENSE
        if self._large:
            import scipy.sparse

            self._speed = float(np.linalg.norm(G, 1))
            self._operator = scipy.sparse.csr_array(G) if np.count_nonzero(G) < G.size / 10 else G

    @cached_property
    def _flow(self) -> _Flows:
        return _Flows(self._G)

    def matrices(self, durations: Vector) -> Matrix:
        """exp(G t) for each t, stacked."""
        return self._flow.stack(durations)

    def __call__(self, z: Vector, duration: float) -> Vector:
        if not self._large or (steps := math.ceil(self._speed * duration / 2)) > len(z) / 4:
            return self._flow(duration).dot(z)
        reach = self._speed * duration / max(steps, 1)
        for _ in range(steps):
            term, size, degree = z, 1.0, 0
            while size > 1e-17:
                degree += 1
                term, size = self._operator @ term * (duration / steps / degree), size * reach / degree
                z = z + term
        return z
