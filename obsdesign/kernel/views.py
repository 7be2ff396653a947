"""The units in which an overshoot is measured."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arithmetic.enclosed import Exact
from .arithmetic.scalars import times


class View(NamedTuple):
    """An overshoot κ in a view says |before · e(t)| ≤ κ exp(−rate·t) |z| for e(0) = after · z.

    Both are diagonal matrices, or None for the identity.
    """

    before: Exact | None = None
    after: Exact | None = None

    @classmethod
    def scaled(cls, scales: Exact, shown: Exact | None = None) -> View:
        """Of e / scales. With `shown`, only the entries that it marks count at the time t."""
        weights = np.nextafter(1 / scales, np.inf)
        return cls(np.diag(weights if shown is None else weights * shown), np.diag(scales))

    def of(self, states: Sequence[int]) -> View:
        """For a part of the error that moves on its own."""
        return View(*(None if M is None else M[np.ix_(states, states)] for M in self))

    def sides(self, size: int) -> tuple[Exact, Exact]:
        return np.eye(size) if self.before is None else self.before, np.eye(size) if self.after is None else self.after

    @property
    def stretch(self) -> float:
        """The most by which an overshoot in this view can exceed the plain one."""
        return float(times(*(1.0 if M is None else np.abs(M).max() for M in self)))


PLAIN = View()
