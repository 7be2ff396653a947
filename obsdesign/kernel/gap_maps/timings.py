"""The graph of gap maps of an error system with one clock, and graphs that remember more of the past."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from flint import arb

from ..arithmetic.base import Unproven
from ..arithmetic.scalars import upper
from ..clocks import Link
from ..rules import Range
from ..system import AtRest, ErrorSystem, Jump, Keep, Linear, Mode, Update
from .graph import Edge, Graph
from .steps import GapMap, Step, flow_map

LATE = "late"  # the node at which some earlier event is still on its way


class GapMaps:
    """Makes the gap maps of a system. Equal ones are one object, so that what is known of one serves them all."""

    def __init__(self, system: ErrorSystem) -> None:
        self.system = system
        self._made: dict[tuple[Mode, Update, float, float], GapMap] = {}

    def of(self, mode: Mode, update: Update, low: float, high: float) -> GapMap:
        """From the error just after an event, through a gap in this mode, to the error after the update."""
        if (key := (mode, update, low, high)) not in self._made:
            self._made[key] = self._new(*key)
        return self._made[key]

    def _new(self, mode: Mode, update: Update, low: float, high: float) -> GapMap:
        arithmetic = self.system.arithmetic
        assert isinstance(update, Keep | Linear), "only a linear jump has a gap map"
        step = flow_map(mode.A, low, high, arithmetic, dt=self.system.time_base.dt)
        if mode.output is not None and mode.entry is not None:
            left, right = arithmetic.lift(mode.output), arithmetic.lift(mode.entry)
            step = replace(step, left=left, right=right, copies=len(mode.A) // mode.error_size)
        if isinstance(update, Keep):
            return replace(step, from_identity=True)
        return replace(step, left=update.J if mode.output is None else update.J @ mode.output)

    def waiting(self, mode: Mode, longest: float) -> GapMap:
        """From an event to any time up to `longest` later."""
        return self.of(mode, Keep(), 0.0, longest)

    def jumping(self, gaps: Sequence[Range]) -> list[GapMap]:
        """For a system with one mode: each jump that may end one of these gaps."""
        system = self.system
        selected = system.clock.selections(system.table(system.clock), gaps)
        return [self.of(system.mode, jump.update, low, high) for low, high, jump in selected]


def graph_of(system: ErrorSystem, window: int = 0) -> Graph:
    """Every timing that the clock allows is a path of this graph.

    Its nodes are the modes. With a `window`, there is one mode, and its nodes are those of the loss automaton.

        a gap between two used events       an edge; `Clock.used_gaps` widens it for holdoffs and overtaking
        a stay that never ends              an edge from its mode to itself
        a first event, which may be early   `first`
        any time until the next event       `between`
        the instant of a tie                `between` too, and `early` if the first two events are tied
        any time before the first event     `start`
    """
    clock, maps, start = system.clock, GapMaps(system), system.start
    if isinstance(start, AtRest) and (start.state is not None or (start.waiting is not None and clock.delay)):
        raise Unproven("gap maps start from the error alone, and a wait ends with a prompt event", rounding=False)
    table = system.table(clock)

    def edge(link: Link[Jump]) -> Edge:
        jump = link.entry
        ends = (link.source, link.target) if window else (jump.source, jump.target)
        return Edge(maps.of(system.modes[jump.source], jump.update, link.low, link.high), *ends)

    links = clock.links(table, window)
    edges = [*map(edge, links)]
    if window:
        between = [Edge(maps.waiting(system.mode, age), node, node) for node, age in clock.oldest_ages(links).items()]
    else:
        between = [Edge(maps.waiting(mode, clock.oldest), name, name) for name, mode in system.modes.items()]
        edges = [*(stay for stay in between if system.modes[stay.source].can_last), *edges]
    for node, longest in clock.longest_gaps(links).items() if clock.can_tie else ():
        name = node if window else None
        between += [Edge(step, name, name) for step in maps.jumping([clock.tied_gaps(longest)])]

    if isinstance(start, AtRest) and start.waiting is not None:
        waiting = maps.waiting(start.waiting, clock.longest)
        return Graph(edges, [Edge(waiting)], between, waiting)
    is_early = isinstance(start, AtRest) or start.may_leave_early
    first = [*map(edge, clock.links(table, window, first=True))] if is_early else []
    if not isinstance(start, AtRest) or math.isinf(clock.oldest):
        return Graph(edges, first, between)
    first_two_tied = maps.jumping([clock.tied_gaps()]) if clock.can_tie else []
    return Graph(edges, first, between, maps.waiting(system.mode, clock.oldest), first_two_tied)


def blind_time(system: ErrorSystem) -> float:
    """An event on its way is missing for up to one gap and one delay after the one before it."""
    return upper(arb(system.clock.longest) + system.clock.delay)


def in_true_order(system: ErrorSystem, growth: float | None = None) -> Graph:
    """For one mode, where events can overtake a late one: the graph of the events that have all arrived.

    With `growth`, a second node follows the events that overtake. They all come within the blind time. So the error
    there may grow at that rate, if it pays for the whole of that time when it is shown.
    """
    clock, arithmetic, maps, blind = system.clock, system.arithmetic, GapMaps(system), blind_time(system)
    assert not clock.holdoff, "with a holdoff, a late event changes which later ones are used"
    waiting = maps.waiting(system.mode, blind)
    graph = Graph.loops(maps.jumping(clock.gaps), maps.jumping([(0.0, clock.longest)]), [waiting], waiting)
    if growth is None:
        return graph
    if not growth >= 0:  # the price is then largest at the end of the blind time
        raise Unproven("certificate.late.growth must be 0 or more", rounding=False)
    late = [step.shifted(-growth, arithmetic) for step in maps.jumping([(clock.shortest, blind)])]
    price = waiting.left * arithmetic.lift((arb(growth) * blind).exp())
    return Graph(
        [*graph.edges, *(Edge(step, source, LATE) for step in late for source in (None, LATE))],
        [*graph.first, *(Edge(step, None, LATE) for step in late)],
        [*graph.between, Edge(waiting.shifted(-growth, arithmetic).between(price, None), LATE, LATE)],
        waiting,
    )


def can_lift(graph: Graph) -> bool:
    """Whether the graph has one node, and gap maps with a longest gap."""
    return all(a is b is None and isinstance(step, GapMap) and math.isfinite(step.high) for step, a, b in graph.edges)


def lifted(graph: Graph, cuts: Sequence[float]) -> Graph:
    """A graph of one node, with a node for each range of the gap that has just ended.

    The node k follows a gap between the cuts k − 1 and k. A gap at a cut belongs to the earlier node.
    """
    nodes = range(len(cuts) + 1)

    def parts(step: Step) -> Iterator[tuple[GapMap, int]]:
        assert isinstance(step, GapMap)
        for node, (low, high) in enumerate(itertools.pairwise([-math.inf, *cuts, math.inf])):
            if low < step.high and step.low <= high:
                yield step.on(max(low, step.low), min(high, step.high)), node

    return replace(
        graph,
        edges=[Edge(part, source, node) for edge in graph.edges for part, node in parts(edge.step) for source in nodes],
        first=[Edge(edge.step, 0, 0) for edge in graph.first],  # any node will do for a start
        between=[Edge(edge.step, node, node) for edge in graph.between for node in nodes],
    )
