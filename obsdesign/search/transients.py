"""Searches for the largest exp(rate·t) ‖e(t)‖ / ‖e(0)‖ that a timing attains. No true overshoot is below it."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ..kernel.arithmetic.base import Arithmetic
from ..kernel.gap_maps.graph import Edge, Graph
from ..kernel.gap_maps.steps import GapMap, Step
from ..kernel.system import AtRest
from ..kernel.views import View
from ..numerics.floats import FLOAT, allowed_gap, evaluated, flow_within, plain
from ..numerics.linear import Matrix, norms
from ..numerics.search import Search
from ..numerics.steps import flow_of
from .following import Follower
from .schedules import sure_gaps
from .timings import Clocked

_SPENT = 0.5  # once the error is below this share of its peak, and falling, the search ends
_MOST_NODES = 12  # that a beam follows at once
_LONGEST_RUN = 4**12  # gaps; rounding builds up along a run, and stays far below the headroom of a figure
_WORK = 2e8  # multiplications that a search under several clocks may take


def gaps_of(step: Step, count: int, span: float) -> list[float]:
    """Gaps that the step allows, with more of them near a start at 0. An endless step is followed for `span`."""
    width = min(step.high, step.low + span) - step.low if math.isinf(step.high) else step.high - step.low
    shares = [*np.linspace(0, 1, count), *np.geomspace(1e-4, 0.5 / count, count // 3 * (step.low == 0))]
    gaps = (min(step.low + share * width, step.high) for share in shares)
    return sorted({float(allowed_gap(step, gap)) for gap in gaps})


def weighted(step: Step, gaps: Sequence[float], rate: float, arithmetic: Arithmetic = FLOAT) -> Matrix:
    """exp(rate·v) M(v) for each gap."""
    if arithmetic is FLOAT and isinstance(step, GapMap):
        maps = plain(step.left) @ flow_within(step).stack(np.array(gaps)) @ plain(step.right)
    else:
        maps = np.array([arithmetic.middle(step.at(gap, arithmetic)) for gap in gaps])
    return maps * np.exp(np.minimum(rate * np.array(gaps), 700.0))[:, None, None]


def _largest(views: Matrix, states: Matrix, width: int) -> tuple[float, Matrix]:
    """The largest ‖view · state‖ found, and the states that show most. Frobenius norms pick the pairs to try."""
    squares = (states @ states.swapaxes(1, 2)).reshape(len(states), -1)
    scores = np.nan_to_num(squares @ (views.swapaxes(1, 2) @ views).reshape(len(views), -1).T, nan=0.0, posinf=0.0)
    likely = np.argsort(-scores.max(axis=1))[: 3 * width]
    sizes = np.nan_to_num(norms(views[scores[likely].argmax(axis=1)] @ states[likely]), nan=0.0, posinf=0.0)
    return float(sizes.max()), states[likely[np.argsort(-sizes)[:width]]]


def _runs(rate: float, time: float) -> list[int]:
    """Numbers of equal gaps in a row. A slow observer peaks only after many, so they reach to its time constant."""
    runs = [4, 16, 64]
    while runs[-1] < _LONGEST_RUN and 0 < 4 * runs[-1] * time * rate < 1:
        runs.append(4 * runs[-1])
    return runs


def along_graph(
    graph: Graph, rate: float, view: View, time: float, search: Search, arithmetic: Arithmetic = FLOAT
) -> float | None:
    """A beam search over the edges and a grid of their gaps; long runs of one gap are moves of their own."""
    if not graph.between:
        return None
    size = len(evaluated(graph.between[0].step, graph.between[0].step.low, arithmetic))
    count, width, depth = (9, 10, 30) if size <= 16 else (4, 2, 8) if size <= 60 else (2, 1, 3)
    (before, after), span = view.sides(size), 3 * max(time, min(1 / (rate or math.inf), 10 * time))
    onward, between = defaultdict[Hashable, list[Edge]](list), defaultdict[Hashable, list[Edge]](list)
    for edges, table in ((graph.edges, onward), (graph.between, between)):
        for edge in edges:
            table[edge.source].append(edge)

    @functools.cache
    def maps(step: Step, count: int = count) -> Matrix:
        return weighted(step, gaps_of(step, count, span), rate, arithmetic)

    @functools.cache
    def moves(step: Step, loops: bool) -> Matrix:
        runs = [np.linalg.matrix_power(maps(step)[[0, -1]], k) for k in _runs(rate, time) if loops and size <= 60]
        return np.concatenate([maps(step), *runs])

    @functools.cache
    def views(node: Hashable) -> Matrix:
        return before @ np.concatenate([maps(edge.step, 2 * count) for edge in between[node]])

    reached: dict[Hashable, list[Matrix]] = defaultdict(list)
    for step, _, node in graph.first:
        reached[node].append(maps(step, 2 * count) @ after)
    if graph.start is None:
        for node in list(between)[:_MOST_NODES]:
            reached[node].append(after[None])
    best, last = 0.0 if graph.start is None else _largest(before @ maps(graph.start, 2 * count), after[None], 3)[0], 0.0
    for _ in range(depth):
        found = {
            node: _largest(views(node), np.concatenate(own), width) for node, own in reached.items() if between[node]
        }
        nodes = sorted(found, key=lambda node: -found[node][0])[:_MOST_NODES]
        top = found[nodes[0]][0] if nodes else 0.0
        best, reached = max(best, top), defaultdict(list)
        if top < min(_SPENT * best, last) or search.expired:
            break
        for node in nodes:
            for step, _, target in onward[node]:
                moved = moves(step, target == node)[:, None] @ found[node][1]
                reached[target].append(moved.reshape(-1, *moved.shape[2:]))
        last = top
    return max(best, float(norms((before @ after)[None])[0]))


def under_clocks(timings: Clocked, rate: float, view: View, search: Search) -> float | None:
    """Many runs side by side. Each clock keeps to its longest gap, to its shortest, or draws at random.

    Its gaps are beyond its holdoff, so that every event is used. It must have one jump, and starts at some phase.
    """
    ends = [[x for pair in sure_gaps(clock) for x in pair if x > clock.holdoff] for clock in timings.clocks]
    if not all(ends) or len(timings.system.jumps) > len(ends):
        return None
    size = timings.system.error_size
    m = len(timings.A)
    before, after = view.sides(size)
    rng = np.random.default_rng(0)
    flow = flow_of(timings.A, timings.dt)
    follower = Follower(timings)
    resets = np.array([follower.jump(i) for i in range(len(ends))])
    longest = np.array([own[-1] for own in ends])
    events = int(min(1500, 12 * np.sum(longest.max() / longest)))
    count = int(np.clip(_WORK / (events * m**3), 1, 24))
    habits = rng.choice(3, (count, len(ends)), p=(0.7, 0.1, 0.2)) * (np.arange(count) > 0)[:, None]
    choices = np.array([np.resize(own, 8) for own in ends])
    shortest = np.array([own[0] for own in ends])
    runs = np.arange(count)
    phases = np.where(rng.random(habits.shape) < 0.5, 1.0, rng.random(habits.shape))
    left = longest * np.where(runs[:, None] > 0, phases, 1.0)
    start = timings.system.start
    entry = plain(start.state) if isinstance(start, AtRest) and start.state is not None else np.eye(m, size)
    X = np.tile(entry @ after, (count, 1, 1))
    best = float(norms((before @ after)[None])[0])
    for _ in range(min(events, max(8, int(5 * _WORK / m**3)))):
        which = left.argmin(axis=1)
        waits, seen = left[runs, which], list[Matrix]()
        X = flow.stack(waits) @ X * np.exp(rate * waits)[:, None, None]
        seen += [X[:, :size], (X := resets[which] @ X)[:, :size]]
        shown = np.nan_to_num(before @ np.concatenate(seen), nan=0.0, posinf=0.0, neginf=0.0)
        if len(may_beat := shown[np.sum(shown * shown, axis=(1, 2)) > best**2]):
            best = max(best, float(norms(may_beat).max()))
        if search.expired:
            break
        left -= waits[:, None]
        options = longest[which], shortest[which], choices[which, rng.integers(8, size=count)]
        left[runs, which] = np.choose(habits[runs, which], options)
    return best
