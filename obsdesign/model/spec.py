"""What the specs of all kinds have in common."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from .. import limits
from ..errors import InputError, KeyPath
from ..numerics.linear import Matrix, Vector
from .expressions import formula
from .section import Invalid, Named, Section, canonical_key, expect_known, expect_length, explain, numbered, suggestion
from .timebase import step_of, warn_of_open_timebase
from .values import Count, Interval, Keyword, Names, Numbers, Positive, PositiveTime, Square, number

Relaxation = Annotated[Literal["adaptive", "polytopic", "grid"], Keyword]


def _rate(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "fastest":
        return "fastest"
    try:
        rate = number(value)
    except ValueError as error:
        raise ValueError(f"{error}, or `fastest`") from None
    if rate < 0:
        raise ValueError(f"is {rate:g}, but a decay rate is positive: the error shrinks like exp(-rate t)")
    return rate


def _dropouts(count: int) -> int:
    if count > limits.DROPOUTS:
        raise ValueError(f"is above the limit of {limits.DROPOUTS}. Widen the interval instead")
    return count


def _formulas(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple | np.ndarray) else [value]))


Dropouts = Annotated[Count, AfterValidator(_dropouts)]
Rate = Annotated[float | Literal["fastest"], PlainValidator(_rate), WithJsonSchema({"type": ["number", "string"]})]
Formulas = Annotated[
    tuple[str, ...],
    PlainValidator(_formulas),
    PlainSerializer(list),
    WithJsonSchema({"type": ["array", "number", "string"]}),
]


class Goal(Section):
    """`scale` gives the size of error that counts as 1 in each state, for `scaled_overshoot`. It is 1 if left out."""

    decay_rate: Rate | None = None
    scale: Named[Positive] | None = None


class Timing(Section):
    interval: Interval
    max_dropouts: Dropouts = 0

    @property
    def gaps(self) -> list[tuple[float, float]]:
        return with_dropouts(self.interval, self.max_dropouts)

    @property
    def longest(self) -> float:
        return self.gaps[-1][1]


def scaled_interval(
    interval: tuple[float, float], least: float | Fraction, most: float | Fraction
) -> tuple[float, float]:
    """[least·low, most·high], rounded outwards."""
    low, high = Fraction(interval[0]) * Fraction(least), Fraction(interval[1]) * Fraction(most)
    return (
        float(low) if float(low) <= low else math.nextafter(float(low), 0.0),
        float(high) if float(high) >= high else math.nextafter(float(high), math.inf),
    )


def with_dropouts(interval: tuple[float, float], dropouts: int) -> list[tuple[float, float]]:
    """The gaps between delivered messages: a union of intervals, which need not touch."""
    gaps = [interval]
    for k in range(2, dropouts + 2):
        low, high = scaled_interval(interval, k, k)
        if low <= gaps[-1][1]:
            gaps[-1] = (gaps[-1][0], high)
        else:
            gaps.append((low, high))
    return gaps


def shared_gaps(timers: Iterable[Sequence[tuple[float, float]]]) -> list[tuple[float, float]]:
    """The gaps that every timer allows."""
    shared = [(0.0, math.inf)]
    for own in {tuple(gaps) for gaps in timers}:
        both = ((max(a[0], b[0]), min(a[1], b[1])) for a, b in itertools.product(shared, own))
        shared = sorted((low, high) for low, high in both if low <= high and high > 0)
    return shared


class Scenario(Section):
    """The `simulation` section: what `simulate` runs. It has no bearing on a verdict."""

    duration: PositiveTime | None = None
    initial_state: Numbers | None = None
    initial_estimate: Numbers | None = None

    def check_size(self, states: int) -> None:
        for key in ("initial_state", "initial_estimate"):
            expect_length(("simulation", key), getattr(self, key), states, "state")


def signal(key: KeyPath, texts: Sequence[str], names: Sequence[str]) -> Callable[[float, Vector], Vector]:
    """The formulas at `key` as one function of the time and of the values that `names` name."""
    variables = {"t": 0} | {name: i + 1 for i, name in enumerate(names)}
    try:
        functions = [formula(text, variables) for text in texts]
    except ValueError as error:
        raise Invalid(key, str(error)) from None

    def evaluate(time: float, values: Vector) -> Vector:
        arguments = [float(time), *np.asarray(values).tolist()]
        try:
            return np.array([function(arguments) for function in functions])
        except OverflowError:
            return np.full(len(functions), np.inf)
        except (ArithmeticError, ValueError):
            place = ".".join(map(str, key))
            raise InputError(f"{place} has no real value at t = {time:g}. Check the formula.", key=key) from None

    return evaluate


DISCRETE = "is a discrete-time system, which only the kind `sporadic` takes. Give the continuous-time model"
NO_STEP = "is a discrete-time system with no length for its step. Give it one, or write its matrices with plant.dt"


def system_matrices(system: Any, *, stepped: bool = False) -> dict[str, Any] | None:
    """A python-control or SciPy system, or a tuple (A, C) or (A, B, C, D), as the keys of a plant.

    With `stepped`, it may be discrete.
    """
    if isinstance(system, tuple) and len(system) in (2, 4):
        return dict(zip("AC" if len(system) == 2 else "ABCD", system, strict=True))
    if isinstance(system, Mapping | Section) or not hasattr(system, "dt"):
        return None
    if (dt := step_of(system)) and (dt is True or not stepped):
        raise ValueError(NO_STEP if stepped else DISCRETE)
    if not hasattr(system, "A") and hasattr(system, "to_ss"):
        try:
            system = system.to_ss()
        except (ValueError, TypeError, NotImplementedError) as error:
            raise ValueError(f"has no state-space form ({error}). Give a proper state-space model") from None
    if not hasattr(system, "A"):
        raise ValueError("is not a linear state-space system. Convert or linearise it first")
    if not np.size(system.A):
        raise ValueError("has no states, so there is nothing to estimate. Give a dynamic model")
    warn_of_open_timebase(system)
    plant = {key: getattr(system, key) for key in "ABCD" if np.size(getattr(system, key))}
    for key, labels in (("states", "state_labels"), ("outputs", "output_labels"), ("inputs", "input_labels")):
        if getattr(system, labels, None):
            plant[key] = list(getattr(system, labels))
    return plant | ({"dt": dt} if dt else {})


class StatePlant(Section):
    """x' = A x."""

    A: Square
    states: Names | None = None

    @classmethod
    def adapt(cls, data: Any) -> Any:
        if isinstance(data, np.ndarray):
            return {"A": data}
        if isinstance(data, str | Path):
            raise ValueError(
                "must hold keys such as A. A MAT, NPZ or JSON file can stand for them in a spec file, "
                "or in a spec given as a dict"
            )
        matrices = system_matrices(data, stepped="dt" in cls.model_fields)
        return data if matrices is None else {key: matrices[key] for key in matrices if key in cls.model_fields}

    @model_validator(mode="after")
    def _one_name_per_state(self) -> Self:
        expect_length("states", self.states, len(self.A), "state")
        return self

    @property
    def state_names(self) -> tuple[str, ...]:
        return numbered(self.states, "x", len(self.A))


