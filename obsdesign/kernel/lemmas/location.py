"""The location observer: which modes the plant may be in, given the events seen. No number is rounded here.

The mode becomes known if no two runs that look alike can go on for ever and end in different modes. That is the
current-state observability of Özveren and Willsky, and Theorem 1 of Balluchi, Benvenuti, Di Benedetto and
Sangiovanni-Vincentelli. It is decided on the graph of pairs of modes, which is far smaller than the observer can be.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse import csgraph

from ... import limits
from ...errors import InputError

Indices = NDArray[Any]  # positions, or a mask over them
_MOST_PAIR_MOVES = 3_000_000


class Subset(NamedTuple):
    """A state of the location observer: the modes that are possible, and the state that each event leads to."""

    modes: tuple[str, ...]
    next: dict[str, int]


class SeenAutomaton:
    """The plant's transitions as (source, event, target). An event of "" is silent. A `measured` mode is known."""

    def __init__(self, names: Sequence[str], transitions: Iterable[tuple[str, str, str]], *, measured: bool) -> None:
        self.names = list(names)
        self.measured = measured
        position = {name: i for i, name in enumerate(names)}
        self.arcs: dict[str, set[tuple[int, int]]] = defaultdict(set)
        for source, event, target in transitions:
            if event or source != target:
                self.arcs[event].add((position[source], position[target]))

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices, Indices, Indices]:
        """The moves of two runs that look alike: the pairs involved, and each move's start, end and visibility."""
        count = len(self.names)
        if sum(len(arcs) * (len(arcs) if name else 2 * count) for name, arcs in self.arcs.items()) > _MOST_PAIR_MOVES:
            raise InputError(
                f"transitions: so many share a label that they make over {_MOST_PAIR_MOVES} pairs, the limit. "
                "Use more labels.",
                key=("transitions",),
            )
        seen = [
            (a * count + c, b * count + d)
            for name, arcs in self.arcs.items()
            if name and len(arcs) < 8
            for a, b in arcs
            for c, d in arcs
        ]
        blocks = [np.array(seen, dtype=int).reshape(-1, 2)]
        for arcs in (np.array(sorted(arcs)) for name, arcs in self.arcs.items() if name and len(arcs) >= 8):
            blocks.append((arcs[:, None] * count + arcs[None]).reshape(-1, 2))
        visible = sum(map(len, blocks))
        silent = np.array(sorted(self.arcs.get("", ())), dtype=int).reshape(-1, 1, 2)
        still = np.arange(count)[None, :, None]
        moves = np.vstack([*blocks, (silent * count + still).reshape(-1, 2), (still * count + silent).reshape(-1, 2)])
        pairs, index = np.unique(moves.ravel(), return_inverse=True)
        return pairs, index[0::2], index[1::2], np.arange(len(moves)) < visible

    def _graph(self, starts: Indices, ends: Indices, extra: int = 0) -> Any:
        size = len(self._pairs[0]) + extra
        return scipy.sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(size, size))

    def _ambiguous(self) -> Indices:
        first, second = np.divmod(self._pairs[0], len(self.names))
        return first != second

    def _reached(self, sources: Indices, starts: Indices, ends: Indices) -> tuple[Indices, Indices]:
        """Which pairs the moves lead to from `sources`, and from where each is first reached."""
        root = len(sources)
        graph = self._graph(
            np.append(starts, np.full(sources.sum(), root)), np.append(ends, np.flatnonzero(sources)), 1
        )
        before = csgraph.breadth_first_order(graph, root)[1][:root]
        return before >= 0, before

    def look_alikes(self, within: Mapping[str, str] | None = None) -> tuple[tuple[str, ...], ...] | None:
        """Theorem 1 on pairs of modes: two runs that go round a cycle, look alike, and end in different modes.

        `within` sorts the modes into classes; both runs must then be in the same class at every step.
        """
        pairs, starts, ends, _ = self._pairs
        if within is not None:
            first, second = np.array([within[name] for name in self.names])[np.array(np.divmod(pairs, len(self.names)))]
            kept = (first == second)[starts] & (first == second)[ends]
            starts, ends = starts[kept], ends[kept]
        if not len(starts):
            return None
        leads_to_doubt, onward = self._reached(self._ambiguous(), ends, starts)
        component = csgraph.connected_components(self._graph(starts, ends), connection="strong")[1]
        if not (cyclic := np.flatnonzero((component[starts] == component[ends]) & leads_to_doubt[starts])).size:
            return None
        path = [starts[cyclic[0]], ends[cyclic[0]]]
        for steps in (self._reached(np.arange(len(pairs)) == path[0], ends, starts)[1], onward):
            while steps[path[-1]] != len(pairs):
                path.append(steps[path[-1]])
        return tuple(tuple(self.names[i] for i in run) for run in np.divmod(pairs[path], len(self.names)))

    def events_until_known(self) -> int | None:
        """The most events seen before the mode is known for good; None if it may never be."""
        if len(self.names) == 1 or self.measured:
            return 0
        pairs, starts, ends, visible = self._pairs
        if not visible.any() or self.look_alikes():
            return None
        step, ambiguous = self._graph(ends[visible], starts[visible]), self._ambiguous()
        possible = np.ones(len(pairs), bool)
        for count in itertools.count(1):
            possible = step @ possible > 0
            if not visible.all():
                possible = self._reached(possible, starts[~visible], ends[~visible])[0]
            if not (possible & ambiguous).any():
                # Where every run ends before that many events, it takes the automaton itself to tell.
                return count if possible.any() or any(len(place.modes) == 1 for place in self.subsets()) else None
        return None

    def subsets(self) -> list[Subset]:
        """The subset construction, as far as it is reached from knowing nothing."""
        if self.measured:
            told = {name: k + 1 for k, name in enumerate(self.names)}
            return [Subset(modes, told) for modes in (tuple(self.names), *zip(self.names))]
        moves: dict[int, list[tuple[str, int]]] = defaultdict(list)
        for name, arcs in self.arcs.items():
            for start, end in arcs:
                moves[start].append((name, end))

        def closed(modes: set[int]) -> frozenset[int]:
            fresh = modes
            while fresh := {end for start in fresh for name, end in moves[start] if not name} - modes:
                modes = modes | fresh
            return frozenset(modes)

        found, locations, total = [frozenset(range(len(self.names)))], [], 0
        number = {found[0]: 0}
        for modes in found:
            after: dict[str, set[int]] = defaultdict(set)
            for name, end in (move for start in modes for move in moves[start] if move[0]):
                after[name].add(end)
            targets = {name: closed(after[name]) for name in sorted(after)}
            found += [
                target
                for target in dict.fromkeys(targets.values())
                if number.setdefault(target, len(number)) >= len(found)
            ]
            total += len(modes) + len(targets)
            if len(found) > limits.AUTOMATON_STATES or total > 10 * limits.AUTOMATON_STATES:
                raise InputError(
                    f"the location observer exceeds the limit of {limits.AUTOMATON_STATES} states "
                    f"or {10 * limits.AUTOMATON_STATES} entries. Use more labels.",
                    key=("transitions",),
                )
            onward = {name: number[target] for name, target in targets.items()}
            locations.append(Subset(tuple(self.names[i] for i in sorted(modes)), onward))
        return locations
