"""For the gap maps of a graph, the P of each node that proves a rate with the least overshoot.

Every edge must contract, and P ⪰ Eᵀ E for each map E to a time before the next event. The overshoot is then the
largest P-norm of a unit error after the first event, which is minimised.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..kernel.arithmetic.base import Unproven
from ..kernel.gap_maps.graph import Edge, Graph, Prover
from ..kernel.gap_maps.steps import GapMap, Step
from ..kernel.views import View
from ..numerics.floats import FLOAT, Floats, plain
from ..numerics.linear import Matrix, Vector, norm, norms, symmetric
from ..numerics.lmi import Unknowns, minimise
from ..numerics.search import Search
from ..search.transients import gaps_of, weighted

# The program costs about n⁶, and takes a quarter of a second at 15 states.
MOST_STATES, _MOST_UNKNOWNS, _MOST_EDGES = 16, 400, 60
_ROUNDS, _TOLERANCE = 10, 0.008
_SCANNED = 36  # gaps of each step, of which the program holds a few
_MARGIN = 0.005  # of the rate, kept so that the edges also contract between those gaps
_LEAST, _MOST = 1e-5, 1e3  # limits on P over the one before, which keep the program well scaled
_CLOSE = 1.015  # a map that the program does not hold may exceed its bound by this factor

Norms = Mapping[Any, Any]  # each node's P


@dataclass
class _Family:
    """Maps from the norm of `source` to that of `target`. An end that is None stands for the view."""

    maps: Matrix
    source: int | None
    target: int | None
    held: list[int]
    times: Vector = field(
        default_factory=lambda: np.zeros(0)
    )  # of an edge: over which each map is to contract by the margin


class Tightened(NamedTuple):
    P: dict[Any, Matrix]
    overshoot: float


def _groups(graph: Graph, start: Norms) -> dict[Hashable, int]:
    """A P for each node. Where events can come at once, or nodes are many, those that had one P keep sharing it."""
    unknowns = sum(len(P) * (len(P) + 1) // 2 for P in start.values())
    at_once = any(a != b and step.low == 0 and getattr(step, "from_identity", False) for step, a, b in graph.edges)
    keys = [P.tobytes() if at_once or unknowns > _MOST_UNKNOWNS else k for k, P in enumerate(start.values())]
    numbers = {key: k for k, key in enumerate(dict.fromkeys(keys))}
    return {node: numbers[key] for node, key in zip(start, keys, strict=True)}


class _Program:
    def __init__(self, graph: Graph, start: Norms, rate: float, view: View, time: float) -> None:
        self.graph, self.rate, self.time, self.group = graph, rate, time, _groups(graph, start)
        self.start = [symmetric(P) for P in {self.group[node]: P for node, P in start.items()}.values()]
        self.view, self.scanned = view, functools.cache(self._scanned)
        self.flows: dict[tuple[int, int], tuple[Matrix, int]] = {}

    def _scanned(self, step: Step) -> tuple[Vector, Matrix]:
        """A flow that may last for ever shrinks the norm, so only its shortest gap counts."""
        gaps = gaps_of(step, _SCANNED, 0.0)
        return np.array(gaps), weighted(step, gaps, self.rate)

    def family(self, edge: Edge, gaps: Vector, maps: Matrix) -> _Family:
        through_one = getattr(edge.step, "from_identity", False) and edge.source == edge.target
        gaps, maps = (gaps[gaps > 0], maps[gaps > 0]) if through_one else (gaps, maps)
        times = gaps if through_one else np.maximum(gaps, 0.01 * self.time)
        return _Family(maps, self.group[edge.source], self.group[edge.target], _spread(len(maps), 3), times)

    def state(self) -> None:
        graph, group = self.graph, self.group
        before, after = self.view.sides(self.scanned(graph.between[0].step)[1].shape[1])
        self.edges, self.entering, self.leaving = list[_Family](), list[_Family](), list[_Family]()
        for edge in graph.edges:
            step, source, target = edge.step, group[edge.source], group[edge.target]
            if isinstance(step, GapMap) and math.isinf(step.high):
                self.flows[id(step.generator), source] = (
                    plain(step.generator) + self.rate * np.eye(len(step.left)),
                    source,
                )
                if step.from_identity and source == target:
                    continue
            self.edges.append(self.family(edge, *self.scanned(step)))
        for step, _, node in graph.first:
            maps = self.scanned(step)[1] @ after
            self.entering.append(_Family(maps, None, group[node], _spread(len(maps), 3)))
        if graph.start is None:
            self.entering += [_Family(after[None], None, k, [0]) for k in range(len(self.start))]
        for step, node, _ in graph.between:
            maps = before @ self.scanned(step)[1]
            self.leaving.append(_Family(maps, group[node], None, _spread(len(maps), 3)))

    def room(self, R: list[Matrix]) -> float:
        """By how much these norms seem to beat the rate."""
        decays = (-np.linalg.eigvalsh(symmetric(R[k] @ F @ np.linalg.inv(R[k])))[-1] for F, k in self.flows.values())
        shrinks = (np.min(-np.log(_sizes(own, R) + 1e-300) / own.times) for own in self.edges if len(own.maps))
        return float(min([math.inf, *decays, *shrinks]))

    def solved(self, R: list[Matrix], margin: float, search: Search) -> list[Matrix] | None:
        """The factors of the best P, sought in the coordinates of R."""
        unknowns, size = Unknowns(), _largest(self.entering, R) or 1.0
        P = [unknowns.symmetric(len(own)) for own in R]
        bound = unknowns.number()

        def stated() -> Iterator[Any]:
            for X in P:
                yield from (X - _LEAST * np.eye(X.shape[0]), _MOST * np.eye(X.shape[0]) - X)
            for F, k in self.flows.values():
                F = R[k] @ F @ np.linalg.inv(R[k]) + margin * np.eye(len(F))
                yield -P[k] @ F * (1 / math.sqrt(norm(F) / self.time))
            for own in (*self.leaving, *self.entering, *self.edges):
                for i, M in zip(own.held, _framed(own, R)[own.held], strict=True):
                    if own.target is None:
                        yield P[own.source or 0] - M.T @ M
                    elif own.source is None:
                        yield bound * np.eye(M.shape[1]) - M.T @ P[own.target] @ M * size**-2
                    else:
                        M = M * math.exp(margin * own.times[i])
                        yield (P[own.source] - M.T @ P[own.target] @ M) * (
                            self.time / own.times[i] / max(1, norm(M) ** 2)
                        )

        if not (solution := minimise(bound, stated(), unknowns, search, short_by=_TOLERANCE)):
            return None
        self.held_back = min(np.linalg.eigvalsh(solution[own])[0] for own in P) < 30 * _LEAST
        return [np.linalg.cholesky(solution[own]).T @ old for own, old in zip(P, R, strict=True)]

    def hold_worst(self, R: list[Matrix], margin: float) -> tuple[bool, bool]:
        """Adds the worst maps to the program. Returns whether some edge fails, and whether the bound is loose."""
        failing, loose = False, False
        for own in (own for own in self.edges if len(own.maps)):
            failing |= _hold(own, _sizes(own, R) * np.exp(margin / 2 * own.times), 1.0)
        for families in (self.entering, self.leaving):
            held = max(_sizes(own, R)[own.held].max() for own in families)
            loose |= any([_hold(own, _sizes(own, R), _CLOSE * held) for own in families])
        return failing, loose

    def norms(self, R: list[Matrix]) -> dict[Hashable, Matrix]:
        P = [symmetric(own.T @ own) for own in R]
        return {node: P[k] for node, k in self.group.items()}

    def flaw(self, R: list[Matrix], search: Search) -> tuple[Edge, Unproven] | None:
        """What the prover finds between the gaps that were scanned."""
        arithmetic = Floats(search.proof_deadline)
        metrics = [arithmetic.metric(symmetric(own.T @ own), "P") for own in R]
        prover = Prover({node: metrics[k] for node, k in self.group.items()}, self.rate, arithmetic)
        return next(prover.failures(self.graph), None)


def _spread(length: int, count: int) -> list[int]:
    return sorted(set(np.linspace(0, length - 1, min(count, length)).round().astype(int).tolist()))


def _framed(family: _Family, R: list[Matrix]) -> Matrix:
    maps = family.maps if family.target is None else R[family.target] @ family.maps
    return maps if family.source is None else maps @ np.linalg.inv(R[family.source])


def _sizes(family: _Family, R: list[Matrix]) -> Vector:
    return norms(_framed(family, R))


def _largest(families: list[_Family], R: list[Matrix]) -> float:
    return max(float(_sizes(own, R).max()) for own in families)


def _hold(family: _Family, sizes: Vector, ceiling: float) -> bool:
    padded = np.pad(sizes, 1)
    peaks = np.flatnonzero((sizes >= padded[:-2]) & (sizes >= padded[2:]) & (sizes > ceiling))
    fresh = [k for k in peaks[np.argsort(-sizes[peaks])].tolist() if k not in family.held][:3]
    family.held += fresh
    return bool(fresh)


def least_overshoot(
    graph: Graph, start: Norms, rate: float, view: View, time: float, search: Search
) -> Tightened | None:
    """`start` holds norms to begin with, which need not prove this rate. None if there are none, or many states."""
    program = _Program(graph, start, rate, view, time)
    sizes = [len(P) for P in program.start]
    if (
        max(sizes) > MOST_STATES
        or sum(n * (n + 1) // 2 for n in sizes) > _MOST_UNKNOWNS
        or len(graph.edges) > _MOST_EDGES
    ):
        return None
    program.state()
    R, best = [plain(FLOAT.metric(P, "P").R) for P in program.start], None
    margin = _MARGIN * max(rate, 0.1 / time)
    margin = min(margin, room / 2) if (room := program.room(R)) > 0 else min(margin, 5 * _MARGIN * abs(rate))
    for _ in range(_ROUNDS):
        R = [own * _largest(program.leaving, R) for own in R]
        if search.expired or (moved := program.solved(R, margin, search)) is None:
            break
        failing, loose = program.hold_worst(moved, margin)
        R = moved if program.held_back or not failing else R
        overshoot = _largest(program.entering, moved) * _largest(program.leaving, moved)
        if failing or (loose and best is None and len(R[0]) <= MOST_STATES // 2):
            continue
        if (flaw := program.flaw(moved, search)) is not None:
            edge, gap = flaw[0], flaw[1].gap
            if gap is None or flaw[1].rounding:
                break
            program.edges.append(program.family(edge, np.array([gap]), weighted(edge.step, [gap], rate)))
        elif best is None or overshoot < best.overshoot:
            improved, best = (
                best is None or overshoot < 0.9 * best.overshoot,
                Tightened(program.norms(moved), overshoot),
            )
            if not (improved and (loose or program.held_back)):
                break
        else:
            break
    return best
