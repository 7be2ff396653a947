"""The timings that the agents' timers surely allow, for the search: in lockstep, and each on its own."""

from __future__ import annotations

import functools
import itertools
from dataclasses import replace

import numpy as np

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.arithmetic.enclosed import arranged
from ...kernel.clocks import Clock
from ...kernel.gap_maps.graph import Graph
from ...kernel.gap_maps.steps import GapMap
from ...kernel.system import PROCESS, Bounded, ErrorSystem, Jump, Linear, Mode
from ...model.section import FrozenDict
from ...model.witness import EventTimes, Timing
from ...numerics.floats import FLOAT, plain
from ...numerics.linear import Matrix, Vector
from ...search.objectives import Decay, Objective, Overshoot, Peak
from ...search.timings import Clocked, Part, Paths
from ..base import Timings
from ..network import network_scales
from .dynamics import common_gaps, loop
from .sources import sources
from .spec import Gains, IntermittentNetwork

_LARGEST = 60  # estimates up to which the worst overshoot and peaks are sought


def timings(spec: IntermittentNetwork, gains: Gains, objective: Objective) -> Timings:
    """No peak is refuted, since the disturbances include the model's error at a size that it may never have."""

    def units() -> Vector:
        return np.tile(network_scales(spec, spec.longest), 2 * len(spec.agents))

    staggered = Clocked(functools.partial(with_held_corrections, spec, gains), units=units)
    is_small = len(spec.estimate_names) <= _LARGEST
    parts: list[Part] = []
    if isinstance(objective, Decay):
        parts = [Paths(functools.partial(lockstep, spec, gains), spec.longest), staggered]
    elif isinstance(objective, Overshoot) and is_small:
        parts = [staggered]
    elif isinstance(objective, Peak) and is_small and not objective.refutes:
        parts = [Clocked(functools.partial(_disturbed, spec, gains), units=units)]
    return Timings(parts, functools.partial(_for_each_agent, spec), _in_words)


def lockstep(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic) -> Graph:
    """The timings on which all agents update together."""
    system = loop(spec, gains, arithmetic)
    identity = np.eye(len(spec.estimate_names))
    left = arithmetic.lift(np.hstack([identity, 0 * identity]))
    right = arranged.vstack([identity, system.K])
    return Graph.loops(GapMap(left, system.between_events, right, *gaps, copies=2) for gaps in common_gaps(spec))


def with_held_corrections(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic) -> ErrorSystem:
    """z = (e, −η), which starts with η = 0. An event of agent i sets −ηᵢ to (𝒦 e)ᵢ."""
    system = loop(spec, gains, arithmetic)
    n = len(spec.plant.A)
    size = len(spec.estimate_names)
    identity = np.eye(2 * size)
    fresh = arranged.hstack([system.K, np.zeros((size, size))])
    jumps = [
        Jump(name, Linear(arranged.vstack([identity[: size + i], fresh[i : i + n], identity[size + i + n :]])))
        for name, i in zip(spec.agents, range(0, size, n), strict=True)
    ]
    clocks = [Clock(name=name, gaps=gaps) for name, gaps in zip(spec.agents, spec.gaps, strict=True)]
    return ErrorSystem(arithmetic, {None: Mode(system.between_events, output=identity[:size])}, clocks, jumps)


def _disturbed(spec: IntermittentNetwork, gains: Gains, arithmetic: Arithmetic) -> ErrorSystem:
    """The sources are rounded, which is enough for a figure that refutes nothing."""
    system = with_held_corrections(spec, gains, arithmetic)
    found = sources(spec, gains, FLOAT)
    flow: Matrix = plain(found.flow)
    sizes: dict[str | None, Vector] = {PROCESS: np.ones(flow.shape[1])}
    jumps = []
    for jump, columns in zip(system.jumps, map(plain, found.updates), strict=True):
        assert isinstance(jump.update, Linear)
        jumps.append(Jump(jump.clock, Linear(jump.update.J, np.vstack([0 * columns, columns]))))
        sizes[jump.clock] = np.ones(columns.shape[1])
    return replace(system, jumps=jumps, bounds=Bounded(np.vstack([flow, 0 * flow]), sizes))


def _for_each_agent(spec: IntermittentNetwork, timing: Timing) -> EventTimes:
    if isinstance(timing, EventTimes):
        return timing
    times = tuple(itertools.accumulate(timing.gaps))
    return EventTimes(timing.gaps, FrozenDict(dict.fromkeys(spec.agents, times)), times[-1])


def _in_words(timing: Timing) -> str:
    if isinstance(timing, EventTimes):
        return f"on a staggered schedule of period {timing.period:.5g} (--json lists each agent's events)"
    return f"with all agents in lockstep at gaps ({', '.join(f'{gap:.5g}' for gap in timing.gaps)})"
