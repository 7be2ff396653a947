"""What a sporadic gain file holds beside its spec: gains, certificate and guarantee."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from ...kernel.rules import Range
from ...model.bounds import Bound, PeakBound
from ...model.certificate import ByRecentGap, Proof
from ...model.outcome import STD_HEADROOM as STD_HEADROOM
from ...model.outcome import GuaranteeByState
from ...model.schedule import GainStep, OutageStep, ranges, with_outages
from ...model.section import (
    FrozenDict,
    Invalid,
    Named,
    Section,
)
from ...model.values import (
    Covariance,
    Keyword,
    NotNegative,
    Positive,
    Square,
    Time,
    matrix,
    name,
    number,
)
from ...numerics.linear import Matrix

ONLY_SENSOR = "sample"  # the name of the sensor that plant.C and timing describe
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


def _pole(value: Any) -> list[complex]:
    """`-1±2j` stands for both."""
    if not isinstance(value, str):
        return [complex(value) if isinstance(value, complex) else number(value)]
    text = value.replace("+/-", "±").replace("+-", "±").replace(" ", "").replace("−", "-").replace("i", "j")
    if not text.endswith("j"):
        return [number(value)]
    try:
        return [complex(text.replace("±", sign)) for sign in ("+-" if "±" in text else "+")]
    except ValueError:
        raise ValueError(f"holds `{value:.40}`, which is no pole. Write it as -1+2j") from None


def _poles(value: Any) -> tuple[complex, ...]:
    listed = value.split(",") if isinstance(value, str) else np.ravel(np.array(value, dtype=object)).tolist()
    poles = [pole for entry in listed for pole in _pole(entry)]
    if not all(cmath.isfinite(pole) and pole.real < 0 for pole in poles):
        raise ValueError("holds a pole that does not decay. Poles are continuous: for a discrete z, write log(z)/gap")
    if Counter(poles) != Counter(pole.conjugate() for pole in poles):
        raise ValueError("holds a complex pole without its conjugate. Write both, or -1±2j")
    return tuple(poles)


Poles = Annotated[
    tuple[complex, ...],
    PlainValidator(_poles),
    PlainSerializer(lambda poles: [str(pole).strip("()") for pole in poles]),
    WithJsonSchema({"type": ["array", "number", "string"]}),
]


class Gains(Section):
    """`L` is one matrix, or one for each sensor. A sample within `holdoff` of the last one used is ignored.

    `recovery` holds each sensor's gains for gaps beyond the spec. The Kalman filter has only `P0`,
    the covariance that it starts from.
    `poles`, or the word `kalman`, stand for the L of that design at the nominal gap.
    """

    NOT_FROM_FILES: ClassVar[tuple[str, ...]] = ("poles", "design")

    L: Gain = None
    by_gap: tuple[GainStep, ...] | None = None
    holdoff: Named[Time] | None = None
    recovery: Named[tuple[OutageStep, ...]] | None = None
    P0: Covariance | None = None
    poles: Poles | None = None
    design: Annotated[Literal["kalman"], Keyword] | None = None

    @classmethod
    def adapt(cls, data: Any) -> Any:
        return {"design": data} if isinstance(data, str) else data

    @property
    def ranges(self) -> list[tuple[Range, Matrix]]:
        return self.of(ONLY_SENSOR)

    def of(self, sensor: str, longest: float = math.inf) -> list[tuple[Range, Matrix]]:
        """A sensor's gains, each with the gaps after which it is used. They are right for gaps up to `longest`."""
        L = self.L[sensor] if isinstance(self.L, Mapping) else self.L
        own = ranges(self.by_gap or ()) if L is None else [((-math.inf, math.inf), L)]
        return with_outages(own, [step for step in (self.recovery or {}).get(sensor, ()) if step.above <= longest])


class Late(Section):
    """The norm of the error while samples overtake a late one, in which it grows at no more than this rate."""

    P: Square
    growth: NotNegative


class Certificate(Proof):
    """exp(2αv) M(v)ᵀ P M(v) ≺ P. With `bounds_covariance`, P⁻¹ is also meant to bound the error covariance.

    With `sensors` or a holdoff, `decay` takes the place of P. `std` bounds the standard deviations,
    and `peak` the errors under bounded disturbances. `warm_up` is the Kalman filter's ladder of `kernel.warm_up`.
    """

    NORMS: ClassVar[tuple[str, ...]] = ("P", "bounds_covariance", "late", "by_recent_gap", "decay")

    P: Square | None = None
    bounds_covariance: bool | None = None
    late: Late | None = None
    by_recent_gap: ByRecentGap | None = None
    decay: tuple[Bound, ...] | None = None
    std: tuple[Bound, ...] | None = None
    peak: tuple[PeakBound, ...] | None = None
    warm_up: tuple[Bound, ...] | None = None


class SporadicGuarantee(GuaranteeByState):
    """`std` bounds the standard deviation of each state's error at all times, and `peak` its size under `bounds`.

    From the time `warm_up` on, `std` holds to within 10% after a first error with the covariance noise.initial.
    No decay rate is certified for the Kalman filter.
    """

    decay_rate: NotNegative | None = None  # type: ignore[assignment]
    overshoot: Positive | None = None  # type: ignore[assignment]
    error_variance: NotNegative | None = None
    std: Named[NotNegative] | None = None
    peak: Named[NotNegative] | None = None
    warm_up: NotNegative | None = None

    def remarks(self) -> list[str]:
        if self.warm_up is None:
            return []
        return [
            f"from t = {self.warm_up:g} on, each standard deviation is within 10% of its bound, if the observer is "
            "given a first estimate whose error has the covariance noise.initial"
        ]

    @model_validator(mode="after")
    def _claims_something(self) -> Self:
        for key in ("decay_rate", "overshoot"):
            if getattr(self, key) is None and (not self.std or self.decay_rate is not None or self.overshoot):
                raise Invalid(key, MISSING)
        return self
