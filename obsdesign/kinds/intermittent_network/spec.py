"""Agents that hear their neighbours at their own irregular times."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, model_validator

from ...errors import InputError
from ...model.certificate import Proof
from ...model.disturbances import SignalBounds, Tolerance, expect_bounds, spread
from ...model.network import Agent, Network
from ...model.outcome import GuaranteeByState
from ...model.section import Invalid, Named, Section, expect_known, expect_length, expect_shape, suggestion
from ...model.spec import Axis, Dropouts, Goal, Scenario, StatePlant, scaled_interval, with_dropouts
from ...model.values import (
    Columns,
    Interval,
    Keyword,
    Limits,
    NotNegative,
    Number,
    Numbers,
    Positive,
    SignedTime,
    Square,
    Time,
    Times,
)

Gaps = list[tuple[float, float]]
Form = Literal["corners", "wirtinger", "riccati", "ages"]


def _below_one(value: float) -> float:
    if value >= 1:
        raise ValueError(f"is {value:g}, but must be a fraction below 1")
    return value


Share = Annotated[NotNegative, AfterValidator(_below_one)]


class DisturbedPlant(StatePlant):
    """x' = A x + G w."""

    NOT_FROM_FILES: ClassVar[tuple[str, ...]] = ("G", "tolerance")

    G: Columns | None = None
    tolerance: Tolerance | None = None

    @classmethod
    def adapt(cls, data: Any) -> Any:
        return dict(data) if type(data) is StatePlant else super().adapt(data)


class Link(Section):
    """The largest error that one link adds to each entry of the sender's estimate, and to each of its outputs."""

    estimate: Limits | None = None
    measurement: Limits | None = None


class NetworkBounds(SignalBounds):
    """`communication` stands for `estimate` on each link that `links`, by receiver and sender, gives none for."""

    communication: Limits | None = None
    links: Named[Named[Link]] | None = None

    def link(self, receiver: str, sender: str) -> Link:
        own = (self.links or {}).get(receiver, {}).get(sender) or Link()
        return own if own.estimate is not None else own.model_copy(update={"estimate": self.communication})


class PeakGoal(Goal):
    peak: Named[Positive] | None = None


class TimedAgent(Agent):
    interval: Interval | None = None


class Timers(Section):
    """A timer is set within its interval, give or take `timer_error`, and runs at a speed within 1 ± `clock_skew`."""

    interval: Interval | None = None
    max_dropouts: Dropouts = 0
    clock_skew: Share = 0.0
    timer_error: Time = 0.0

    def gaps(self, interval: tuple[float, float]) -> Gaps:
        """The times that can pass between two updates of an agent."""
        low, high = interval
        if self.timer_error:
            low = max(0.0, math.nextafter(low - self.timer_error, -math.inf))
            high = math.nextafter(high + self.timer_error, math.inf)
        skew = Fraction(self.clock_skew)
        return with_dropouts(scaled_interval((low, high), 1 / (1 + skew), 1 / (1 - skew)), self.max_dropouts)


class Gains(Section):
    """K[i][k] is agent i's gain on the outputs of agent k. What is left out of K and h is zero."""

    gamma: Number
    h: Named[Number] = {}  # noqa: RUF012
    K: Named[Named[Columns]] = {}  # noqa: RUF012


class AgeTerm(Section):
    """A matrix that is a polynomial in one agent's age between knots; see `kernel.storages.forms.ClockTerm`."""

    knots: Times
    Y: tuple[Square, ...]


class PeakCertificate(Section):
    """The form `wirtinger` at its own `rate`, with a weight for each column of `sources.as_inputs`."""

    rate: Positive
    slack: Positive
    P: Square
    R: Named[Square]
    S: Named[Square]
    weights: Numbers


class Certificate(Proof):
    """`corners` uses Q and delta. `wirtinger` and `riccati` use R and slack, and S where it is not zero.

    For those P is on e. For `ages` it is on (e, θ), and so is each agent's term.
    """

    form: Annotated[Form, Keyword]
    P: Square
    Q: Named[Square] | None = None
    delta: Positive | None = None
    R: Named[Square] | None = None
    S: Named[Square] | None = None
    slack: Positive | None = None
    ages: Named[AgeTerm] | None = None
    peak: tuple[PeakCertificate, ...] | None = None

    def with_norms(self, other: Self) -> Self:
        return other.model_copy(update={"peak": self.peak})


class NoiseGuarantee(GuaranteeByState):
    """Noise adds at most measurement_noise_gain · sup|m| + communication_noise_gain · sup|c| to the bound.

    m is the noise on all outputs together; c is the error in any one estimate as a neighbour receives it.
    `peak` bounds each state's error under `bounds`, for all agents.
    """

    measurement_noise_gain: NotNegative | None = None
    communication_noise_gain: NotNegative | None = None
    peak: Named[NotNegative] | None = None


class Disturbances(Scenario):
    """Noises are standard deviations. Every timer is set `timer_error` late and runs at the speed 1 − `clock_skew`."""

    measurement_noise: NotNegative = 0.0
    communication_noise: NotNegative = 0.0
    dropout_rate: Share = 0.0
    clock_skew: Annotated[Number, AfterValidator(_below_one)] | None = None
    timer_error: SignedTime | None = None
    plant_perturbation: Square | None = None


