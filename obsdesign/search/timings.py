"""Descriptions of the timings that are surely allowed.

A proof covers at least the timings of a spec. A witness must be one of them, so these describe at most those.
Each is built anew in the arithmetic that is asked for: floating point for a search, and enclosures to confirm it.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..kernel.arithmetic.base import Arithmetic
from ..kernel.clocks import Clock
from ..kernel.gap_maps.graph import Edge, Graph
from ..kernel.gap_maps.timings import GapMaps
from ..kernel.system import ErrorSystem, Linear
from ..kernel.time_bases import whole_steps
from ..model.sampled import Disturbed, SampledSystem
from ..model.schedule import clear_of_edges
from ..numerics.floats import FLOAT, plain
from ..numerics.linear import Matrix, Vector
from ..numerics.scaling import state_scales
from ..numerics.steps import drift, poles
from .objectives import ByState, Decay, Objective
from .schedules import loss_patterns, sure_gaps

_RING_EDGES = 280  # as many as the search for cycles follows
_OVERTAKERS = (1, 2, 3, 4, 6, 8, 12)  # how many of the events behind a late one are tried


@dataclass(frozen=True, eq=False)
class Paths:
    """For one clock: every path of a graph of gap maps. `time` stands in for the longest gap where there is none.

    If it describes a part of the error that moves on its own, `states` are the positions of that part.
    """

    graph: Callable[[Arithmetic], Graph]
    time: float
    states: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Clocked:
    """For any number of clocks: an error system with one mode, whose clocks each keep to their own gaps.

    A jump acts on the whole state z, whose first entries are the error. Unless `start` says more, the rest start at 0.
    `states` are as for `Paths`. `units` gives balanced units for z, where better ones are known than the jumps show.
    Where the system's W only covers the true noise, `slack` says how far each entry may be from it.
    """

    build: Callable[[Arithmetic], ErrorSystem]
    states: tuple[int, ...] | None = None
    units: Callable[[], Vector] | None = None
    slack: Matrix | None = None

    @functools.cached_property
    def system(self) -> ErrorSystem:
        """In floating point."""
        return self.build(FLOAT)

    @property
    def clocks(self) -> Sequence[Clock]:
        return self.system.clocks

    @property
    def A(self) -> Matrix:
        A: Matrix = plain(self.system.mode.A)
        return A

    @property
    def dt(self) -> float | None:
        return self.system.time_base.dt

    @property
    def holds_corrections(self) -> bool:
        """Whether z holds more than the error."""
        return self.system.mode.output is not None

    @property
    def positions(self) -> Sequence[int]:
        """Where each entry of this error stands in the whole error."""
        return self.states or range(self.system.error_size)

    @functools.cached_property
    def time(self) -> float:
        """The oldest age of any clock."""
        return max(clock.oldest for clock in self.clocks)

    @functools.cached_property
    def turning(self) -> float:
        """The highest angular frequency of the flow."""
        return float(np.abs(poles(self.A, self.dt).imag).max())

    @functools.cached_property
    def scales(self) -> Vector:
        if self.units is not None:
            return self.units()
        updates = [jump.update for jump in self.system.jumps]
        seen = [np.eye(len(self.A)) - plain(update.J) for update in updates if isinstance(update, Linear)]
        return state_scales(drift(self.A, self.dt), np.vstack([np.zeros(len(self.A)), *seen]), self.time)


Part = Paths | Clocked


def clocked(source: Clocked | SampledSystem | Disturbed) -> Clocked:
    """The timings of a plant's sensors."""
    if isinstance(source, Clocked):
        return source
    plant = source.plant if isinstance(source, Disturbed) else source
    return Clocked(source.error_system, plant.states, lambda: plant.scales, plant.slack)


def timings_of(
    build: Callable[[Arithmetic], ErrorSystem], objective: Objective, states: tuple[int, ...] | None = None
) -> Part:
    """The description that suits the objective, for an error system with one mode and linear jumps."""
    whole = Clocked(build, states)
    if len(whole.clocks) > 1 or isinstance(objective, ByState):
        return whole
    graph = cycling if isinstance(objective, Decay) else overtaking
    return Paths(lambda arithmetic: graph(build(arithmetic)), whole.time, states)


def _edges(maps: GapMaps, low: float, high: float, source: Hashable = None, target: Hashable = None) -> list[Edge]:
    """The gap maps for these gaps, each on the part at which the event is surely used and surely selects its jump."""
    system = maps.system
    holdoff = system.clock.holdoff or -math.inf
    used = [((max(above, holdoff), up_to), jump) for (above, up_to), jump in system.table(system.clock)]
    steps = (maps.of(system.mode, jump.update, start, end) for start, end, jump in clear_of_edges(used, [(low, high)]))
    return [Edge(step, source, target) for step in steps if step.low <= step.high]


def _loops(maps: GapMaps) -> list[Edge]:
    return [edge for gaps in sure_gaps(maps.system.clock) for edge in _edges(maps, *gaps)]


def cycling(system: ErrorSystem) -> Graph:
    """For the decay under one clock. Each pattern of a rule for losses is a ring of its own."""
    maps = GapMaps(system)
    rings: list[Edge] = []
    if (rule := system.clock.lossy) is not None:
        for number, bursts in enumerate(loss_patterns(rule)):
            if rings and len(rings) + len(bursts) > _RING_EDGES:
                continue
            for k, lost in enumerate(bursts):
                rings += _edges(maps, *rule.gaps[lost], (number, k), (number, (k + 1) % len(bursts)))
    return Graph([*rings, *_loops(maps)])


def overtaking(system: ErrorSystem) -> Graph:
    """For the overshoot under one clock, whose events may be late.

    The k-th node of a chain is reached when k events, evenly spaced, have overtaken one that is as late as can be.
    """
    clock = system.clock
    maps = GapMaps(system)
    shortest, usual = sure_gaps(clock)[0]
    longest = sure_gaps(clock)[-1][1]

    def waiting(time: float, node: Hashable = None) -> Edge:
        return Edge(maps.waiting(system.mode, whole_steps(time, clock.dt)), node, node)

    edges = _loops(maps)
    between = [waiting(longest + clock.delay)]
    for count in _OVERTAKERS if clock.delay > shortest else ():
        skipped = (usual + clock.delay) // (count * usual)
        for gap in (k * usual for k in {skipped, skipped - 1} if k >= 2):
            nodes = [None, *((count, gap, k) for k in range(count))]
            edges += [edge for pair in itertools.pairwise(nodes) for edge in _edges(maps, gap, gap, *pair)]
            between += [waiting(max(0.0, usual + clock.delay - gap * k), node) for k, node in enumerate(nodes) if k]
    return Graph(edges, _edges(maps, 0.0, longest), between, between[0].step)