def or_zeros(M: Matrix | None, rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns)) if M is None else M


@dataclass(frozen=True)
class Axis:
    """The quantity that `limit` varies. Larger values are harder, unless `rising` is false."""

    name: str
    start: float
    easiest: float
    rising: bool = True
    hardest: float | None = None  # a value beyond which there is nothing to find
    step: float | None = None  # only its multiples count


class Spec(Section):
    """A design problem. In Python, the keys of `timing` and `goal` may also be given directly."""

    SHORTCUTS: ClassVar[dict[str, str]] = {
        **dict.fromkeys(
            ("interval", "max_delay", "max_dropouts", "losses", "min_dwell", "clock_skew", "timer_error"), "timing"
        ),
        "decay_rate": "goal",
    }

    if TYPE_CHECKING:  # most kinds have these keys, and the defaults below rest on them
        kind: Any
        plant: Any
        timing: Any
        goal: Any
        gains: Any
        simulation: Any

    _source: Path | None = PrivateAttr(None)
    _origins: tuple[tuple[KeyPath, Path], ...] = PrivateAttr(())

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**self._nested(keys))
        except ValidationError as error:
            raise explain(error) from None

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # files do not go through the shortcuts

    @model_validator(mode="after")
    def _scales_name_states(self) -> Self:
        for state in self.goal.scale or ():
            expect_known(("goal", "scale", state), state, self.state_names, "state")
        if self.goal.scale and not self.owes_rate:
            raise Invalid("goal.scale", "is for the overshoot, which the Kalman filter does not owe. Leave it out")
        return self

    @classmethod
    def _nested(cls, keys: dict[str, Any]) -> dict[str, Any]:
        nested = {key: value for key, value in keys.items() if key not in cls.SHORTCUTS}
        for key in keys.keys() & cls.SHORTCUTS.keys():
            section = nested.get(cls.SHORTCUTS[key]) or {}
            section = section.as_dict() if isinstance(section, Section) else section
            nested[cls.SHORTCUTS[key]] = {**section, key: keys[key]}
        return nested

    @classmethod
    def hint(cls, given: str, keys: list[str]) -> str:
        section = cls.SHORTCUTS.get(canonical_key(given))
        if canonical_key(given) in ("bounds", "noise", "sensors", "gain_pattern"):
            return "this kind cannot honour it, as `sporadic` can. Leave it out."
        return f"indent it under `{section}:`." if section else suggestion(given, keys)

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, checked like a new spec."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return type(self)(**(fields | changes))

    def with_gains(self, gains: Section | Mapping[str, Any] | None) -> Self:
        """A copy with these gains, or none. Only they are parsed; then the spec's own checks see that they fit.

        The copy keeps the source and the cached properties, so none of those may depend on the gains.
        """
        copy = self.model_copy(update={"gains": None})
        try:
            if gains is not None:
                self.__pydantic_validator__.validate_assignment(copy, "gains", gains, context=type(self))
        except ValidationError as error:
            raise explain(error) from None
        return copy

    @property
    def source(self) -> Path | None:
        """The file this spec was read from."""
        return self._source

    @property
    def origins(self) -> Mapping[KeyPath, Path]:
        """The keys that were read from other files, and those files."""
        return dict(self._origins)

    def read_from(self, path: Path | None, origins: Mapping[KeyPath, Path] | None = None) -> Self:
        copy = self.model_copy()
        copy._source, copy._origins = path, tuple((origins or {}).items())
        return copy

    @property
    def required_rate(self) -> float:
        """The rate that a gain must reach; 0 where the spec requires none."""
        rate = self.goal.decay_rate
        return rate if isinstance(rate, float) else 0.0

    @property
    def time_scale(self) -> float:
        """The longest gap, or what stands in for it."""
        return self.timing.longest

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.plant.state_names

    @property
    def agent_names(self) -> tuple[str, ...]:
        return ()

    @property
    def has_own_timers(self) -> bool:
        """Whether each agent has its own."""
        return False

    @property
    def error_scales(self) -> Vector | None:
        """goal.scale for each entry of the error."""
        own = [self.goal.scale.get(state, 1.0) for state in self.state_names] if self.goal.scale else None
        return None if own is None else np.tile(own, len(self.agent_names) or 1)

    @property
    def default_rate(self) -> float:
        """What a design aims at where the spec requires no rate."""
        return 0.1 / self.time_scale

    @property
    def limit_axis(self) -> Axis:
        low, high = self.timing.interval
        return Axis("longest gap", high if math.isfinite(high) else self.time_scale, low)

    def limit_axis_of(self, sensor: str | None) -> Axis:
        if sensor is not None:
            raise InputError("--sensor needs a spec with `sensors`. Leave it out.")
        return self.limit_axis

    @property
    def max_delay(self) -> float:
        """How late a sample can arrive."""
        return 0.0

    @property
    def owes_rate(self) -> bool:
        """False for an observer that computes its own gains, and is judged by its accuracy alone."""
        return True

    def at_limit(self, value: float, sensor: str | None = None) -> Self:
        return self.replace(interval=(self.timing.interval[0], value))
