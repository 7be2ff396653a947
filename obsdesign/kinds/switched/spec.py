"""A plant with one linear model per mode, where the mode is not measured."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ... import limits
from ...model.certificate import Proof
from ...model.outcome import Guarantee
from ...model.section import Invalid, Named, Section, expect_known, expect_length, expect_shape, numbered
from ...model.spec import Axis, Formulas, Goal, Scenario, Spec, or_zeros, signal, system_matrices
from ...model.values import (
    Columns,
    Count,
    Keyword,
    Name,
    Names,
    NotNegative,
    Positive,
    PositiveTime,
    Rows,
    Square,
    Time,
)
from ...numerics.linear import Matrix, Vector, rounded, spectral_radius
from ...numerics.scaling import state_scales


class Mode(Section):
    A: Square
    B: Columns | None = None
    C: Rows

    @classmethod
    def adapt(cls, data: Any) -> Any:
        if (matrices := system_matrices(data)) is None:
            return data
        if np.any(matrices.get("D", 0)):
            raise ValueError("has a direct feedthrough D. Subtract D u from the output first")
        return {key: matrices[key] for key in "ABC" if key in matrices}


class Transition(Section):
    """With no `output` and no measured `input` it is silent. A simulation takes it when `guard` rises through 0."""

    source: Name = Field(alias="from")
    to: Name
    output: Name | None = None
    input: Name | None = None
    guard: Formulas | None = None


class Dwell(Section):
    min_dwell: Time = 0.0


class Detection(Section):
    """Each switch is found within `delay`. Bounds are on Euclidean norms; `error_bound` is the M₀ required.

    `residual_bound` is Z₀, the error of a residual generator at a switch; twice `state_bound` if absent.
    """

    delay: PositiveTime | None = None
    threshold: Positive | None = None
    state_bound: Positive
    input_bound: NotNegative | None = None
    residual_bound: Positive | None = None
    error_bound: Positive | None = None
    signatures: Names | None = None

    @model_validator(mode="after")
    def _delay_or_bound(self) -> Self:
        if self.delay is None and self.error_bound is None:
            raise Invalid("delay", "is missing. Give it, or give error_bound to have the delay computed")
        return self

    @property
    def Z0(self) -> float:
        return self.residual_bound or 2 * self.state_bound


class Location(Section):
    """A state of the location observer: the modes the plant may be in, and the next state for each event."""

    modes: Names
    next: Named[Count] = {}  # noqa: RUF012


class Gains(Section):
    """`signatures` holds the gain of each residual generator. It, `delay` and `automaton` are computed if absent."""

    L: Named[Columns]
    delay: PositiveTime | None = None
    signatures: Named[Columns] | None = None
    automaton: tuple[Location, ...] | None = None


class Settling(Section):
    """He(P H) + 2·decay_rate·P ≺ 0 for a residual generator."""

    P: Square
    decay_rate: Positive


class Certificate(Proof):
    """One P for all modes, or one for each in `P_of`."""

    NORMS: ClassVar[tuple[str, ...]] = ("P", "P_of")

    P: Square | None = None
    P_of: Named[Square] | None = None
    signatures: Named[Settling] | None = None


class SwitchedGuarantee(Guarantee):
    """`error_bound` is M₀, which adds to the envelope. `largest_delay` still keeps M₀ within what the spec requires."""

    LOWER_BOUNDS: ClassVar[tuple[str, ...]] = ("decay_rate", "largest_delay")

    events_until_known: Count
    error_bound: NotNegative | None = None
    largest_delay: NotNegative | None = None

    def published(self) -> Self:
        delay = self.largest_delay and rounded(self.largest_delay * 0.99, 3, up=False)
        return super().published().model_copy(update={"largest_delay": delay})

    def shortfall(self, claimed: Guarantee) -> str | None:
        if self.error_bound and "error_bound" not in claimed.figures():
            return f"the file leaves out error_bound, but its certificate only gives {self.error_bound:.6g}"
        return super().shortfall(claimed)


class Switch(Section):
    at: PositiveTime
    to: Name


class SwitchedScenario(Scenario):
    """Switches come from `switches`, else from the transitions' guards, else at random."""

    initial_mode: Name | None = None
    input: Formulas | None = None
    switches: tuple[Switch, ...] | None = None


