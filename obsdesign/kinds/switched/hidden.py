"""Where stays must end, only a motion that is hidden all the way round a cycle of modes rules out every gain."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from flint import fmpq_mat

from ...kernel.arithmetic.base import Arithmetic
from ...kernel.arithmetic.scalars import rational
from ...kernel.gap_maps.graph import Graph
from ...kernel.gap_maps.timings import graph_of
from ...kernel.system import Keep
from ...model.witness import Counterexample, Hidden, RepeatedGaps
from ...numerics.linear import EPS
from ...numerics.observability import quoted
from ...numerics.search import Search
from ...search.objectives import Decay
from ...search.timings import Paths
from ...search.worst import confirmed, findings
from ..base import Refutation
from .spec import Exit, Switched
from .stays import stay_system

_MOST_STATES, _MOST_CYCLES = 20, 40  # beyond these, rational arithmetic takes seconds


def _cycles(exits: Sequence[Exit]) -> Iterator[Sequence[Exit]]:
    """All exits together, then the shortest cycle through each."""
    yield exits
    seen = {frozenset(exits)}
    for start in exits[:_MOST_CYCLES]:
        paths, queue = {start.to: [start]}, [start.to]
        for mode in queue:
            for way in (way for way in exits if way.source == mode and way.to not in paths):
                paths[way.to] = [*paths[mode], way]
                queue.append(way.to)
        if (cycle := paths.get(start.source)) and frozenset(cycle) not in seen:
            seen.add(frozenset(cycle))
            yield cycle


def _unseen(spec: Switched, exits: Sequence[Exit]) -> tuple[list[int], dict[str, Any]]:
    """Exactly: the largest subspace that these modes all keep, and that none of their outputs or guards shows.

    Returns the states that serve as its coordinates, and each mode's A on it.
    """
    A, n = {way.source: rational(spec.modes[way.source].A) for way in exits}, spec.sizes[0]
    guards = [spec.guard_row(way) for way in exits if way.guarded]
    (rows, rank), before = rational(np.vstack([*(spec.modes[q].C for q in A), *guards])).rref(), 0
    while before < rank < n:
        seen, before = fmpq_mat(rows.tolist()[:rank]), rank
        rows, rank = fmpq_mat([row for M in (seen, *(seen * M for M in A.values())) for row in M.tolist()]).rref()
    pivots = {next(k for k, x in enumerate(row) if x): row for row in rows.tolist()[:rank]}
    if not (free := [k for k in range(n) if k not in pivots]):
        return [], {}
    basis = fmpq_mat([[-pivots[k][f] if k in pivots else int(k == f) for f in free] for k in range(n)])
    return free, {q: fmpq_mat([(M * basis).tolist()[f] for f in free]) for q, M in A.items()}


def _graph(spec: Switched, exits: Sequence[Exit], exact: Mapping[str, Any], arithmetic: Arithmetic) -> Graph:
    near = {q: np.array([[int(x.p) / int(x.q) for x in row] for row in M.tolist()]) for q, M in exact.items()}
    F = {q: arithmetic.widened(arithmetic.lift(M), 2 * EPS * np.abs(M) + np.finfo(float).tiny) for q, M in near.items()}
    stays = spec.timing.min_dwell, spec.longest_dwell
    return graph_of(stay_system(spec, F, ((way, Keep()) for way in exits), stays, arithmetic))


def hidden_cycle(spec: Switched, rate: float, search: Search) -> Refutation | None:
    for exits in search.in_time(_cycles(spec.exits)) if spec.exits and spec.sizes[0] <= _MOST_STATES else ():
        free, A = _unseen(spec, exits)
        if not free:
            continue
        timings = [Paths(functools.partial(_graph, spec, exits, A), spec.time_scale)]
        # By Liouville's formula, no volume shrinks where no trace is negative.
        lasting = all(sum(M[k, k] for k in range(len(free))) >= 0 for M in A.values())
        if lasting:
            found = min(findings(timings, Decay(), search), key=lambda own: own.value, default=None)
        else:
            found = confirmed(findings(timings, Decay(goal=rate), search))
        if found and isinstance(found.timing, RepeatedGaps):
            modes = found.timing.modes or ()
            states = [spec.state_names[k] for k in free]
            effect = "does not decay" if lasting or found.value <= 0 else f"decays more slowly than {rate:g}"
            unused = not spec.use_guards and any(arc.guard and spec.label(arc) for arc in spec.transitions)
            reason = (
                f"round the modes {quoted(list(dict.fromkeys(modes)))} nothing that is measured shows a motion of "
                f"{quoted(states)}, which {effect}. Measure it{', or set use_guards: true' * unused}."
            )
            return Refutation(reason, Counterexample(found.timing, Hidden(found.value, tuple(states))))
    return None
