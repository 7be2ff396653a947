"""What the certificates of all kinds have in common."""

from __future__ import annotations

from typing import ClassVar, Self

from .section import Section
from .values import NotNegative

BESIDE = ("for_overshoot", "for_scaled_overshoot", "for_noise")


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
