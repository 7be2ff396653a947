"""What a sporadic gain file holds beside its spec: gains, certificate and guarantee."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from ...model.bounds import Bound
from ...model.outcome import Guarantee
from ...model.schedule import GainStep, OutageStep, Range, ranges, with_outages
from ...model.section import (
    FrozenDict,
    Invalid,
    Named,
    Section,
)
from ...model.values import (
    Covariance,
    NotNegative,
    Positive,
    Square,
    Time,
    matrix,
    name,
)
from ...numerics.linear import Matrix, rounded

ONLY_SENSOR = "sample"  # the name of the sensor that plant.C and timing describe
STD_HEADROOM = 1.002  # another machine's bound may differ by the tolerance of its cells
MISSING = "is missing. Add it; `obsdesign init` prints a complete spec"


def _gain(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return matrix(value, flat_is_column=True)
    gains = {}
    for key, L in value.items():
        try:
            gains[name(key)] = matrix(L, flat_is_column=True)
        except ValueError as error:
            raise Invalid((str(key),), str(error)) from None
    return FrozenDict(gains)


Gain = Annotated[
    Any,
    PlainValidator(_gain),
    PlainSerializer(lambda L: {key: M.tolist() for key, M in L.items()} if isinstance(L, Mapping) else L.tolist()),
    WithJsonSchema({"type": ["array", "number", "string", "object"]}),
]


class Gains(Section):
    """`L` is one matrix, or one for each sensor. A sample within `holdoff` of the last one used is ignored.

    `recovery` holds each sensor's gains for gaps beyond the spec. The Kalman filter has only `P0`,
    the covariance that it starts from.
    """

    L: Gain = None
    by_gap: tuple[GainStep, ...] | None = None
    holdoff: Named[Time] | None = None
    recovery: Named[tuple[OutageStep, ...]] | None = None
    P0: Covariance | None = None

    @property
    def ranges(self) -> list[tuple[Range, Matrix]]:
        return self.of(ONLY_SENSOR)

    def of(self, sensor: str, longest: float = math.inf) -> list[tuple[Range, Matrix]]:
        """A sensor's gains, each with the gaps after which it is used. They are right for gaps up to `longest`."""
        L = self.L[sensor] if isinstance(self.L, Mapping) else self.L
        own = ranges(self.by_gap or ()) if L is None else [((-math.inf, math.inf), L)]
        return with_outages(own, [step for step in (self.recovery or {}).get(sensor, ()) if step.above <= longest])


class Certificate(Section):
    """exp(2αv) M(v)ᵀ P M(v) ≺ P. With `bounds_covariance`, P⁻¹ is also meant to bound the error covariance.

    With `sensors` or a holdoff, `decay` takes the place of P. `std` bounds the standard deviations.
    """

    P: Square | None = None
    bounds_covariance: bool | None = None
    decay: tuple[Bound, ...] | None = None
    std: tuple[Bound, ...] | None = None


class SporadicGuarantee(Guarantee):
    """`std` bounds the standard deviation of each state's error at all times. The Kalman filter owes no rate."""

    decay_rate: NotNegative | None = None  # type: ignore[assignment]
    overshoot: Positive | None = None  # type: ignore[assignment]
    error_variance: NotNegative | None = None
    std: Named[NotNegative] | None = None

    @model_validator(mode="after")
    def _claims_something(self) -> Self:
        for key in ("decay_rate", "overshoot"):
            if getattr(self, key) is None and (not self.std or self.decay_rate is not None or self.overshoot):
                raise Invalid(key, MISSING)
        return self

    def figures(self) -> dict[str, float]:
        return super().figures() | {f"std.{state}": value for state, value in (self.std or {}).items()}

    def published(self) -> Self:
        std = self.std and FrozenDict({key: rounded(x * STD_HEADROOM, 4, up=True) for key, x in self.std.items()})
        return super().published().model_copy(update={"std": std})
