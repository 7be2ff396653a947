"""A timing as a graph, and the proof that the error decays along every path.

A node is what matters about the past, and has its own P. An edge is a gap map from one event to the next. If every edge
takes its source's norm to a smaller one of its target, the error decays on every timing. This is a path-complete
Lyapunov function (Ahmadi, Jungers, Parrilo and Roozbehani), on a continuum of gaps.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import arb

from ..arithmetic.base import Arithmetic, Metric, OutOfTime, Unproven
from ..arithmetic.enclosed import Enclosed
from ..arithmetic.scalars import lower, times, upper
from ..views import PLAIN, View
from .interval import peak, prove_below
from .steps import ClosedForm, GapMap, Power, Step

Metrics = Mapping[Hashable, Metric]


class Edge(NamedTuple):
    step: Step
    source: Hashable = None
    target: Hashable = None


@dataclass(frozen=True)
class Graph:
    """`edges` lead from event to event. The overshoot also needs what happens at other times.

    `first` leads from the start to the first event, which may come early. `between` leads from an event at its source
    to any time before the next. `start` leads from the start to any time before the first event; without it, the
    error may start at any node, as after an event. `early` holds any other way to a time before the first event counts.
    """

    edges: Sequence[Edge]
    first: Sequence[Edge] = ()
    between: Sequence[Edge] = ()
    start: Step | None = None
    early: Sequence[Step] = ()

    @classmethod
    def loops(
        cls, steps: Iterable[Step], first: Iterable[Step] = (), between: Iterable[Step] = (), start: Step | None = None
    ) -> Graph:
        """The graph with one node, whose name is None."""
        return cls([*map(Edge, steps)], [*map(Edge, first)], [*map(Edge, between)], start)


class Prover:
    """Bounds on the steps of graphs, with the decay at `rate` taken out. Nodes of equal P share one `Metric`."""

    def __init__(self, metrics: Metrics | Metric, rate: float, arithmetic: Arithmetic) -> None:
        self.metrics: Metrics = {None: metrics} if isinstance(metrics, Metric) else metrics
        self.rate = rate
        self.arithmetic = arithmetic
        self._at_shortest_gap = functools.cache(lambda step: step.shifted(rate, arithmetic).at(step.low, arithmetic))
        self._decaying: dict[tuple[int, Metric], Enclosed] = {}

    def prove(self, graph: Graph) -> None:
        """Proves that every edge takes the norm of its source to a smaller one of its target, or raises `Unproven`."""
        for _, failure in self.failures(graph):
            raise failure

    def failures(self, graph: Graph) -> Iterator[tuple[Edge, Unproven]]:
        for edge in graph.edges:
            self.arithmetic.keep_time()
            try:
                self._contracts(edge.step, self.metrics[edge.source], self.metrics[edge.target])
            except OutOfTime:
                raise
            except Unproven as failure:
                yield edge, failure

    def _contracts(self, step: Step, source: Metric, target: Metric, ceiling: float = 1.0) -> None:
        """Proves exp(rate·v) ‖M(v)‖ < ceiling between the two norms, on all gaps of the step."""
        if isinstance(step, ClosedForm):
            if not (remainder := step.remainder(target.R, source.inverse, self.rate)) < 1:
                raise Unproven(f"a part of the gap map is only known to be below {remainder:.3g}, not below 1")
            if step.main is not None:
                self._contracts(step.main, source, target, lower(1 - arb(remainder)))
        elif isinstance(step, Power):
            if not (factor := self.bound(step, target.R, source.inverse, source)) < ceiling:
                gaps = f"gaps from {step.low:.6g} to {step.high:.6g}"
                raise Unproven(f"on {gaps} the certificate gives a factor of {factor:.6g}, not below 1")
        elif math.isfinite(step.high):
            whitened = self._framed(step, target.R, source.inverse, source)
            # A gap of 0 that changes nothing has the factor 1 exactly. It takes no time, so it is left out.
            through_one = step.from_identity and step.low == 0 and source is target and ceiling == 1
            prove_below(whitened, ceiling, self.arithmetic, source.distortion + target.distortion, through_one)
        elif step.from_identity and source is target:
            self._require_decay(step, source)
        elif not (factor := self.bound(step, target.R, source.inverse, source)) < ceiling:
            raise Unproven(f"at the shortest gaps the certificate gives a factor of {factor:.6g}, not below 1")

    def _framed(self, step: GapMap, before: Enclosed | None, after: Enclosed | None, metric: Metric) -> GapMap:
        return step.shifted(self.rate, self.arithmetic).inside(metric, self.arithmetic).between(before, after)

    def _require_decay(self, step: GapMap, metric: Metric) -> None:
        if (key := (id(step.generator), metric)) not in self._decaying:
            if not self.arithmetic.decays(metric.P, step.generator, self.rate):
                raise Unproven("a flow that may last for ever is not shown to decay at the rate")
            self._decaying[key] = step.generator  # keeps the id in use

    def bound(self, step: Step, before: Enclosed | None, after: Enclosed | None, metric: Metric) -> float:
        """A bound on exp(rate·v) ‖before · M(v) · after‖ over the step's gaps.

        Each branch is sound for any `after`. Asking whether it is the metric's own inverse only picks a tighter bound,
        or the side from which the bisection is cheaper.
        """
        arithmetic = self.arithmetic
        left, right = (arithmetic.identity(len(metric.P)) if side is None else side for side in (before, after))
        if isinstance(step, ClosedForm):
            main = 0.0 if step.main is None else self.bound(step.main, before, after, metric)
            return upper(arb(main) + step.remainder(left, right, self.rate))
        if math.isinf(step.high):  # the flow shrinks the metric's norm, so the shortest gap is the worst
            assert np.array_equal(arithmetic.middle(step.right), np.eye(len(metric.P)))
            self._require_decay(step, metric)
            entering = 1.0 if after is metric.inverse else arithmetic.norm(metric.R @ right)
            return float(times(arithmetic.norm(left @ self._at_shortest_gap(step) @ metric.inverse), entering))
        whole = self._framed(step, before, after, metric)
        if isinstance(whole, Power):
            return max((float(arithmetic.norms(stack).max()) for stack in whole.stacks(arithmetic)), default=0.0)
        return peak(whole if after is metric.inverse else whole.transposed(), arithmetic)

    def overshoot(self, graph: Graph, view: View = PLAIN) -> float:
        """κ with |e(t)| ≤ κ exp(−rate·t) |e(0)| in the view, given that the graph's edges contract.

        The error enters the norm of some node, does not grow in it from event to event, and leaves it at the time t.
        """
        metrics = self.metrics
        before, after = (None if M is None else self.arithmetic.lift(M) for M in view)
        entering = [self.bound(step, metrics[to].R, after, metrics[source]) for step, source, to in graph.first]
        if graph.start is None:
            factors = (metric.R if after is None else metric.R @ after for metric in set(metrics.values()))
            entering += map(self.arithmetic.norm, factors)
        leaving = [self.bound(step, before, metrics[node].inverse, metrics[node]) for step, node, _ in graph.between]
        any_frame = next(iter(metrics.values()))
        early = [self.bound(step, before, after, any_frame) for step in (graph.start, *graph.early) if step is not None]
        return float(max([times(max(entering), max(leaving)), *early]))
