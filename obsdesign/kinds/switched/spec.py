"""A plant with one linear model per mode, where the mode may change at any transition."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from ... import limits
from ...kernel.arithmetic.scalars import length, upper
from ...model.assumptions import Assumption
from ...model.certificate import Proof
from ...model.outcome import Guarantee
from ...model.section import Invalid, Named, Section, expect_known, expect_length, expect_shape, numbered
from ...model.spec import Axis, Formulas, Goal, Scenario, Spec, or_zeros, signal, system_matrices
from ...model.values import (
    Columns,
    Count,
    Keyword,
    Limits,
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
from .affine import affine_terms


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
    """The shortest and the longest time between two transitions."""

    min_dwell: Time = 0.0
    max_dwell: PositiveTime | None = None


class Exit(NamedTuple):
    """A way out of a mode. `guarded` is its label if the observer takes its guard as a measurement, else empty."""

    source: str
    to: str
    guarded: str


class Bounds(Section):
    """The largest absolute value of each entry of w in x' = A x + B u + w, and of each output's error."""

    process: Limits | None = None
    measurement: Limits | None = None


class Detection(Section):
    """Each switch is found within `delay`. Bounds are on Euclidean norms; `error_bound` is the M₀ required.

    `residual_bound` is Z₀, the error of the first estimate, from which the residual generators start; twice
    `state_bound` if absent.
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

    @property
    def radius(self) -> float:
        """A bound on |(x, u)|."""
        return upper(length(np.array([self.state_bound, self.input_bound or 0.0])))


class Location(Section):
    """A state of the location observer: the modes the plant may be in, and the next state for each event."""

    modes: Names
    next: Named[Count] = {}  # noqa: RUF012


class Gains(Section):
    """`signatures` holds the gain of each residual generator. It, `delay` and `automaton` are computed if absent.

    `K` holds, by mode and label, the gain of the guard that ends a stay; it is 0 if absent. `threshold` is the one
    chosen from `bounds`.
    """

    L: Named[Columns]
    K: Named[Named[Columns]] | None = None
    threshold: Positive | None = None
    delay: PositiveTime | None = None
    signatures: Named[Columns] | None = None
    automaton: tuple[Location, ...] | None = None

    def guard_gain(self, mode: str, label: str) -> Matrix | None:
        return self.K[mode].get(label) if self.K and mode in self.K else None


class Settling(Section):
    """He(P H) + 2·decay_rate·P ≺ 0 for a residual generator."""

    P: Square
    decay_rate: Positive


class Certificate(Proof):
    """One P for all modes, or one for each in `P_of`. That may leave out modes which the plant can only start in."""

    NORMS: ClassVar[tuple[str, ...]] = ("P", "P_of")

    P: Square | None = None
    P_of: Named[Square] | None = None
    signatures: Named[Settling] | None = None


class Notice(Section):
    """From Δ/2 after a switch into `mode`, the `signature` is false whenever |N (x, u)| > level + slope · ρ.

    ρ is the largest |(x', u')| since that switch, and |(x, u)| is at most `radius`.
    """

    signature: Name
    mode: Name
    N: Rows
    level: NotNegative
    slope: NotNegative
    radius: NotNegative

    def published(self) -> Self:
        bounds = {key: rounded(getattr(self, key) * 1.02, 3, up=True) for key in ("level", "slope")}
        return self.model_copy(update=bounds)

    def backs(self, other: Notice) -> bool:
        if (self.signature, self.mode, self.N.shape) != (other.signature, other.mode, other.N.shape):
            return False
        apart = 2 * float(np.abs(self.N - other.N).sum()) * self.radius  # twice, for the rounding of this sum
        return (
            other.level - self.level >= apart
            and other.slope >= self.slope
            and other.radius <= self.radius * (1 + 1e-12)
        )


