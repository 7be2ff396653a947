"""Verdicts and what stands behind them: guarantees and limits."""

from __future__ import annotations

import enum
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

from ..numerics.linear import rounded
from .assumptions import Assumed, implied
from .section import FrozenDict, Section
from .values import NotNegative, Positive

BY_STATE = ("std", "peak")  # the keys of a guarantee, and of a goal, that hold a figure for each state
STD_HEADROOM = 1.002  # another machine's bound may differ by the tolerance of its cells
_HEADROOM = 1.02  # another machine's bound may differ by the tolerance of its few peak searches


def require_statable(bounds: Iterable[float]) -> None:
    """Raises `OverflowError` if one of these bounds is too large to mean anything."""
    if not all(bound < 1e140 for bound in bounds):
        raise OverflowError("the bound on the error is too large to state")


class Verdict(enum.StrEnum):
    """`proven`, `checked`, `refuted` or `undecided`. It compares equal to that word."""

    PROVEN = "proven"
    CHECKED = "checked"
    REFUTED = "refuted"
    UNDECIDED = "undecided"

    @property
    def exit_code(self) -> int:
        return {Verdict.REFUTED: 1, Verdict.UNDECIDED: 3}.get(self, 0)


class Guarantee(Section):
    """|e(t)| ≤ overshoot · exp(−decay_rate · t) · |e(0)|, under `assumptions`.

    With goal.scale, `scaled_overshoot` is the same for the error with each state divided by its scale.
    Kinds add figures. Those in `LOWER_BOUNDS` promise at least their value, all others at most.
    """

    LOWER_BOUNDS: ClassVar[tuple[str, ...]] = ("decay_rate",)
    OF_RATE: ClassVar[tuple[str, ...]] = ("decay_rate", "overshoot", "scaled_overshoot")  # they grow with the rate
    OF_NOISE: ClassVar[tuple[str, ...]] = ("error_variance", "measurement_noise_gain", "communication_noise_gain")
    VERDICT: ClassVar[Verdict] = Verdict.PROVEN  # what the check that returned it amounts to

    decay_rate: NotNegative
    overshoot: Positive
    scaled_overshoot: Positive | None = None
    assumptions: tuple[str, ...] = ()

    @classmethod
    def of(cls, rate: float, overshoot: float, **more: Any) -> Self:
        """Raises `OverflowError` if a bound is too large to mean anything."""
        require_statable(x for x in (overshoot, *more.values()) if isinstance(x, float))
        return cls(decay_rate=rate, overshoot=overshoot, **more)

    @property
    def assumed(self) -> tuple[Assumed, ...]:
        """The assumptions as data."""
        return tuple(map(Assumed.read, self.assumptions))

    def figures(self) -> dict[str, float]:
        return {key: value for key, value in self if isinstance(value, float | int)}

    def remarks(self) -> list[str]:
        """What it claims beyond its figures, in words."""
        return []

    def published(self) -> Self:
        """Upper bounds with some headroom, in three digits."""
        bounds = {key: value for key, value in self if isinstance(value, float)}
        update = {key: rounded(x * _HEADROOM, 3, up=True) for key, x in bounds.items() if key not in self.LOWER_BOUNDS}
        return self.model_copy(update=update)

    def shortfall(self, claimed: Guarantee) -> str | None:
        """The first figure of `claimed` that this guarantee does not back."""
        own = self.figures()
        for assumption in self.assumptions:
            if not implied(assumption, claimed.assumptions):
                return f"the file leaves out an assumption of its guarantee: {assumption}"
        for key, value in claimed.figures().items():
            if key not in own or (own[key] < value if key in self.LOWER_BOUNDS else own[key] > value):
                backed = f"only {own[key]:.6g}" if key in own else "no such bound"
                return f"the file claims {key} {value:.6g}, but its certificate gives {backed}"
        return None


class GuaranteeByState(Guarantee):
    """One with keys of `BY_STATE`, whose figures are named like `peak.height`."""

    def figures(self) -> dict[str, float]:
        by_state = {f"{key}.{state}": x for key in BY_STATE for state, x in (getattr(self, key, None) or {}).items()}
        return super().figures() | by_state

    def published(self) -> Self:
        def with_headroom(figures: Mapping[str, float] | None) -> Any:
            return figures and FrozenDict({key: rounded(x * STD_HEADROOM, 4, up=True) for key, x in figures.items()})

        return (
            super()
            .published()
            .model_copy(update={key: with_headroom(getattr(self, key)) for key in BY_STATE if hasattr(self, key)})
        )


class Sampled(Guarantee):
    """What held on samples. It is no proof."""

    VERDICT: ClassVar[Verdict] = Verdict.CHECKED


class Limit(Section):
    """The hardest value of `quantity` that is proven and the easiest that is refuted."""

    quantity: str
    proven: float | None = None
    refuted: float | None = None
    published: dict[str, Any] | None = None

    def as_dict(self) -> dict[str, Any]:
        return super().as_dict() | {"proven": self.proven, "refuted": self.refuted}
