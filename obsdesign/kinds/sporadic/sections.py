"""The sections of a sporadic spec."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ...model.disturbances import SignalBounds as SignalBounds
from ...model.disturbances import Tolerance
from ...model.disturbances import spread as spread
from ...model.losses import Losses
from ...model.section import Invalid, Named, Section, expect_shape, numbered
from ...model.spec import (
    Formulas,
    Goal,
    Scenario,
    StatePlant,
    Timing,
    or_zeros,
    with_dropouts,
)
from ...model.values import (
    Columns,
    Covariance,
    Keyword,
    Limits,
    Names,
    Positive,
    PositiveTime,
    ProcessCovariance,
    Rows,
    Time,
)
from ...numerics.linear import Matrix
from ...simulation.clocks import ClockModel

SENSOR_KEYS = ("C", "D", "outputs", "wraps")  # of the plant, unless the spec has `sensors`
_LEAST_CORRELATION = 1e-7  # a correlation matrix with a smaller eigenvalue counts as singular


class Plant(StatePlant):
    """x' = A x + B u + G w and y = C x + D u. With `dt` it moves in steps, x(k+1) = A x(k) + B u(k) + G w(k)."""

    NOT_FROM_FILES: ClassVar[tuple[str, ...]] = ("G", "tolerance", "wraps")

    dt: PositiveTime | None = None
    G: Columns | None = None
    tolerance: Tolerance | None = None
    C: Rows | None = None
    B: Columns | None = None
    D: Rows | None = None
    outputs: Names | None = None
    inputs: Names | None = None
    wraps: Named[Positive] | None = None

    @model_validator(mode="after")
    def _shapes(self) -> Self:
        expect_shape("C", self.C, None, (len(self.A), "state"))
        expect_shape("B", self.B, (len(self.A), "state"), None)
        expect_shape("G", self.G, (len(self.A), "state"), None)
        return self

    # The rest describes the plant with its own C. `Sporadic` has the same for any sensors.

    @property
    def input_count(self) -> int:
        return next((M.shape[1] for M in (self.B, self.D) if M is not None), 0)

    @property
    def input_matrices(self) -> tuple[Matrix, Matrix]:
        return or_zeros(self.B, len(self.A), self.input_count), or_zeros(
            self.D, len(self.output_names), self.input_count
        )

    @property
    def output_names(self) -> tuple[str, ...]:
        return numbered(self.outputs, "y", 0 if self.C is None else len(self.C))

    @property
    def input_names(self) -> tuple[str, ...]:
        return numbered(self.inputs, "u", self.input_count)


class DelayedTiming(Timing):
    """`usual_gap` guides a design, and has no bearing on what is proven."""

    max_delay: Time = 0.0
    usual_gap: PositiveTime | None = None
    losses: Losses | None = None

    @property
    def gaps(self) -> list[tuple[float, float]]:
        return with_dropouts(self.interval, self.losses.at_most if self.losses else self.max_dropouts)

    @model_validator(mode="after")
    def _usual_is_allowed(self) -> Self:
        if self.losses and self.max_dropouts:
            raise Invalid("losses", "is given beside max_dropouts. Keep one; at_most also bounds the losses in a row")
        if self.usual_gap is not None and not self.interval[0] <= self.usual_gap <= self.longest:
            raise Invalid("usual_gap", f"is {self.usual_gap:g}, outside the interval. Correct one of the two")
        return self

    def up_to(self, longest: float) -> Self:
        usual = self.usual_gap and min(self.usual_gap, longest)
        return self.parse(dict(self) | {"interval": (self.interval[0], longest), "usual_gap": usual})


class ClockedTiming(DelayedTiming):
    """When samples come. With the observer's `clock`, the guarantee covers any offset and a drift either way."""

    clock: ClockModel | None = None


class Sensor(DelayedTiming):
    """What one sensor measures, how well, and when. `outputs` are its columns in a log.

    `wraps` gives the period of each output that is an angle, and `bound` the largest error of each.
    """

    C: Rows
    D: Rows | None = None
    outputs: Names | None = None
    noise: Covariance | None = None
    bound: Limits | None = None
    wraps: Named[Positive] | None = None


def sized(M: Matrix | None, size: int) -> Matrix:
    """A single number stands for that number times the identity."""
    return np.zeros((size, size)) if M is None else M * np.eye(size) if M.size == 1 else M


def is_singular(covariance: Matrix) -> bool:
    sizes = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    return bool(np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))[0] < _LEAST_CORRELATION)


class NoiseLevels(Section):
    """`initial` is the covariance of the first error."""

    process: ProcessCovariance
    measurement: Covariance | None = None
    initial: Covariance | None = None

    def matrices(self, plant: Plant) -> tuple[Matrix, Matrix]:
        return sized(self.process, len(plant.A)), sized(self.measurement, 0 if plant.C is None else len(plant.C))


class SporadicGoal(Goal):
    """For some states, the largest acceptable standard deviation of the error, or the largest `peak`."""

    std: Named[Positive] | None = None
    peak: Named[Positive] | None = None


class SporadicScenario(Scenario):
    input: Formulas | None = None
    delay: Time | None = None
    observers: tuple[Annotated[Literal["compensating", "undelayed", "naive", "discarding"], Keyword], ...] | None = None
    clock: ClockModel | None = None
    noise: bool | None = None
    lyapunov: bool | None = None
