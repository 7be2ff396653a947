"""x' = F x + u_c with the output Hc x during flows; x⁺ = J x + u_d with the output Hd x at known jumps."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...model.schedule import GainStep, Range, StepCount, check_steps, ranges
from ...model.section import Invalid, Section, expect_length, expect_shape, numbered
from ...model.spec import Formulas, Goal, Relaxation, Scenario, Spec, or_zeros, signal
from ...model.values import Columns, Keyword, Names, NotNegative, OpenInterval, Positive, Rows, Square
from ...numerics.linear import Matrix, Vector
from ...numerics.scaling import state_scales

Method = Annotated[Literal["flow-jump", "decomposition", "kalman", "kkl"], Keyword]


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


_KEYS = {
    "flow-jump": ((), ("Lc", "Ld")),
    "decomposition": ((), ("D_o", "D_no", "forgetting", "P0", "Rc", "K_no", "L_d_no")),
    "kalman": (("forgetting", "gamma"), ("P0", "Rc", "Rd")),
    "kkl": (("gamma", "A"), ("D_o", "D_no", "forgetting", "P0", "Rc", "B_d", "B_o", "T0")),
}


class Gains(Section):
    """The parameters of one method. Absent gains are zero; absent weights (P0, Rc, Rd) are identities."""

    method: Method | None = None
    Lc: Columns | None = None
    Ld: Columns | None = None
    D_o: Columns | None = None
    D_no: Columns | None = None
    forgetting: NotNegative | None = Field(default=None, alias="lambda")
    gamma: Positive | None = None
    P0: Square | None = None
    Rc: Square | None = None
    Rd: Square | None = None
    K_no: Rows | None = None
    L_d_no: tuple[GainStep, ...] | None = None
    A: Square | None = None
    B_d: Columns | None = None
    B_o: Columns | None = None
    T0: Columns | None = None

    def jump_gains(self, rows: int, columns: int) -> list[tuple[Range, Matrix]]:
        return ranges(self.L_d_no) if self.L_d_no else [((-math.inf, math.inf), np.zeros((rows, columns)))]


class Certificate(Section):
    """P for the gap map. `kalman` and `kkl` have none: they are checked on samples."""

    P: Square | None = None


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
    gain_steps: StepCount | None = None
    gains: Gains | None = None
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

    def method_of(self, gains: Gains) -> str:
        return gains.method or self.method or "flow-jump"

    def formula_names(self) -> tuple[str, ...]:
        return (*self.plant.state_names, *self.plant.flow_output_names)

    @model_validator(mode="after")
    def _fits_the_plant(self) -> Self:
        n = len(self.plant.F)
        if math.isinf(self.timing.interval[1]) and self.method not in (None, "flow-jump"):
            raise Invalid("method", f"is {self.method}, which needs a longest flow. Give one, or use flow-jump")
        if self.simulation:
            self.simulation.check_size(n)
            for key, count, noun in (("input", n, "state"), ("jump_input", n, "state"), ("guard", 1, "guard")):
                expect_length(("simulation", key), getattr(self.simulation, key), count, noun)
                signal(("simulation", key), getattr(self.simulation, key) or (), self.formula_names())
        if self.gains:
            self._check_keys(self.gains)
            self._check_shapes(self.gains)
        return self

    def _check_keys(self, gains: Gains) -> None:
        method = self.method_of(gains)
        if self.method not in (None, method):
            raise Invalid("gains.method", f"is {method}, but method is {self.method}. Make them agree")
        if math.isinf(self.timing.interval[1]) and method != "flow-jump":
            raise Invalid("gains.method", f"is {method}, which needs a longest flow. Give one, or use flow-jump")
        needed, optional = _KEYS[method]
        for key, value in gains:
            shown = "lambda" if key == "forgetting" else key
            if value is None and key in needed:
                raise Invalid(("gains", shown), f"is missing, and the method {method} needs it. Add it")
            if value is not None and key not in (*needed, *optional, "method"):
                raise Invalid(("gains", shown), f"is no parameter of the method {method}. Drop it, or set `method`")
        if method == "kalman" and (gains.gamma or 1.0) > 1:
            raise Invalid("gains.gamma", f"is {gains.gamma:g}, but a forgetting factor is at most 1. Lower it")
        for key in ("P0", "Rc", "Rd"):
            if (M := getattr(gains, key)) is not None and not _positive_definite(M):
                raise Invalid(("gains", key), "must be symmetric and positive definite")

    def _check_shapes(self, gains: Gains) -> None:
        from .analysis import bases

        states = (len(self.plant.F), "state")
        flow, jump = (len(self.plant.flow_output), "flow output"), (len(self.plant.jump_output), "jump output")
        shapes = {
            "Lc": (states, flow),
            "Ld": (states, jump),
            "Rc": (flow, flow),
            "Rd": (jump, jump),
            "P0": (states, states),
        }
        if self.method_of(gains) in ("decomposition", "kkl"):
            for key in ("D_o", "D_no"):
                expect_shape(("gains", key), getattr(gains, key), states, None)
            D_o, D_no = bases(self, gains)
            both = np.hstack([D_o, D_no]) / self.scales[:, None]
            if both.shape[1] != states[0] or not np.linalg.cond(both / (np.abs(both).max(axis=0) + 1e-300)) < 1e12:
                raise Invalid("gains", "needs D_o and D_no whose columns together are a basis. Mend them, or drop both")
            seen, unseen = (D_o.shape[1], "state that flows reveal"), (D_no.shape[1], "state that flows hide")
            filters = (0 if gains.A is None else len(gains.A), "filter state")
            shapes |= {"P0": (seen, seen), "K_no": (unseen, seen), "T0": (filters, unseen)}
            shapes |= {"B_d": (filters, jump), "B_o": (filters, seen)}
            if gains.A is not None and filters[0] < unseen[0]:
                raise Invalid("gains.A", f"is smaller than the {unseen[0]} states that flows hide. Enlarge the filter")
            if gains.L_d_no is not None:
                check_steps(("gains", "L_d_no"), gains.L_d_no, unseen, jump)
        for key, shape in shapes.items():
            expect_shape(("gains", key), getattr(gains, key), *shape)


def _positive_definite(M: Matrix) -> bool:
    if not np.array_equal(M, M.T) or (np.diag(M) <= 0).any():
        return False
    return bool(np.linalg.eigvalsh(M / np.sqrt(np.outer(np.diag(M), np.diag(M))))[0] > 1e-15)
