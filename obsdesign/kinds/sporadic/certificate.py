"""Checks a sporadic certificate: exp(2αv) M(v)ᵀ P M(v) ≺ P with M(v) = (I − L C) exp(A v) on all gaps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from ...model.schedule import Range, clear_of_edges, overlaps
from ...numerics.linear import Matrix
from ...proof.arithmetic import FLOAT, Arithmetic, Metric, Unproven
from ...proof.covariance import covariance_factor
from ...proof.graph import Graph, Prover
from ...proof.scalars import times, upper
from ...proof.steps import GapMap, flow_map
from .spec import Certificate, Gains, Sporadic, SporadicGuarantee


def _maps(spec: Sporadic, pieces: Sequence[tuple[float, float, Matrix]], arithmetic: Arithmetic) -> list[GapMap]:
    A, identity = arithmetic.lift(spec.plant.A), np.eye(len(spec.plant.A))
    return [flow_map(A, low, high, arithmetic.minus_product(identity, L, spec.plant.C)) for low, high, L in pieces]


def gap_maps(spec: Sporadic, gains: Gains, gaps: Sequence[Range], arithmetic: Arithmetic = FLOAT) -> list[GapMap]:
    return _maps(spec, overlaps(gains.ranges, gaps), arithmetic)


def witness_graph(spec: Sporadic, gains: Gains, arithmetic: Arithmetic) -> Graph:
    """The gap maps, each on gaps at which the observer surely uses its gain."""
    return Graph.loops(_maps(spec, clear_of_edges(gains.ranges, spec.timing.gaps), arithmetic))


def check(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SporadicGuarantee:
    timing, A = spec.timing, arithmetic.lift(spec.plant.A)
    metric = arithmetic.metric(certificate.P, "certificate.P", len(A))
    # A sample on its way leaves the error flowing for up to one gap and one delay.
    blind, prover = upper(arb(timing.longest) + timing.max_delay), Prover(metric, rate, arithmetic)
    maps, first = (gap_maps(spec, gains, gaps, arithmetic) for gaps in (timing.gaps, [(0.0, timing.longest)]))
    prover.prove(graph := Graph.loops(maps, first, [flow_map(A, 0.0, blind)]))
    bound = prover.overshoot(graph)
    if timing.max_delay > timing.interval[0]:
        bound = times(bound, _overtaking(spec, gains, prover, blind))
    variance = _error_variance(spec, gains, metric, rate, arithmetic) if certificate.bounds_covariance else None
    return SporadicGuarantee.of(rate, bound, error_variance=variance)


def _overtaking(spec: Sporadic, gains: Gains, prover: Prover, blind: float) -> float:
    """What the samples that overtake a late one can do to the error before it arrives.

    They come within `blind` of the last sample with none missing before it. A gap between them that the
    certificate covers does no harm; the others are longer than the first range of gaps, so there are few.
    """
    timing, metric = spec.timing, prover.metrics[None]
    shortest, covered = timing.gaps[0]
    beyond = gap_maps(spec, gains, [(covered, blind)], prover.arithmetic)
    factor = max(1.0, *(prover.bound(gap_map, metric.R, metric.inverse, metric) for gap_map in beyond))
    count = math.floor(min(upper(arb(blind) / covered), upper(arb(timing.max_delay) / shortest)))
    if count * math.log(factor) > 300:
        raise Unproven("too many samples can overtake a late one to bound the overshoot; shorten timing.max_delay")
    return upper(arb(factor) ** count)


def _error_variance(spec: Sporadic, gains: Gains, metric: Metric, rate: float, arithmetic: Arithmetic) -> float | None:
    """A bound on the mean square error just after a sample, in the long run."""
    if spec.noise is None:
        return None
    W, R = map(arithmetic.lift, spec.noise.matrices(spec.plant))
    maps, pieces = gap_maps(spec, gains, spec.timing.gaps, arithmetic), overlaps(gains.ranges, spec.timing.gaps)
    added = [L @ R @ L.T for _, _, L in pieces]
    factor = max(covariance_factor(m, W, N, metric, rate, arithmetic) for m, N in zip(maps, added, strict=True))
    size = arithmetic.norm(metric.inverse.reshape(-1, 1))
    return times(factor, size, size) if math.isfinite(factor) else None
