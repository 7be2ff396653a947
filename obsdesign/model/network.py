"""Agents on a graph: the part of a spec that both network kinds share."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from .. import limits
from ..numerics.linear import Matrix
from .section import Invalid, Named, Section, expect_known, expect_length, expect_shape
from .spec import Spec, StatePlant
from .values import Names, Rows, Square, name, number


def _edge(value: Any) -> tuple[str, str, float]:
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise ValueError("must be [sender, receiver] or [sender, receiver, weight]")
    weight = number(value[2]) if len(value) == 3 else 1.0
    if weight <= 0:
        raise ValueError(f"has the weight {weight:g}. Give a weight above 0, or leave the edge out")
    return name(value[0]), name(value[1]), weight


Edge = Annotated[
    tuple[str, str, float],
    PlainValidator(_edge),
    PlainSerializer(lambda edge: list(edge[: 2 if edge[2] == 1 else 3])),
    WithJsonSchema({"type": "array", "minItems": 2, "maxItems": 3}),
]


class Graph(Section):
    """Either `edges`, or `adjacency` whose entry (i, j) is the weight with which agent i hears agent j."""

    edges: tuple[Edge, ...] | None = None
    adjacency: Square | None = None
    directed: bool = True

    @classmethod
    def adapt(cls, data: Any) -> Any:
        if hasattr(data, "is_directed"):  # networkx
            if any(data.number_of_edges(*ends) > 1 for ends in data.edges()):
                raise ValueError("has parallel edges. Merge each set into one edge with a weight")
            return {"edges": list(data.edges(data="weight", default=1.0)), "directed": data.is_directed()}
        if isinstance(data, list | tuple):
            return {"edges": data}
        return {"adjacency": data} if isinstance(data, np.ndarray) else data

    def weights(self, agents: list[str]) -> Matrix:
        if self.adjacency is None:
            weights, position = np.zeros((len(agents), len(agents))), {agent: i for i, agent in enumerate(agents)}
            for k, (sender, receiver, weight) in enumerate(self.edges or ()):
                for end in (sender, receiver):
                    expect_known(("graph", "edges", k), end, position, "agent")
                if sender == receiver:
                    raise Invalid(("graph", "edges", k), f"leads from `{sender}` to itself. Leave it out")
                if weights[position[receiver], position[sender]] not in (0, weight):
                    raise Invalid(("graph", "edges", k), "repeats an edge with another weight. Keep one")
                weights[position[receiver], position[sender]] = weight
        else:
            weights = np.array(self.adjacency)
            expect_shape("graph.adjacency", weights, (len(agents), "agent"), (len(agents), "agent"))
            if self.edges is not None:
                raise Invalid("graph.adjacency", "is given beside graph.edges. Keep one of them")
            if (weights < 0).any() or np.diag(weights).any():
                raise Invalid(
                    "graph.adjacency", "needs zeros on its diagonal and no negative entry. Is it a Laplacian?"
                )
        if not self.directed and ((weights != weights.T) & (weights * weights.T > 0)).any():
            raise Invalid(
                "graph.directed", "is false, but an edge has another weight than its reverse. Make them equal"
            )
        return weights if self.directed else np.maximum(weights, weights.T)


class Agent(Section):
    C: Rows | None = None
    outputs: Names | None = None


class Network(Spec):
    plant: StatePlant
    agents: Named[Any]
    graph: Graph = Graph()

    @model_validator(mode="after")
    def _agents_fit(self) -> Self:
        n, count = len(self.plant.A), len(self.agents)
        if not count:
            raise Invalid("agents", "is empty. Name at least one agent")
        if count > limits.AGENTS or count * n > limits.STATES:
            most = f"{limits.AGENTS} agents and {limits.STATES} estimates in all"
            raise Invalid("agents", f"has {count} agents of {n} states, above the limit of {most}. Split the network")
        for (key, agent), C in zip(self.agents.items(), self.sensors, strict=True):
            expect_shape(("agents", key, "C"), C, None, (n, "state"))
            expect_length(("agents", key, "outputs"), agent.outputs, len(C), "output")
        if len(set(channels := self.output_names)) < len(channels):
            twice = next(channel for channel in channels if channels.count(channel) > 1)
            raise Invalid("agents", f"has two outputs named `{twice}`. Give each its own name")
        self.graph.weights(list(self.agents))
        return self

    @property
    def agent_names(self) -> tuple[str, ...]:
        return tuple(self.agents)

    @property
    def adjacency(self) -> Matrix:
        return self.graph.weights(list(self.agents))

    @property
    def sensors(self) -> list[Matrix]:
        """Each agent's C, with no rows for one that measures nothing."""
        return [np.zeros((0, len(self.plant.A))) if agent.C is None else agent.C for agent in self.agents.values()]

    @property
    def output_slices(self) -> list[slice]:
        """Where each agent's outputs stand among all outputs."""
        return list(itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *map(len, self.sensors)]).tolist())))

    @property
    def output_names(self) -> tuple[str, ...]:
        named = zip(self.agents.items(), self.sensors, strict=True)
        lists = (agent.outputs or [f"{key}.y{k + 1}" for k in range(len(C))] for (key, agent), C in named)
        return tuple(itertools.chain.from_iterable(lists))

    @property
    def estimate_names(self) -> tuple[str, ...]:
        return tuple(f"{agent}.{state}" for agent in self.agents for state in self.plant.state_names)

    def expect_agents(self, key: tuple[str, ...], mapping: Mapping[str, Any] | None) -> None:
        for agent in mapping or ():
            expect_known((*key, agent), agent, self.agents, "agent")

    def expect_gain(self, key: tuple[str, ...], gain: Matrix, source: str) -> None:
        """A gain on the outputs of the agent `source`."""
        if (C := self.agents[source].C) is None:
            raise Invalid(key, f"is a gain on the outputs of `{source}`, which has no C. Leave it out")
        expect_shape(key, gain, (len(self.plant.A), "state"), (len(C), "output"))
