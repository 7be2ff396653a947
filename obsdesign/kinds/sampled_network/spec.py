"""Agents that all sample, and exchange estimates, at the same irregular instants."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ...model.certificate import Proof
from ...model.network import Agent, Network
from ...model.outcome import Guarantee
from ...model.section import Invalid, Named, Section, expect_length, expect_shape
from ...model.spec import Goal, Scenario, Timing, or_zeros
from ...model.values import Columns, Keyword, NotNegative, Number, Numbers, Positive, Rows, Square
from ...numerics.linear import Matrix


class Follower(Section):
    """ξ' = A ξ + B u, with the tracking error F ξ + D u − Y x. F and Y default to identities, D to zero."""

    A: Square
    B: Columns
    F: Rows | None = None
    D: Rows | None = None
    Y: Rows | None = None
    initial_state: Numbers | None = None

    def error_matrices(self, plant_states: int) -> tuple[Matrix, Matrix, Matrix]:
        F = np.eye(len(self.A)) if self.F is None else self.F
        return F, or_zeros(self.D, len(F), self.B.shape[1]), np.eye(plant_states) if self.Y is None else self.Y


class SampledAgent(Agent):
    follower: Follower | None = None


class Feedback(Section):
    """u = K_xi ξ + K_x x̂. X and U solve the regulator equations; they and K_x are computed if absent."""

    K_xi: Rows
    K_x: Rows | None = None
    X: Rows | None = None
    U: Rows | None = None


class Gains(Section):
    """An agent missing from L has no gain of its own. M holds the projections, computed if absent."""

    gamma: Number
    L: Named[Columns] = {}  # noqa: RUF012
    M: Named[Square] | None = None
    feedback: Named[Feedback] | None = None


class FollowerCertificate(Section):
    """He(P (A + B K_xi)) + 2·decay_rate·P ≺ 0."""

    P: Square
    decay_rate: Positive


class Certificate(Proof):
    NORMS: ClassVar[tuple[str, ...]] = ("P",)

    P: Square
    followers: Named[FollowerCertificate] | None = None


class TrackingGuarantee(Guarantee):
    """Each tracking error is at most

    tracking_overshoot · exp(−decay_rate t) (|e(0)| + |ξ(0) − X x(0)|) + tracking_residual · sup|x|.
    """

    OF_RATE: ClassVar[tuple[str, ...]] = (*Guarantee.OF_RATE, "tracking_overshoot")

    tracking_overshoot: NotNegative | None = None
    tracking_residual: NotNegative | None = None

    def shortfall(self, claimed: Guarantee) -> str | None:
        if self.tracking_residual and "tracking_residual" not in claimed.figures():
            return f"the file leaves out tracking_residual, but its certificate gives {self.tracking_residual:.6g}"
        return super().shortfall(claimed)


class SampledNetwork(Network):
    """Distributed observers with a common irregular sampling."""

    kind: Annotated[Literal["sampled-network"], Keyword] = "sampled-network"
    agents: Named[SampledAgent]
    timing: Timing
    goal: Goal = Goal()
    method: Annotated[Literal["exact", "paper"], Keyword] = "exact"
    gains: Gains | None = None
    simulation: Scenario | None = None

    @property
    def followers(self) -> dict[str, Follower]:
        return {name: agent.follower for name, agent in self.agents.items() if agent.follower is not None}

    @model_validator(mode="after")
    def _fits_the_plant(self) -> Self:
        states = (len(self.plant.A), "state")
        for name, follower in self.followers.items():
            key, own = ("agents", name, "follower"), (len(follower.A), "follower state")
            F, D, Y = follower.error_matrices(states[0])
            expect_shape((*key, "B"), follower.B, own, None)
            expect_shape((*key, "F"), F, None, own)
            expect_shape((*key, "D"), D, (len(F), "tracked output"), (follower.B.shape[1], "input"))
            expect_shape((*key, "Y"), Y, (len(F), "tracked output"), states)
            expect_length((*key, "initial_state"), follower.initial_state, *own)
        if self.simulation:
            self.simulation.check_size(states[0])
        if self.gains:
            self._check_gains(self.gains, states)
        return self

    def _check_gains(self, gains: Gains, states: tuple[int, str]) -> None:
        for key in ("L", "M", "feedback"):
            self.expect_agents(("gains", key), getattr(gains, key))
        for name, L in gains.L.items():
            self.expect_gain(("gains", "L", name), L, name)
        for name, M in (gains.M or {}).items():
            expect_shape(("gains", "M", name), M, states, states)
        for name, feedback in (gains.feedback or {}).items():
            place = ("gains", "feedback", name)
            if (follower := self.agents[name].follower) is None:
                raise Invalid(place, f"is given, but `{name}` has no follower. Add one, or leave this out")
            own, inputs = (len(follower.A), "follower state"), (follower.B.shape[1], "input")
            shapes = {"K_xi": (inputs, own), "K_x": (inputs, states), "X": (own, states), "U": (inputs, states)}
            for key, shape in shapes.items():
                expect_shape((*place, key), getattr(feedback, key), *shape)