class Switched(Spec):
    """Estimate the mode and the state of a switching plant."""

    kind: Annotated[Literal["switched"], Keyword] = "switched"
    modes: Named[Mode]
    transitions: tuple[Transition, ...] = ()
    states: Names | None = None
    outputs: Names | None = None
    inputs: Names | None = None
    input_labels_measured: bool = True
    timing: Dwell = Dwell()
    detection: Detection | None = None
    goal: Goal = Goal()
    gains: Gains | None = None
    simulation: SwitchedScenario | None = None

    @classmethod
    def adapt(cls, data: Any) -> Any:
        """Modes that are python-control systems lend their names to the states, outputs and inputs."""
        modes = data.get("modes") if isinstance(data, dict) else None
        first = next(iter(modes.values()), None) if isinstance(modes, dict) else None
        labels = {f"{key}s": getattr(first, f"{key}_labels", None) for key in ("state", "output", "input")}
        return {key: names for key, names in labels.items() if names} | data if first is not None else data

    @cached_property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of states, outputs and inputs."""
        first = next(iter(self.modes.values()))
        return len(first.A), len(first.C), next((m.B.shape[1] for m in self.modes.values() if m.B is not None), 0)

    def delay(self, gains: Gains | None) -> float | None:
        """Δ: 0 with no `detection`, else the spec's, else that of the gains; None if it is still open."""
        return (self.detection.delay or (gains.delay if gains else None)) if self.detection else 0.0

    def B(self, mode: str) -> Matrix:
        return or_zeros(self.modes[mode].B, *self.sizes[::2])

    @property
    def state_names(self) -> tuple[str, ...]:
        return numbered(self.states, "x", self.sizes[0] if self.modes else 0)

    @property
    def channels(self) -> tuple[str, ...]:
        return (*numbered(self.outputs, "y", self.sizes[1]), *numbered(self.inputs, "u", self.sizes[2]), "event")

    @property
    def switches(self) -> list[tuple[str, str]]:
        """The changes of mode that can happen."""
        return list(dict.fromkeys((arc.source, arc.to) for arc in self.transitions if arc.source != arc.to))

    @cached_property
    def time_scale(self) -> float:
        """The dwell time, or the plant's own time constant if that is longer."""
        speed = max(spectral_radius(mode.A) for mode in self.modes.values())
        slight = 1e-4 * max(float(np.abs(mode.A).max()) for mode in self.modes.values())
        return max(self.timing.min_dwell, 1 / speed if speed > slight else 0.0) or 1.0

    @property
    def limit_axis(self) -> Axis:
        return Axis("shortest dwell", self.timing.min_dwell or self.time_scale, math.inf, rising=False, hardest=0.0)

    def at_limit(self, value: float, sensor: str | None = None) -> Self:
        return self.replace(min_dwell=value)

    @property
    def scales(self) -> Vector:
        A, C = (np.max([np.abs(getattr(mode, key)) for mode in self.modes.values()], axis=0) for key in "AC")
        return state_scales(A, C, self.time_scale)

    @model_validator(mode="after")
    def _modes_fit(self) -> Self:
        if not 0 < len(self.modes) <= limits.MODES or len(self.transitions) > limits.TRANSITIONS:
            raise Invalid(
                "modes", f"must hold 1 to {limits.MODES} modes, with at most {limits.TRANSITIONS} transitions"
            )
        states, outputs, inputs = zip(self.sizes, ("state", "output", "input"), strict=True)
        for name, mode in self.modes.items():
            if len(mode.A) != states[0]:
                raise Invalid(
                    ("modes", name, "A"),
                    f"has {len(mode.A)} states, but the first mode has {states[0]}. All modes need the same",
                )
            expect_shape(("modes", name, "B"), mode.B, states, inputs)
            expect_shape(("modes", name, "C"), mode.C, outputs, states)
        for key, size in (("states", states), ("outputs", outputs), ("inputs", inputs)):
            expect_length(key, getattr(self, key), *size)
        if len(set(self.channels)) < len(self.channels):
            raise Invalid("outputs", "and inputs need names of their own, and none may be `event`")
        commanded = any(arc.input for arc in self.transitions)
        for k, arc in enumerate(self.transitions):
            if commanded and "/" in (arc.output or ""):
                raise Invalid(("transitions", k, "output"), "holds `/`, which joins output and input labels. Rename it")
            expect_known(("transitions", k, "from"), arc.source, self.modes, "mode")
            expect_known(("transitions", k, "to"), arc.to, self.modes, "mode")
            expect_length(("transitions", k, "guard"), arc.guard, 1, "guard")
            if arc.guard:
                signal(("transitions", k, "guard"), arc.guard, self.state_names)
        if self.detection:
            self._check_detection(self.detection)
        if self.simulation:
            self._check_scenario(self.simulation)
        if self.gains:
            self._check_gains(self.gains, states, outputs)
        return self

    def _check_detection(self, detection: Detection) -> None:
        for name in detection.signatures or ():
            expect_known(("detection", "signatures"), name, self.modes, "mode")
        if detection.signatures and detection.threshold is None:
            raise Invalid(
                "detection.threshold", "is missing, and signatures need it. Add the residual that counts as 0"
            )
        if self.sizes[2] and detection.input_bound is None:
            raise Invalid("detection.input_bound", "is missing, and the plant has inputs. Add a bound on |u|")

    def _check_scenario(self, scenario: SwitchedScenario) -> None:
        scenario.check_size(self.sizes[0])
        expect_length("simulation.input", scenario.input, self.sizes[2], "input")
        signal(("simulation", "input"), scenario.input or (), self.state_names)
        mode, time = scenario.initial_mode or next(iter(self.modes)), 0.0
        expect_known(("simulation", "initial_mode"), mode, self.modes, "mode")
        for k, switch in enumerate(scenario.switches or ()):
            if not any((arc.source, arc.to) == (mode, switch.to) for arc in self.transitions):
                raise Invalid(
                    ("simulation", "switches", k), f"goes from `{mode}` to `{switch.to}`, which no transition does"
                )
            if switch.at <= time:
                raise Invalid(("simulation", "switches", k), "is not later than the one before. List them in order")
            mode, time = switch.to, switch.at

    def _check_gains(self, gains: Gains, states: tuple[int, str], outputs: tuple[int, str]) -> None:
        for key in ("L", "signatures"):
            for name, L in (getattr(gains, key) or {}).items():
                expect_known(("gains", key, name), name, self.modes, "mode")
                expect_shape(("gains", key, name), L, states, outputs)
        if missing := [name for name in self.modes if name not in gains.L]:
            raise Invalid("gains.L", f"has no gain for the mode `{missing[0]}`. Give one for each mode")
        if (gains.signatures or gains.delay) and not (
            self.detection and (self.detection.threshold or not gains.signatures)
        ):
            raise Invalid("gains", "has signatures or a delay, which need `detection` and its threshold. Add them")
        for k, location in enumerate(gains.automaton or ()):
            for name in location.modes:
                expect_known(("gains", "automaton", k, "modes"), name, self.modes, "mode")
            if not location.modes or max(location.next.values(), default=0) >= len(gains.automaton or ()):
                raise Invalid(
                    ("gains", "automaton", k), "has no modes, or leads to a state that is not listed. Design again"
                )
