"""The search for the cycle of a graph, and its gaps, along which the error decays most slowly.

Its rate gives a lower bound on the constrained joint spectral radius of the gap maps.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from flint import arb

from ..kernel.arithmetic.balls import Balls
from ..kernel.arithmetic.base import Arithmetic
from ..kernel.arithmetic.precision import precision
from ..kernel.gap_maps.graph import Edge, Graph
from ..kernel.gap_maps.steps import GapMap, Power
from ..numerics.floats import allowed_gap, evaluated, plain
from ..numerics.linear import Matrix
from ..numerics.observability import MARGINAL
from ..numerics.search import Search
from .following import product
from .refutation import EXACT_BITS, surely_grows, surely_slow_mode

T = TypeVar("T")
_MOST_TOURS = 150
_LONG_TOUR = 24  # beyond this many edges, all gaps of a tour move together
# Where gaps may be 0, the shortest one tried is such a share of the longest. Tiny ones are slow to simulate.
_SHORTEST_SHARES = (1 / 50, 1e-4)


class Move(NamedTuple):
    edge: int
    gap: float


@dataclass(frozen=True)
class Cycle:
    """With an `eigenvalue`, the only move is a flow that lasts for ever."""

    moves: tuple[Move, ...]
    decay_rate: float
    eigenvalue: complex | None = None

    @property
    def gaps(self) -> tuple[float, ...]:
        return tuple(gap for _, gap in self.moves)


def cycle_rate(factors: Sequence[Matrix], duration: float) -> float:
    """The decay rate of repeating the factors; infinite if the product is useless."""
    total, scale = factors[0], 0.0
    for count, factor in enumerate(factors[1:], 1):
        total = factor @ total
        if count % 16 == 0 and (size := np.abs(total).max()) > 0:
            total, scale = total / size, scale + math.log(size)
    if duration <= 0 or not np.isfinite(total).all():
        return math.inf
    radius = np.abs(np.linalg.eigvals(total)).max()
    return -(math.log(radius) + scale) / duration if radius > 0 else math.inf


def climb(
    values: list[float],
    bounds: Sequence[tuple[float, float]],
    cost: Callable[[list[float]], float],
    rounds: int,
    search: Search,
) -> tuple[list[float], float]:
    """Lowers `cost` by a compass search within bounds."""
    best, reach = cost(values), 1 / 8
    for _ in range(rounds):
        moved = False
        for i, (low, high) in enumerate(bounds):
            for sign in () if search.expired else (1, -1):
                trial = [*values[:i], min(high, max(low, values[i] + sign * reach * (high - low))), *values[i + 1 :]]
                if trial[i] != values[i] and (value := cost(trial)) < best:
                    values, best, moved = trial, value, True
                    break
        reach /= 1 if moved else 3
    return values, best


def _root(items: Sequence[T]) -> Sequence[T]:
    """The shortest start of `items` whose repetition gives them all."""
    lengths = (k for k in range(1, len(items) + 1) if len(items) % k == 0)
    return next(items[:k] for k in lengths if items[k:] == items[:-k])


def _is_endless(edge: Edge) -> bool:
    return math.isinf(edge.step.high)


def _is_stay(edge: Edge) -> bool:
    """A loop on which nothing happens but the flow."""
    return edge.source == edge.target and _is_endless(edge) and getattr(edge.step, "from_identity", False)


class _Search:
    """`time` stands in for the longest gap where there is none."""

    def __init__(self, graph: Graph, time: float, search: Search, share: float) -> None:
        self.edges, self.time, self.search, self.share = graph.edges, time, search, share
        self.size = len(evaluated(self.edges[0].step, self.bounds(0)[0]))
        self.factor = functools.lru_cache(16 + 100_000 // self.size**2)(
            lambda i, gap: evaluated(self.edges[i].step, gap)
        )
        endless = {edge.step: i for i, edge in reversed(list(enumerate(self.edges))) if _is_endless(edge)}
        self.spectra = {
            i: np.linalg.eigvals(plain(step.generator)) for step, i in endless.items() if isinstance(step, GapMap)
        }

    def bounds(self, index: int) -> tuple[float, float]:
        step = self.edges[index].step
        high = step.high if math.isfinite(step.high) else step.low + 3 * self.time
        return step.low or (step.period if isinstance(step, Power) else high * self.share), high

    def moves(self, edges: Sequence[int], gaps: Iterable[float]) -> tuple[Move, ...]:
        """With each gap moved to the nearest one that its step allows."""
        steps = (self.edges[i].step for i in edges)
        allowed = (allowed_gap(step, gap) for step, gap in zip(steps, gaps, strict=True))
        return tuple(map(Move, edges, map(float, allowed)))

    def rate(self, moves: Sequence[Move]) -> float:
        if self.search.expired and len(moves) > 1:
            return math.inf
        return cycle_rate([self.factor(*move) for move in moves], sum(gap for _, gap in moves))

    def refined(self, moves: Sequence[Move], bounds: Sequence[tuple[float, float]], rounds: int) -> Cycle:
        edges, gaps = [edge for edge, _ in moves], [gap for _, gap in moves]
        if len(moves) <= _LONG_TOUR:
            gaps, _ = climb(gaps, bounds, lambda x: self.rate(self.moves(edges, x)), rounds, self.search)
        found = tuple(_root(self.moves(edges, gaps)))
        return Cycle(found, cycle_rate([self.factor(*move) for move in found], sum(gap for _, gap in found)))

    def lasting(self) -> list[Cycle]:
        """The slowest of the flows that may last for ever."""
        slowest = {i: complex(values[values.real.argmax()]) for i, values in self.spectra.items()}
        ranked = sorted(slowest, key=lambda i: -slowest[i].real)[:3]
        spans = {i: self.time * (1 if _is_stay(self.edges[i]) else 1e3) for i in ranked}
        return [Cycle((Move(i, spans[i]),), -slowest[i].real + 0.0, slowest[i]) for i in ranked]

    def loops(self) -> Iterator[Cycle]:
        at_node: dict[Hashable, list[int]] = defaultdict(list)
        for i, edge in enumerate(self.edges):
            if edge.source == edge.target and not _is_stay(edge):
                at_node[edge.source].append(i)
        return map(self._slowest_word, at_node.values())

    def _slowest_word(self, loops: list[int]) -> Cycle:
        """Constant gaps on a fine grid, short cycles over the ends and the worst gaps, then local refinement."""
        small, large = self.size <= 12, self.size > 60
        count = max(2, (129 if small else 9 if large else 33) // len(loops))
        grid = sorted({move for i in loops for move in self.moves([i] * count, np.linspace(*self.bounds(i), count))})
        in_time = itertools.takewhile(lambda move: move is grid[-1] or not self.search.expired, grid[::-1])
        constant = min(sorted(in_time), key=lambda move: self.rate([move]))
        spread = np.linspace(0, len(grid) - 1, 7 if small else 3).round().astype(int)
        letters = sorted({constant, *(grid[i] for i in spread)})
        words: list[tuple[Move, ...]] = [(move,) for move in letters]
        for length in range(2, 3 if large else 4):
            words += [word for word in itertools.product(letters, repeat=length) if _is_first_rotation(word)]
        if not large:
            pairs = itertools.permutations(sorted({letters[0], letters[-1], constant}), 2)
            runs = [(i, j) for i in (3, 4, 5, 6, 8, 12, 20) for j in (1, 2, 3)] + [(2, 2)]
            words += [(a,) * i + (b,) * j for a, b in pairs for i, j in runs]
        rates = {word: self.rate(word) for word in words}
        ranked = sorted(words, key=rates.__getitem__)
        best = Cycle(ranked[0], rates[ranked[0]])
        for word in [word for word in ranked if len(word) <= 8][: 4 if small else 1]:
            found = self.refined(word, [self.bounds(i) for i, _ in word], 14 if small else 4)
            if found.decay_rate < best.decay_rate - 1e-9 * abs(best.decay_rate):
                best = found
        return best

    def tours(self) -> list[Cycle]:
        """The slowest cycles found through several nodes, those of few moves first."""
        walks, rng, candidates = _closed_walks(self.edges, self.search), np.random.default_rng(0), []
        speed = max([1 / self.time, *(float(np.abs(values).max()) for values in self.spectra.values())])
        reaches = np.geomspace(0.3 / speed, 3 * self.time, 6 if len(walks) < 20 else 2)
        for walk, reach in itertools.product(walks, reaches):
            lows = [self.edges[i].step.low or self.share / 2 / speed for i in walk]
            bounds = [
                (low, low + 2 * reach) if _is_endless(self.edges[i]) else self.bounds(i)
                for i, low in zip(walk, lows, strict=True)
            ]
            low, high = np.array(bounds).T
            shares = (0.0, 0.25, 1.0, *rng.random((2, len(walk))) * [[0.5], [1.0]])
            trials = (self.moves(walk, np.minimum(low + share * (high - low), high)) for share in shares)
            candidates.append((*min((self.rate(moves), moves) for moves in trials), bounds, _root(walk) == walk))
            if self.search.expired:
                break
        ranked = sorted(candidates)
        unrepeated = [candidate for candidate in ranked if candidate[3]][:3]
        found = [self.refined(c[1], c[2], 12) for c in unrepeated + [c for c in ranked[:3] if c not in unrepeated]]
        return sorted(found, key=lambda cycle: (len(cycle.moves), cycle.decay_rate))

    def candidates(self) -> Iterator[Cycle]:
        """The simplest to explain first."""
        yield from self.lasting()
        yield from self.loops()
        yield from self.tours()


def _is_first_rotation(word: tuple[Move, ...]) -> bool:
    return all(word < word[i:] + word[:i] for i in range(1, len(word)))


def _closed_walks(edges: Sequence[Edge], search: Search) -> list[tuple[int, ...]]:
    """The shortest cycle through each edge between two nodes, then cycles met on random walks."""
    onward: dict[Hashable, list[int]] = defaultdict(list)
    for i, edge in enumerate(edges):
        onward[edge.source] += [i] * (not _is_stay(edge))
    found: dict[tuple[int, ...], None] = {}
    on_long_tour: set[int] = set()

    def note(walk: list[int]) -> None:
        first = walk.index(min(walk))
        found[(*walk[first:], *walk[:first])] = None
        on_long_tour.update(walk if len(walk) > _LONG_TOUR else ())

    crossings = [i for i, edge in enumerate(edges) if edge.source != edge.target]
    for i in crossings[: 2 * _MOST_TOURS]:
        _, source, target = edges[i]
        reached_by, queue = {target: i}, [] if i in on_long_tour or search.expired else [target]
        for node in itertools.takewhile(lambda _, s=source, r=reached_by: s not in r, queue):  # type: ignore[misc]
            fresh = {edges[k].target: k for k in onward[node] if edges[k].target not in reached_by}
            reached_by |= fresh
            queue += fresh
        if source in reached_by:
            walk = [reached_by[source]]
            while walk[-1] != i:
                walk.append(reached_by[edges[walk[-1]].source])
            note(walk[::-1])
    rng = np.random.default_rng(0)
    for start in rng.choice(crossings, 60).tolist() if crossings else ():
        walk = [start]
        while len(walk) < 9 and (choices := onward[edges[walk[-1]].target]):
            for closing in (k for k in choices if edges[k].target == edges[start].source):
                note([*walk, closing])
            walk.append(choices[rng.integers(len(choices))])
    return sorted(found, key=len)[:_MOST_TOURS]


def slow_cycles(graph: Graph, time: float, search: Search, goal: float | None = None) -> Iterator[Cycle]:
    """The slowest cycle of each sort. With a goal, only those that may miss it, and tiny gaps are tried as well."""
    if not graph.edges:
        return
    has_tiny_gaps = any(edge.step.low == 0 and not _is_stay(edge) for edge in graph.edges)
    for share in _SHORTEST_SHARES if goal is not None and has_tiny_gaps else _SHORTEST_SHARES[:1]:
        for cycle in _Search(graph, time, search, share).candidates():
            if goal is None or cycle.decay_rate < goal + MARGINAL / time:
                yield cycle


def slowest_cycle(graph: Graph, time: float, search: Search) -> Cycle | None:
    """The slowest cycle found, whether or not it breaks anything."""
    return min(slow_cycles(graph, time, search), key=lambda cycle: cycle.decay_rate, default=None)


def surely_slower(cycle: Cycle, build: Callable[[Arithmetic], Graph], rate: float, time: float, search: Search) -> bool:
    """Whether the error surely decays more slowly than `rate` along the cycle. `build` states the graph."""
    if cycle.eigenvalue is not None:
        with precision(EXACT_BITS):
            step = build(Balls(search.proof_deadline)).edges[cycle.moves[0].edge].step
        return isinstance(step, GapMap) and surely_slow_mode(plain(step.generator), cycle.eigenvalue, rate, time)

    def once_round(arithmetic: Arithmetic) -> Any:
        edges = build(arithmetic).edges
        factors = {
            (i, gap): evaluated(edges[i].step, gap, arithmetic) * arithmetic.lift((arb(rate) * gap).exp())
            for i, gap in set(cycle.moves)
        }
        return product([factors[move] for move in cycle.moves])

    return cycle.decay_rate < rate and surely_grows(once_round, search.proof_deadline)
