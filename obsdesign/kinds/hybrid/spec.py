"""x' = F x + u_c with the output Hc x during flows; x⁺ = J x + u_d with the output Hd x at known jumps."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from ...model.certificate import ByRecentGap, Proof
from ...model.schedule import StepCount, check_steps
from ...model.section import Invalid, Section, expect_length, expect_shape, numbered
from ...model.spec import Formulas, Goal, Relaxation, Scenario, Spec, or_zeros, signal
from ...model.values import Count, Keyword, Names, OpenInterval, Rows, Square, Times
from ...numerics.linear import Matrix, Vector
from ...numerics.observability import complement, unobservable_subspace
from ...numerics.scaling import state_scales
from .gains import DecompositionGains, FlowJumpGains, Gains, KalmanGains, KKLGains, Method, SplitGains, typed

SINGULAR = 1e12  # a condition number that leaves an inverse four digits: the matrix counts as singular


class Plant(Section):
    F: Square
    J: Square
    Hc: Rows | None = None
    Hd: Rows | None = None
    states: Names | None = None
    flow_outputs: Names | None = None
    jump_outputs: Names | None = None

    @model_validator(mode="after")
    def _shapes(self) -> Self:
        states = (len(self.F), "state")
        expect_shape("J", self.J, states, states)
        expect_length("states", self.states, *states)
        for key, names, H in (("Hc", "flow_outputs", self.flow_output), ("Hd", "jump_outputs", self.jump_output)):
            expect_shape(key, H, None, states)
            expect_length(names, getattr(self, names), len(H), "output")
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("has two outputs of one name, or one named `jump`. Give each its own name")
        return self

    @property
    def flow_output(self) -> Matrix:
        return or_zeros(self.Hc, 0, len(self.F))

    @property
    def jump_output(self) -> Matrix:
        return or_zeros(self.Hd, 0, len(self.F))

    @property
    def state_names(self) -> tuple[str, ...]:
        return numbered(self.states, "x", len(self.F))

    @property
    def flow_output_names(self) -> tuple[str, ...]:
        return numbered(self.flow_outputs, "yc", len(self.flow_output))

    @property
    def channels(self) -> tuple[str, ...]:
        """The columns of a log: y_c, y_d, the jump marker, u_c and u_d."""
        inputs = (f"{letter}.{name}" for letter in ("u_c", "u_d") for name in self.state_names)
        return (*self.flow_output_names, *numbered(self.jump_outputs, "yd", len(self.jump_output)), "jump", *inputs)


class FlowLengths(Section):
    """The longest may be `inf`."""

    interval: OpenInterval


class Information(Section):
    """Lower bounds on an information matrix, as polynomials in the timer on the pieces between `ages`.

    Each list in Z holds the Bernstein coefficients of one bound; neighbouring pieces share one. The first list is for
    the first flow. A jump from piece k hands over to the list `after[k]`.
    """

    ages: Times
    after: tuple[Count, ...]
    Z: tuple[tuple[Square, ...], ...]


class Certificate(Proof):
    """P for the gap map, `information` for `kalman`, `filter_norm` for `kkl`. Without, those two are only checked."""

    P: Square | None = None
    by_recent_gap: ByRecentGap | None = None
    information: Information | None = None
    filter_norm: Square | None = None


class HybridScenario(Scenario):
    """Formulas of t, the states and the flow outputs. The plant jumps when `guard` rises through 0."""

    input: Formulas | None = None
    jump_input: Formulas | None = None
    guard: Formulas | None = None


class Hybrid(Spec):
    """A plant that flows and jumps, at known times."""

    kind: Annotated[Literal["hybrid"], Keyword] = "hybrid"
    plant: Plant
    timing: FlowLengths
    goal: Goal = Goal()
    method: Method | None = None
    relaxation: Relaxation = "adaptive"
    lmi: Annotated[Literal["full", "reduced"], Keyword] | None = None
    gain_steps: StepCount | None = None
    gains: FlowJumpGains | DecompositionGains | KalmanGains | KKLGains | None = None
    simulation: HybridScenario | None = None

    @property
    def time_scale(self) -> float:
        """The longest flow; with none, the shortest or the plant's own time constant."""
        low, high = self.timing.interval
        if math.isfinite(high):
            return high
        return max(low, 1 / (float(np.abs(np.linalg.eigvals(self.plant.F)).max()) or math.inf)) or 1.0

    @property
    def sampled_interval(self) -> tuple[float, float]:
        """The flow lengths that searches and simulations use."""
        low, high = self.timing.interval
        return low, high if math.isfinite(high) else low + 3 * self.time_scale

    @property
    def scales(self) -> Vector:
        plant = self.plant
        links = np.abs(plant.F) * self.time_scale + np.abs(plant.J) * ~np.eye(len(plant.J), dtype=bool)
        scales = state_scales(links, np.vstack([plant.flow_output, plant.jump_output]), 1.0)
        return 2.0 ** np.round(np.log2(scales))

    def bases(self, gains: SplitGains | None = None) -> tuple[Matrix, Matrix]:
        """D_o and D_no: the gains' own, or else orthonormal in the user's coordinates."""
        n = len(self.plant.F)
        if gains is not None and (gains.D_o is not None or gains.D_no is not None):
            return or_zeros(gains.D_o, n, 0), or_zeros(gains.D_no, n, 0)
        hidden = unobservable_subspace(self.plant.F, self.plant.flow_output, self.time_scale, self.scales)
        return complement(hidden), hidden

    def formula_names(self) -> tuple[str, ...]:
        return (*self.plant.state_names, *self.plant.flow_output_names)

    @field_validator("gains", mode="before")
    @classmethod
    def _of_their_method(cls, data: Any, info: ValidationInfo) -> Gains:
        return typed(data, info.data.get("method"))

    @model_validator(mode="after")
    def _fits_the_plant(self) -> Self:
        n = len(self.plant.F)
        for key, method in (("method", self.method), ("gains.method", self.gains and self.gains.METHOD)):
            if math.isinf(self.timing.interval[1]) and method not in (None, "flow-jump"):
                raise Invalid(key, f"is {method}, which needs a longest flow. Give one, or use flow-jump")
        if self.lmi == "reduced" and self.method != "decomposition":
            raise Invalid("lmi", "is reduced, which only the method decomposition has. Set that method, or drop `lmi`")
        if self.simulation:
            self.simulation.check_size(n)
            for key, count, noun in (("input", n, "state"), ("jump_input", n, "state"), ("guard", 1, "guard")):
                expect_length(("simulation", key), getattr(self.simulation, key), count, noun)
                signal(("simulation", key), getattr(self.simulation, key) or (), self.formula_names())
        if self.gains:
            self._check_gains(self.gains)
        return self

    def _check_gains(self, gains: Gains) -> None:
        if isinstance(gains, KalmanGains) and gains.gamma > 1:
            raise Invalid("gains.gamma", f"is {gains.gamma:g}, but a forgetting factor is at most 1. Lower it")
        for key, M in gains:
            if key in ("P0", "Rc", "Rd", "weight_slope") and M is not None and not _positive_definite(M):
                raise Invalid(("gains", key), "must be symmetric and positive definite")
        states = (len(self.plant.F), "state")
        flow, jump = (len(self.plant.flow_output), "flow output"), (len(self.plant.jump_output), "jump output")
        shapes = {"Lc": (states, flow), "Ld": (states, jump)}
        shapes |= {"Rc": (flow, flow), "weight_slope": (flow, flow), "Rd": (jump, jump), "P0": (states, states)}
        if isinstance(gains, SplitGains):
            for key in ("D_o", "D_no"):
                expect_shape(("gains", key), getattr(gains, key), states, None)
            D_o, D_no = self.bases(gains)
            both = np.hstack([D_o, D_no]) / self.scales[:, None]
            if both.shape[1] != states[0] or not np.linalg.cond(both / (np.abs(both).max(axis=0) + 1e-300)) < SINGULAR:
                raise Invalid("gains", "needs D_o and D_no whose columns together are a basis. Mend them, or drop both")
            seen, unseen = (D_o.shape[1], "state that flows reveal"), (D_no.shape[1], "state that flows hide")
            shapes |= {"P0": (seen, seen), "K_no": (unseen, seen)}
        if isinstance(gains, DecompositionGains) and gains.L_d_no is not None:
            check_steps(("gains", "L_d_no"), gains.L_d_no, unseen, jump)
        if isinstance(gains, KKLGains):
            if len(gains.A) < unseen[0]:
                raise Invalid("gains.A", f"is smaller than the {unseen[0]} states that flows hide. Enlarge the filter")
            filters = (len(gains.A), "filter state")
            shapes |= {"T0": (filters, unseen), "B_d": (filters, jump), "B_o": (filters, seen)}
        for key, shape in shapes.items():
            expect_shape(("gains", key), getattr(gains, key), *shape)


def _positive_definite(M: Matrix) -> bool:
    if not np.array_equal(M, M.T) or (np.diag(M) <= 0).any():
        return False
    return bool(np.linalg.eigvalsh(M / np.sqrt(np.outer(np.diag(M), np.diag(M))))[0] > 1e-15)