class SwitchedGuarantee(Guarantee):
    """`error_bound` is M₀, which adds to the envelope. `largest_delay` still keeps M₀ within what the spec requires."""

    LOWER_BOUNDS: ClassVar[tuple[str, ...]] = ("decay_rate", "largest_delay")

    events_until_known: Count
    error_bound: NotNegative | None = None
    largest_delay: NotNegative | None = None
    noticed: tuple[Notice, ...] | None = None

    _generator_distance: float = PrivateAttr(default=0.0)

    def with_generators_within(self, distance: float) -> Self:
        """A copy that knows how far the residual generators stay from x, for files that assume such a distance."""
        copy = self.model_copy()
        copy._generator_distance = distance
        return copy

    def remarks(self) -> list[str]:
        return [
            f"in `{own.mode}`, the signature of `{own.signature}` is surely false while |N (x, u)| > {own.level:g} + "
            f"{own.slope:g} max|(x', u')|, with N = {np.round(own.N, 5).tolist()} (all digits are in --json)"
            for own in self.noticed or ()
        ]

    def published(self) -> Self:
        delay = self.largest_delay and rounded(self.largest_delay * 0.99, 3, up=False)
        noticed = self.noticed and tuple(notice.published() for notice in self.noticed)
        return super().published().model_copy(update={"largest_delay": delay, "noticed": noticed})

    def shortfall(self, claimed: Guarantee) -> str | None:
        if self.error_bound and "error_bound" not in claimed.figures():
            return f"the file leaves out error_bound, but its certificate only gives {self.error_bound:.6g}"
        for assumed in claimed.assumed:
            distance = assumed.values["distance"] if assumed.kind is Assumption.GENERATORS_NEAR else math.inf
            if not self._generator_distance <= distance:
                return (
                    f"the file assumes that each residual generator is within {distance} of x, "
                    f"but in a wrong mode its certificate only keeps them within {self._generator_distance:.3g}"
                )
        for notice in getattr(claimed, "noticed", None) or ():
            if not any(own.backs(notice) for own in self.noticed or ()):
                return f"its certificate does not back when `{notice.signature}` is noticed to be wrong"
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

    SHORTCUTS: ClassVar[dict[str, str]] = Spec.SHORTCUTS | {"max_dwell": "timing"}

    kind: Annotated[Literal["switched"], Keyword] = "switched"
    modes: Named[Mode]
    transitions: tuple[Transition, ...] = ()
    states: Names | None = None
    outputs: Names | None = None
    inputs: Names | None = None
    input_labels_measured: bool = True
    mode_measured: bool | None = None
    use_guards: bool | None = None
    timing: Dwell = Dwell()
    bounds: Bounds | None = None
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

    def threshold(self, gains: Gains | None) -> float | None:
        """ε: the spec's, else that of the gains."""
        return (self.detection.threshold if self.detection else None) or (gains.threshold if gains else None)

    def label(self, arc: Transition) -> str:
        """What is seen of a transition: `output`, `output/input`, or the new mode if measured; empty if nothing."""
        if self.mode_measured:
            return arc.to if arc.to != arc.source else ""
        return (arc.output or "") + (f"/{arc.input}" if arc.input and self.input_labels_measured else "")

    @cached_property
    def guards(self) -> dict[tuple[str, str], Vector]:
        """By mode and label, (c, d) of each guard c·x + d that is taken as a measurement."""
        found: dict[tuple[str, str], Any] = {}
        for k, arc in enumerate(self.transitions if self.use_guards else ()):
            if not (label := self.label(arc)):
                continue
            key, terms = (
                ("transitions", k, "guard"),
                affine_terms(arc.guard[0], self.state_names) if arc.guard else None,
            )
            if arc.guard and terms is None:
                raise Invalid(key, "is not affine in the states, as use_guards needs. Write it like `2*x1 - x2 + 3`")
            if not np.array_equal(found.setdefault((arc.source, label), terms), terms):  # type: ignore[arg-type]
                raise Invalid(key, f"differs from that of another exit `{label}` of `{arc.source}`. Use two labels")
        return {key: terms for key, terms in found.items() if terms is not None}

    def guard_row(self, way: Exit) -> Matrix:
        return self.guards[way.source, way.guarded][None, :-1]

    @cached_property
    def exits(self) -> tuple[Exit, ...]:
        shown = ((arc, self.label(arc)) for arc in self.transitions)
        return tuple(
            dict.fromkeys(Exit(a.source, a.to, label * ((a.source, label) in self.guards)) for a, label in shown)
        )

    @property
    def longest_dwell(self) -> float:
        return self.timing.max_dwell or math.inf

    @property
    def proven_dwell(self) -> float:
        """The longest stay that a certificate covers. An error bound needs each mode to decay by itself."""
        return math.inf if self.detection or self.bounds else self.longest_dwell

    @property
    def noise(self) -> tuple[Vector, Vector]:
        """The bound on each entry of w, and on each output's error."""
        bounds = self.bounds or Bounds()
        w, v = (0.0 if own is None else own for own in (bounds.process, bounds.measurement))
        return w * np.ones(self.sizes[0]), v * np.ones(self.sizes[1])

    def B(self, mode: str) -> Matrix:
        return or_zeros(self.modes[mode].B, *self.sizes[::2])

    @property
    def state_names(self) -> tuple[str, ...]:
        return numbered(self.states, "x", self.sizes[0] if self.modes else 0)

    @property
    def channels(self) -> tuple[str, ...]:
        discrete = "mode" if self.mode_measured else "event"
        return (*numbered(self.outputs, "y", self.sizes[1]), *numbered(self.inputs, "u", self.sizes[2]), discrete)

    @property
    def switches(self) -> list[tuple[str, str]]:
        """The changes of mode that can happen."""
        return list(dict.fromkeys((arc.source, arc.to) for arc in self.transitions if arc.source != arc.to))

    @cached_property
    def time_scale(self) -> float:
        """The dwell time, or the plant's own time constant if that is longer; at most the longest stay."""
        speed = max(spectral_radius(mode.A) for mode in self.modes.values())
        slight = 1e-4 * max(float(np.abs(mode.A).max()) for mode in self.modes.values())
        return min(max(self.timing.min_dwell, 1 / speed if speed > slight else 0.0) or 1.0, self.longest_dwell)

    @property
    def limit_axis(self) -> Axis:
        start = self.timing.min_dwell or self.time_scale
        return Axis("shortest dwell", start, self.longest_dwell, rising=False, hardest=0.0)

    def at_limit(self, value: float, sensor: str | None = None) -> Self:
        return self.replace(min_dwell=min(value, self.longest_dwell))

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
            raise Invalid("outputs", f"and inputs need names of their own, and none may be `{self.channels[-1]}`")
        commanded = any(arc.input for arc in self.transitions)
        for k, arc in enumerate(self.transitions):
            if commanded and "/" in (arc.output or ""):
                raise Invalid(("transitions", k, "output"), "holds `/`, which joins output and input labels. Rename it")
            expect_known(("transitions", k, "from"), arc.source, self.modes, "mode")
            expect_known(("transitions", k, "to"), arc.to, self.modes, "mode")
            expect_length(("transitions", k, "guard"), arc.guard, 1, "guard")
            if arc.guard:
                signal(("transitions", k, "guard"), arc.guard, self.state_names)
        self._check_stays()
        if self.bounds:
            self._check_bounds(self.bounds)
        if self.detection:
            self._check_detection(self.detection)
        if self.simulation:
            self._check_scenario(self.simulation)
        if self.gains:
            self._check_gains(self.gains, states, outputs)
        return self

    def _check_stays(self) -> None:
        if self.longest_dwell < self.timing.min_dwell:
            raise Invalid("timing.max_dwell", "is below timing.min_dwell. Raise it")
        stuck = [name for name in self.modes if self.timing.max_dwell and all(w.source != name for w in self.exits)]
        if stuck:
            raise Invalid("timing.max_dwell", f"cannot hold, as no transition leaves `{stuck[0]}`. Add one")
        if not self.use_guards:
            return
        if not self.guards:
            raise Invalid("use_guards", "needs a transition with both a label and a guard. Add one, or leave it out")
        for key in ("detection", "bounds"):
            if getattr(self, key):
                raise Invalid(
                    key,
                    "cannot go with use_guards: a guard measures only if it and its instant are exact. Leave one out",
                )
        if self.simulation and self.simulation.switches is not None:
            raise Invalid("simulation.switches", "cannot go with use_guards, where the guards decide. Leave it out")

    def _check_bounds(self, bounds: Bounds) -> None:
        if bounds.process is None and bounds.measurement is None:
            raise Invalid("bounds", "holds neither process nor measurement. Give one, or leave it out")
        for (key, values), size, noun in zip(bounds, self.sizes, ("state", "output"), strict=False):
            if values is not None and len(values) > 1:
                expect_length(("bounds", key), values, size, noun)
        if self.detection and self.detection.delay is None:
            raise Invalid("detection.delay", "is missing, and is not computed under `bounds`. Give it")

    def _check_detection(self, detection: Detection) -> None:
        if detection.signatures and self.mode_measured:
            raise Invalid("detection.signatures", "have no use where the mode is measured. Leave them out")
        for name in detection.signatures or ():
            expect_known(("detection", "signatures"), name, self.modes, "mode")
        if detection.signatures and detection.threshold is None and not self.bounds:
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
        for name, by_label in (gains.K or {}).items():
            for label, K in by_label.items():
                if (name, label) not in self.guards:
                    raise Invalid(("gains", "K", name, label), "is for no guard. It needs use_guards and such an exit")
                expect_shape(("gains", "K", name, label), K, states, (1, "guard"))
        if gains.signatures and self.mode_measured:
            raise Invalid("gains.signatures", "have no use where the mode is measured. Leave them out")
        if gains.threshold and not (self.bounds and self.detection and self.detection.threshold is None):
            raise Invalid("gains.threshold", "is only for `bounds` with no detection.threshold. Leave it out")
        if missing := [name for name in self.modes if name not in gains.L]:
            raise Invalid("gains.L", f"has no gain for the mode `{missing[0]}`. Give one for each mode")
        if (gains.signatures or gains.delay) and not (
            self.detection and (self.detection.threshold or self.bounds or not gains.signatures)
        ):
            raise Invalid("gains", "has signatures or a delay, which need `detection` and its threshold. Add them")
        for k, location in enumerate(gains.automaton or ()):
            for name in location.modes:
                expect_known(("gains", "automaton", k, "modes"), name, self.modes, "mode")
            if not location.modes or max(location.next.values(), default=0) >= len(gains.automaton or ()):
                raise Invalid(
                    ("gains", "automaton", k), "has no modes, or leads to a state that is not listed. Design again"
                )