class IntermittentNetwork(Network):
    """Distributed observers where every agent has its own timer."""

    kind: Annotated[Literal["intermittent-network"], Keyword] = "intermittent-network"
    plant: DisturbedPlant
    agents: Named[TimedAgent]
    timing: Timers = Timers()
    bounds: NetworkBounds | None = None
    goal: PeakGoal = PeakGoal()
    share_measurements: bool = True
    method: Annotated[Literal["descent", "finsler", "all-to-all"], Keyword] = "descent"
    proof: Annotated[Literal["auto", "corners", "wirtinger", "riccati", "ages"], Keyword] = "auto"
    gains: Gains | None = None
    simulation: Disturbances | None = None

    @property
    def is_bounded(self) -> bool:
        return self.bounds is not None

    @property
    def intervals(self) -> list[tuple[float, float]]:
        return [agent.interval or self.timing.interval or (0.0, 0.0) for agent in self.agents.values()]

    @property
    def gaps(self) -> list[Gaps]:
        known = {interval: self.timing.gaps(interval) for interval in set(self.intervals)}
        return [known[interval] for interval in self.intervals]

    @property
    def longest(self) -> float:
        return max(gaps[-1][1] for gaps in self.gaps)

    @property
    def time_scale(self) -> float:
        return self.longest

    @property
    def has_own_timers(self) -> bool:
        return True

    @property
    def default_rate(self) -> float:
        return 0.05 / self.longest

    @property
    def limit_axis(self) -> Axis:
        lows, highs = zip(*self.intervals, strict=True)
        return Axis("longest gap", max(highs), max(lows))

    def limit_axis_of(self, sensor: str | None) -> Axis:
        if sensor is None:
            return self.limit_axis
        if sensor not in (names := list(self.agents)):
            raise InputError(f"--agent names the unknown agent `{sensor}`; {suggestion(sensor, names)}")
        low, high = self.intervals[names.index(sensor)]
        return Axis(f"longest gap of `{sensor}`", high, low)

    def at_limit(self, value: float, sensor: str | None = None) -> Self:
        """With this longest gap for the named agent, or else for all."""
        self.limit_axis_of(sensor)
        pairs = zip(self.agents.items(), self.intervals, strict=True)
        varied = {name: {**dict(own), "interval": (low, value)} for (name, own), (low, _) in pairs}
        return self.replace(agents=varied if sensor is None else {**self.agents, sensor: varied[sensor]})

    @model_validator(mode="after")
    def _bounds_fit(self) -> Self:
        bounds, G, tolerance = self.bounds or NetworkBounds(), self.plant.G, self.plant.tolerance
        states, names, adjacency = (len(self.plant.A), "state"), list(self.agents), self.adjacency
        for key, given in (("bounds.input", bounds.input), ("plant.tolerance.B", tolerance and tolerance.B)):
            if given is not None:
                raise Invalid(key, "is about an input, which this kind lacks. State its effect as bounds.process")
        expect_shape("plant.G", G, states, None)
        if G is not None and bounds.process is None:
            raise Invalid("plant.G", "has no effect without bounds.process. Add that, or drop it")
        counts = {"process": states if G is None else (G.shape[1], "disturbance"), "state": states}
        counts |= {"measurement": (len(self.output_names), "output"), "communication": states}
        expect_bounds(bounds, tolerance, counts)
        if bounds.communication is not None and not adjacency.any():
            raise Invalid("bounds.communication", "has no effect in a graph with no edge. Drop it")
        self.expect_agents(("bounds", "links"), bounds.links)
        for receiver, row in (bounds.links or {}).items():
            self.expect_agents(("bounds", "links", receiver), row)
            for sender, link in row.items():
                place, p = ("bounds", "links", receiver, sender), len(self.sensors[names.index(sender)])
                if not adjacency[names.index(receiver), names.index(sender)]:
                    raise Invalid(place, f"is about the edge [{sender}, {receiver}], which the graph lacks. Drop it")
                if link.measurement is not None and not (p and self.share_measurements):
                    raise Invalid((*place, "measurement"), f"has no effect, as `{sender}` sends no outputs. Drop it")
                expect_length((*place, "estimate"), spread(link.estimate, states[0]), *states)
                expect_length((*place, "measurement"), spread(link.measurement, p), p, "output")
        for state in self.goal.peak or ():
            expect_known(("goal", "peak", state), state, self.state_names, "state")
            if not self.is_bounded:
                raise Invalid("goal.peak", "needs the bounds on the disturbances. Add `bounds`")
        return self

    @model_validator(mode="after")
    def _fits_the_network(self) -> Self:
        names, adjacency, states = list(self.agents), self.adjacency, (len(self.plant.A), "state")
        for name, agent in self.agents.items():
            if agent.interval is None and self.timing.interval is None:
                raise Invalid(("agents", name), "has no interval. Give it one, or give timing.interval for all agents")
            if f"{name}.event" in self.output_names:
                raise Invalid("agents", f"has an output named `{name}.event`, the name of a timer in logs. Rename it")
        if self.method == "all-to-all" and (
            (adjacency > 0).sum() < len(names) ** 2 - len(names) or not self.share_measurements
        ):
            raise Invalid("method", "is all-to-all, which needs every edge and shared measurements. Use finsler")
        if self.simulation:
            self.simulation.check_size(states[0])
            expect_shape("simulation.plant_perturbation", self.simulation.plant_perturbation, states, states)
        if self.gains:
            self.expect_agents(("gains", "h"), self.gains.h)
            self.expect_agents(("gains", "K"), self.gains.K)
            for receiver, row in self.gains.K.items():
                self.expect_agents(("gains", "K", receiver), row)
                for sender, K in row.items():
                    key = ("gains", "K", receiver, sender)
                    if sender != receiver and not adjacency[names.index(receiver), names.index(sender)]:
                        edge = f"the edge [{sender}, {receiver}], which the graph lacks"
                        raise Invalid(key, f"is a gain on {edge}. Add the edge, or drop the gain")
                    if sender != receiver and not self.share_measurements:
                        raise Invalid(
                            key, "uses a neighbour's measurement, but share_measurements is false. Drop the gain"
                        )
                    self.expect_gain(key, K, sender)
        return self
