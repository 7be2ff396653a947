"""The location observer: which modes the plant may be in, given the events seen."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from ... import limits
from ...errors import InputError
from ...numerics.linear import Vector
from .modes import hidden_decay, twins
from .spec import Location, Switched

_MOST_PAIR_MOVES = 3_000_000


def event(shown: str, signature: str | None) -> str:
    return shown if signature is None else f"{shown}+{signature}"


class Machine:
    """The plant's automaton as it is seen, with `signatures` for some modes. An event of "" is silent."""

    def __init__(self, spec: Switched, signatures: Collection[str] = (), twin: dict[str, str] | None = None) -> None:
        self.names, self.measured = list(spec.modes), bool(spec.mode_measured)
        twin = twin or (twins(spec) if signatures else dict(zip(self.names, self.names, strict=True)))
        position, marked = {name: i for i, name in enumerate(self.names)}, {twin[name]: name for name in signatures}
        self.events = []
        for arc in spec.transitions:
            shown = spec.label(arc)
            # With no label to mark the moment, a signature tells nothing between modes of the same dynamics.
            self.events.append(
                event(shown, marked.get(twin[arc.to]) if shown or twin[arc.source] != twin[arc.to] else None)
            )
        self.arcs: dict[str, set[tuple[int, int]]] = defaultdict(set)
        for name, arc in zip(self.events, spec.transitions, strict=True):
            if name or arc.source != arc.to:
                self.arcs[name].add((position[arc.source], position[arc.to]))

    @cached_property
    def _pairs(self) -> tuple[Vector, Vector, Vector, Vector]:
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

    def _graph(self, starts: Vector, ends: Vector, extra: int = 0) -> Any:
        size = len(self._pairs[0]) + extra
        return scipy.sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(size, size))

    def _ambiguous(self) -> Vector:
        first, second = np.divmod(self._pairs[0], len(self.names))
        return first != second

    def _reached(self, sources: Vector, starts: Vector, ends: Vector) -> tuple[Vector, Vector]:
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
                return count if possible.any() or any(len(place.modes) == 1 for place in self.automaton()) else None
        return None

    def automaton(self) -> tuple[Location, ...]:
        """The subset construction, as far as it is reached from knowing nothing."""
        if self.measured:
            told = {name: k + 1 for k, name in enumerate(self.names)}
            return tuple(Location(modes=modes, next=told) for modes in (tuple(self.names), *zip(self.names)))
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
            locations.append((tuple(self.names[i] for i in sorted(modes)), onward))
        return tuple(Location(modes=modes, next=targets) for modes, targets in locations)


def dead_ends(spec: Switched, automaton: tuple[Location, ...]) -> list[str]:
    """The modes with no way out in which a run can end, after some event, with the mode still in doubt."""
    leaving = {arc.source for arc in spec.transitions if arc.source != arc.to or spec.label(arc)}
    entered = (automaton[k] for k in {k for place in automaton for k in place.next.values()})
    doubtful = {name for place in entered if len(place.modes) > 1 for name in place.modes}
    return [name for name in spec.modes if name in doubtful and name not in leaving]


def needed_signatures(spec: Switched) -> list[str] | None:
    """A set of modes whose signatures make the mode known, none of which can be spared; None if no set does."""
    twin, time = twins(spec), spec.time_scale
    if Machine(spec, (), twin).events_until_known() is not None:
        return []
    entered = {twin[arc.to] for arc in spec.transitions}
    chosen = [name for name in spec.modes if name in entered]
    if Machine(spec, chosen, twin).events_until_known() is None:
        return None
    # A residual generator needs an observable mode, so the others are the first to be spared.
    for name in sorted(chosen[::-1], key=lambda name: math.isinf(hidden_decay(spec.modes[name], time))):
        if Machine(spec, rest := [other for other in chosen if other != name], twin).events_until_known() is not None:
            chosen = rest
    return chosen
