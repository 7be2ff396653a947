"""What the certificates of all kinds have in common."""

from __future__ import annotations

from typing import ClassVar, Self

from ..kernel.arithmetic.base import Unproven
from ..kernel.storages.quadratic import Quadratic, RecentGap
from ..numerics.linear import Matrix
from .section import Section
from .values import NotNegative, Square, Times

BESIDE = ("for_overshoot", "for_scaled_overshoot", "for_noise")


class ByRecentGap(Section):
    """In place of one P: one for each range between the `cuts`, in which the gap that has just ended may lie."""

    cuts: Times
    P: tuple[Square, ...]


def quadratic_storage(P: Matrix | None, recent: ByRecentGap | None) -> Quadratic | RecentGap:
    """From the two keys of a certificate for one mode, of which exactly one must be given."""
    if recent is None and P is not None:
        return Quadratic({None: P})
    if recent is not None and P is None:
        return RecentGap(recent.cuts, recent.P)
    raise Unproven("certificate.P is missing" if P is None else "P and by_recent_gap are both given", rounding=False)


class Proof(Section):
    """A certificate proves the rate. Where another suits a figure better, it stands beside it under `for_...`.

    `for_noise` backs the figures that do not depend on the rate, and is checked at its own `decay_rate`.
    """

    NORMS: ClassVar[tuple[str, ...] | None] = None  # the keys that prove the decay; None if all do

    for_overshoot: Self | None = None
    for_scaled_overshoot: Self | None = None
    for_noise: Self | None = None
    decay_rate: NotNegative | None = None

    def with_norms(self, other: Self) -> Self:
        """A copy that proves the decay as `other` does."""
        return other if self.NORMS is None else self.model_copy(update={key: getattr(other, key) for key in self.NORMS})

    def norms(self) -> Self:
        """Only what proves the decay."""
        return self if self.NORMS is None else type(self).model_construct().with_norms(self)
