"""What both network kinds do alike: who can learn what, and the picture of the graph."""

from __future__ import annotations

import abc
from typing import Any, TypeVar

import numpy as np

from ..kernel.arithmetic.base import Arithmetic
from ..kernel.arithmetic.enclosed import Enclosed
from ..kernel.arithmetic.patterns import upstream
from ..model.drawing import Drawing
from ..model.network import Network
from ..numerics.linear import Matrix, Vector
from ..numerics.observability import HiddenMode, ModeTest, quoted, revealed_states, unobservable_subspace
from ..numerics.scaling import state_scales
from ..numerics.search import Search
from ..search.refutation import surely_slow_mode
from .base import C, Diagnosis, G, Hints, Kind, Refutation
from .witnesses import hidden_witness, too_slow

N = TypeVar("N", bound=Network)


def network_scales(spec: Network, time: float) -> Vector:
    return state_scales(spec.plant.A, np.vstack(spec.sensors), time)


def enclosed_laplacian(adjacency: Matrix, arithmetic: Arithmetic) -> Enclosed:
    """Its diagonal holds sums of weights, which floating point would round."""
    weights = arithmetic.lift(adjacency)
    return weights @ np.ones(adjacency.shape) * np.eye(len(adjacency)) - weights


def drawing(spec: Network, gains: object) -> Drawing:
    weights = spec.adjacency
    pairs = zip(*np.nonzero(weights), strict=True)
    edges = tuple((int(j), int(i), "" if weights[i, j] == 1 else f"{weights[i, j]:g}") for i, j in pairs)
    measuring = frozenset(i for i, sensor in enumerate(spec.sensors) if len(sensor))
    return Drawing(tuple(spec.agents), edges, measuring, "Arrows lead from sender to receiver. Ringed agents measure.")


class NetworkKind(Kind[N, G, C]):
    hints: Hints[N, G] = Hints("Lower goal.decay_rate, narrow the intervals, or add a sensor or an edge")

    @abc.abstractmethod
    def common_gaps(self, spec: N) -> list[tuple[float, float]]:
        """The gaps at which all agents may sample together."""

    def _hidden_from(self, spec: N, rate: float, search: Search) -> dict[str, list[HiddenMode]]:
        """For each agent, the modes that no agent with a path to it can see."""
        sensors, found, by_sources = spec.sensors, {}, dict[bytes, list[HiddenMode]]()
        time = spec.time_scale

        def slow(modes: list[HiddenMode]) -> list[HiddenMode]:
            return [
                mode for mode in search.in_time(modes) if surely_slow_mode(spec.plant.A, mode.eigenvalue, rate, time)
            ]

        for agent, sources in search.in_time(zip(spec.agents, upstream(spec.adjacency), strict=True)):
            if sources.tobytes() not in by_sources:
                C = np.vstack([sensors[j] for j in np.flatnonzero(sources)])
                test = ModeTest(spec.plant.A, C, time, rate)
                modes = slow(test.unobservable()) or slow(test.blind_gaps(self.common_gaps(spec), search))[:1]
                by_sources[sources.tobytes()] = modes
            found[agent] = by_sources[sources.tobytes()]
        return found

    def obstruction(self, spec: N, rate: float, search: Search) -> Refutation | None:
        names = spec.plant.state_names
        for agent, modes in self._hidden_from(spec, rate, search).items():
            for mode in modes:
                fix = "Add a sensor or an edge" if mode.gap is None else "Keep that gap out of the interval"
                reason = f"{_cut_off(agent, mode, names)}, which {too_slow(mode, rate)}. {fix}."
                return Refutation(reason, hidden_witness(mode, names, spec.time_scale, agent=agent))
        return None

    def diagnose(self, spec: N) -> Diagnosis:
        A, names, time = spec.plant.A, spec.plant.state_names, spec.time_scale
        scales, lines, agents = network_scales(spec, time), [], dict[str, Any]()
        lacking = self._hidden_from(spec, np.inf, Search())
        for agent, sensor in zip(spec.agents, spec.sensors, strict=True):
            hidden = unobservable_subspace(A, sensor, time, scales)
            seen, dimension = [names[i] for i in revealed_states(hidden)], len(A) - hidden.shape[1]
            agents[agent] = {"observable_dimension": dimension, "observes": seen}
            agents[agent]["out_of_reach"] = [mode.as_dict(names) for mode in lacking[agent]]
            what = quoted(seen) if len(seen) == dimension else f"{dimension} combinations of the states"
            lines.append(f"agent `{agent}` observes {what or 'nothing'} by itself")
        jointly = ModeTest(A, np.vstack(spec.sensors), time).unobservable()
        connected = bool(upstream(spec.adjacency).all())
        lines += [f"no agent can see {mode.describe(names)}" for mode in jointly] or [
            "the network is jointly observable"
        ]
        lines.append(f"the graph is {'' if connected else 'not '}strongly connected")
        cut_off = [_cut_off(agent, mode, names) for agent, modes in lacking.items() for mode in modes]
        facts = {"agents": agents, "jointly_observable": not jointly, "strongly_connected": connected}
        facts["unreached_agents"] = [agent for agent, modes in lacking.items() if modes]
        return Diagnosis(lines + (cut_off or ["every agent is reached by what it lacks"]), facts)


def _cut_off(agent: str, mode: HiddenMode, names: tuple[str, ...]) -> str:
    when = "" if mode.gap is None else f"at a gap of {mode.gap:.5g}, "
    return f"{when}neither agent `{agent}` nor any with a path to it can see {mode.describe(names)}"
