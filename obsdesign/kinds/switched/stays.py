"""The timing as a graph: a node is the mode just taken up, and an edge is a stay and the transition that ends it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
from flint import arb

from ...numerics.linear import Matrix
from ...proof.arithmetic import Arithmetic
from ...proof.graph import Edge, Graph
from ...proof.scalars import lower
from ...proof.steps import flow_map
from .spec import Exit, Gains, Switched


def closed_loop(spec: Switched, name: str, L: Matrix, arithmetic: Arithmetic) -> Matrix:
    return arithmetic.minus_product(spec.modes[name].A, L, spec.modes[name].C)


def stay_graph(
    spec: Switched,
    F: Mapping[str, Matrix],
    exits: Iterable[tuple[Exit, Matrix | None]],
    shortest: float,
    longest: float,
) -> Graph:
    """Each exit comes with its jump of the error, if any. A mode that is known from the start may be left early."""
    stays = {q: replace(flow_map(M, 0.0, longest), from_identity=True) for q, M in F.items()}
    full = {q: step.on(shortest, longest) for q, step in stays.items()}
    between, edges, first = [Edge(step, q, q) for q, step in stays.items()], list[Edge](), list[Edge]()
    for (i, j, _), jump in exits:
        step = full[i] if jump is None else replace(full[i], left=jump, from_identity=False)
        edges.append(Edge(step, i, j))
        if spec.mode_measured or len(spec.modes) == 1:
            first.append(Edge(step.on(0.0, longest), i, j))
    return Graph([*between, *edges] if math.isinf(longest) else edges, first, between)


def graph(
    spec: Switched,
    gains: Gains,
    modes: Collection[str],
    arithmetic: Arithmetic,
    delay: float = 0.0,
    *,
    proof: bool = False,
) -> Graph:
    """The stays in `modes`, out of which no transition may lead.

    A guard c·x + d takes the error to (I − K c) e. A `proof` with an error bound lets each stay last for ever.
    """
    F = {q: closed_loop(spec, q, gains.L[q], arithmetic) for q in modes}
    identity = np.eye(spec.sizes[0])
    longest = spec.proven_dwell if proof else spec.longest_dwell

    def jump(way: Exit) -> Matrix | None:
        K = gains.guard_gain(way.source, way.guarded)
        return None if K is None else arithmetic.minus_product(identity, K, spec.guard_row(way))

    exits = [(way, jump(way)) for way in spec.exits if way.source in F]
    exits = [(way, M) for way, M in exits if way.source != way.to or M is not None or math.isfinite(longest)]
    return stay_graph(spec, F, exits, lower(arb(spec.timing.min_dwell) - delay), longest)
