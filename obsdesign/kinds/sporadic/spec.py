"""x' = A x + B u, with y = C x + D u sampled at irregular times."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from ...model.outcome import Guarantee
from ...model.schedule import GainStep, Range, check_steps, ranges
from ...model.section import Invalid, Section, expect_length, expect_shape, numbered
from ...model.spec import Formulas, Goal, Relaxation, Scenario, Spec, StatePlant, Timing, or_zeros, signal
from ...model.values import Columns, Count, Keyword, Names, NotNegative, Rows, Square, Time
from ...numerics.linear import Matrix
from ...simulation.clocks import ClockModel


class Plant(StatePlant):
    C: Rows
    B: Columns | None = None
    D: Rows | None = None
    outputs: Names | None = None
    inputs: Names | None = None

    @model_validator(mode="after")
    def _shapes(self) -> Self:
        states, outputs = (len(self.A), "state"), (len(self.C), "output")
        expect_shape("C", self.C, None, states)
        expect_shape("B", self.B, states, None)
        expect_shape("D", self.D, outputs, (self.input_count, "input"))
        expect_length("outputs", self.outputs, *outputs)
        expect_length("inputs", self.inputs, self.input_count, "input")
        if shared := set(self.output_names) & set(self.input_names):
            raise Invalid("inputs", f"has `{min(shared)}`, which is also an output. Give each its own name")
        return self

    @property
    def input_count(self) -> int:
        return next((M.shape[1] for M in (self.B, self.D) if M is not None), 0)

    @property
    def input_matrices(self) -> tuple[Matrix, Matrix]:
        return or_zeros(self.B, len(self.A), self.input_count), or_zeros(self.D, len(self.C), self.input_count)

    @property
    def output_names(self) -> tuple[str, ...]:
        return numbered(self.outputs, "y", len(self.C))

    @property
    def input_names(self) -> tuple[str, ...]:
        return numbered(self.inputs, "u", self.input_count)


class DelayedTiming(Timing):
    max_delay: Time = 0.0


class NoiseLevels(Section):
    """A single number stands for that number times the identity."""

    process: Square
    measurement: Square

    def matrices(self, plant: Plant) -> tuple[Matrix, Matrix]:
        W, R = self.process, self.measurement
        return W * np.eye(len(plant.A)) if W.size == 1 else W, R * np.eye(len(plant.C)) if R.size == 1 else R

    @model_validator(mode="after")
    def _covariances(self) -> Self:
        for key, M in self:
            sizes = np.sqrt(np.where(np.diag(M) > 0, np.diag(M), 1.0))
            unit = M / np.outer(sizes, sizes)
            if np.abs(unit - unit.T).max() > 1e-9 or np.linalg.eigvalsh(unit)[0] < -1e-9 or np.diag(M).min() < 0:
                raise Invalid(key, "is not a covariance. Make it symmetric and positive semidefinite")
        return self


class Gains(Section):
    L: Columns | None = None
    by_gap: tuple[GainStep, ...] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.L is None) == (self.by_gap is None):
            raise ValueError("needs either L or by_gap. Give one of them")
        return self

    @property
    def ranges(self) -> list[tuple[Range, Matrix]]:
        return ranges(self.by_gap or ()) if self.L is None else [((-math.inf, math.inf), self.L)]


class Certificate(Section):
    """exp(2αv) M(v)ᵀ P M(v) ≺ P. With `bounds_covariance`, P⁻¹ is also meant to bound the error covariance."""

    P: Square
    bounds_covariance: bool | None = None


class SporadicGuarantee(Guarantee):
    error_variance: NotNegative | None = None


class SporadicScenario(Scenario):
    input: Formulas | None = None
    delay: Time | None = None
    observers: tuple[Annotated[Literal["compensating", "undelayed", "naive", "discarding"], Keyword], ...] | None = None
    clock: ClockModel | None = None
    noise: bool | None = None


class Sporadic(Spec):
    """A linear plant sampled at irregular times, with late and lost messages."""

    kind: Annotated[Literal["sporadic"], Keyword] = "sporadic"
    plant: Plant
    timing: DelayedTiming
    goal: Goal = Goal()
    noise: NoiseLevels | None = None
    relaxation: Relaxation = "adaptive"
    gain_steps: Count | None = None
    gains: Gains | None = None
    simulation: SporadicScenario | None = None

    @property
    def default_rate(self) -> float:
        return 0.0 if self.noise else super().default_rate

    @model_validator(mode="after")
    def _fits_the_plant(self) -> Self:
        states, outputs = (len(self.plant.A), "state"), (len(self.plant.C), "output")
        if self.noise:
            W, R = self.noise.matrices(self.plant)
            expect_shape("noise.process", W, states, states)
            expect_shape("noise.measurement", R, outputs, outputs)
        if self.gain_steps is not None and not 1 <= self.gain_steps <= 64:
            raise Invalid("gain_steps", f"is {self.gain_steps}, but must be from 1 to 64")
        if self.gains:
            expect_shape("gains.L", self.gains.L, states, outputs)
            if self.gains.by_gap is not None:
                check_steps(("gains", "by_gap"), self.gains.by_gap, states, outputs)
        if self.simulation:
            self.simulation.check_size(states[0])
            expect_length("simulation.input", self.simulation.input, self.plant.input_count, "input")
            signal(("simulation", "input"), self.simulation.input or (), ())
        return self
