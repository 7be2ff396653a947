"""Agents that hear their neighbours at their own irregular times."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from ...errors import InputError
from ...model.certificate import Proof
from ...model.network import Agent, Network
from ...model.outcome import Guarantee
from ...model.section import Invalid, Named, Section, expect_shape, suggestion
from ...model.spec import Axis, Dropouts, Goal, Scenario, scaled_interval, with_dropouts
from ...model.values import Columns, Interval, Keyword, NotNegative, Number, Positive, SignedTime, Square, Time, Times

Gaps = list[tuple[float, float]]
Form = Literal["corners", "wirtinger", "riccati", "ages"]


def _below_one(value: float) -> float:
    if value >= 1:
        raise ValueError(f"is {value:g}, but must be a fraction below 1")
    return value


Share = Annotated[NotNegative, AfterValidator(_below_one)]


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
    """A matrix that is a polynomial in one agent's age between knots; see `proof.timers.Timer`."""

    knots: Times
    Y: tuple[Square, ...]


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


class NoiseGuarantee(Guarantee):
    """Noise adds at most measurement_noise_gain · sup|m| + communication_noise_gain · sup|c| to the bound.

    m is the noise on all outputs together; c is the error in any one estimate as a neighbour receives it.
    """

    measurement_noise_gain: NotNegative | None = None
    communication_noise_gain: NotNegative | None = None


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
    agents: Named[TimedAgent]
    timing: Timers = Timers()
    goal: Goal = Goal()
    share_measurements: bool = True
    method: Annotated[Literal["descent", "all-to-all"], Keyword] = "descent"
    proof: Annotated[Literal["auto", "corners", "wirtinger", "riccati", "ages"], Keyword] = "auto"
    gains: Gains | None = None
    simulation: Disturbances | None = None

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
            raise Invalid("method", "is all-to-all, which needs every edge and shared measurements. Leave the key out")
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
