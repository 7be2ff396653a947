"""Checks a sporadic certificate: exp(2αv) M(v)ᵀ P M(v) ≺ P with M(v) = (I − L C) exp(A v) on all gaps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from ...model.schedule import Range, clear_of_edges, overlaps
from ...model.section import FrozenDict
from ...proof import accuracy
from ...proof.arithmetic import FLOAT, Arithmetic, Metric, Unproven
from ...proof.covariance import covariance_factor
from ...proof.graph import Graph, Prover
from ...proof.scalars import times, upper
from ...proof.steps import GapMap, flow_map
from .gains import ONLY_SENSOR, Certificate, Gains, SporadicGuarantee
from .spec import Sporadic

_NO_SLIP = "each angle that wraps is within half its period of its prediction"


def gap_maps(spec: Sporadic, gains: Gains, gaps: Sequence[Range], arithmetic: Arithmetic = FLOAT) -> list[GapMap]:
    return accuracy.gap_maps(spec.sensed(gains), gaps, arithmetic)


def witness_graph(spec: Sporadic, gains: Gains, arithmetic: Arithmetic) -> Graph:
    """For one sensor and fixed gains: the gap maps, each on gaps at which the observer surely uses its gain."""
    (sensor, *others), A = spec.sensed(gains).sensors, arithmetic.lift(spec.plant.A)
    if others or sensor.gains is None:
        return Graph(())
    used = [((max(above, sensor.holdoff or -math.inf), up_to), L) for (above, up_to), L in sensor.gains]
    pieces = clear_of_edges(used, sensor.gaps)
    return Graph.loops(flow_map(A, a, b, arithmetic.minus_product(np.eye(len(A)), L, sensor.C)) for a, b, L in pieces)


def check(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SporadicGuarantee:
    plant = spec.sensed(gains)
    if spec.is_kalman:
        if gains.P0 is None:
            raise Unproven("gains.P0 is missing", rounding=False)
        guarantee = SporadicGuarantee.model_construct()
    elif spec.has_plain_form(gains) and certificate.decay is None:
        guarantee = _by_gap_map(spec, gains, certificate, rate, arithmetic)
    else:
        guarantee = SporadicGuarantee.of(
            rate, accuracy.whole_overshoot(plant, certificate.decay or (), rate, arithmetic)
        )
    if spec.wraps:
        guarantee = guarantee.model_copy(update={"assumptions": (_NO_SLIP,)})
    if spec.noise is None or not (certificate.std or spec.is_kalman or spec.goal.std):
        return guarantee
    variances = accuracy.all_variances(plant, certificate.std or (), arithmetic)
    std = {state: upper(arb(variance).sqrt()) for state, variance in zip(spec.state_names, variances, strict=True)}
    if not max(std.values()) < 1e140:
        raise OverflowError("the bound on the error is too large to state")
    for state, goal in (spec.goal.std or {}).items():
        if not std[state] <= goal:
            raise Unproven(
                f"the standard deviation of `{state}` is only shown to be below {std[state]:.6g}, not {goal:g}"
            )
    return guarantee.model_copy(update={"std": FrozenDict(std)})


def _by_gap_map(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SporadicGuarantee:
    if certificate.P is None:
        raise Unproven("certificate.P is missing", rounding=False)
    timing, A = spec.all_sensors[ONLY_SENSOR], arithmetic.lift(spec.plant.A)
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
    timing, metric = spec.all_sensors[ONLY_SENSOR], prover.metrics[None]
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
    maps, pieces = (
        gap_maps(spec, gains, spec.all_sensors[ONLY_SENSOR].gaps, arithmetic),
        overlaps(gains.of(ONLY_SENSOR), spec.all_sensors[ONLY_SENSOR].gaps),
    )
    added = [L @ R @ L.T for _, _, L in pieces]
    factor = max(covariance_factor(m, W, N, metric, rate, arithmetic) for m, N in zip(maps, added, strict=True))
    size = arithmetic.norm(metric.inverse.reshape(-1, 1))
    return times(factor, size, size) if math.isfinite(factor) else None
