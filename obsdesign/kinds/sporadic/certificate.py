"""Checks a sporadic certificate: exp(2αv) M(v)ᵀ P M(v) ≺ P with M(v) = (I − L C) exp(A v) on all gaps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...model.schedule import Range, clear_of_edges, overlaps
from ...proof.arithmetic import FLOAT, Arithmetic, Metric, Unproven
from ...proof.covariance import covariance_factor
from ...proof.gapmap import GapMap, flow_map
from ...proof.interval import overshoot, peak, prove_contraction
from .spec import Certificate, Gains, Sporadic, SporadicGuarantee


def gap_maps(spec: Sporadic, gains: Gains, gaps: Sequence[Range], arithmetic: Arithmetic = FLOAT) -> list[GapMap]:
    lift, identity = arithmetic.lift, np.eye(len(spec.plant.A))
    A, C = lift(spec.plant.A), lift(spec.plant.C)
    return [
        flow_map(A, low, high, arithmetic.minus_product(lift(identity), lift(L), C))
        for low, high, L in overlaps(gains.ranges, gaps)
    ]


def witness_maps(spec: Sporadic, gains: Gains) -> list[GapMap]:
    """The gap maps, each on gaps at which the observer surely uses its gain."""
    A, C = spec.plant.A, spec.plant.C
    return [
        flow_map(A, low, high, FLOAT.minus_product(np.eye(len(A)), L, C))
        for low, high, L in clear_of_edges(gains.ranges, spec.timing.gaps)
    ]


def check(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SporadicGuarantee:
    timing, A = spec.timing, arithmetic.lift(spec.plant.A)
    metric = arithmetic.metric(certificate.P, "certificate.P", len(A))
    prove_contraction(gap_maps(spec, gains, timing.gaps, arithmetic), metric, rate, arithmetic)
    # A sample on its way leaves the error flowing for up to one gap and one delay.
    blind = math.nextafter(timing.longest + timing.max_delay, math.inf)
    first = gap_maps(spec, gains, [(0.0, timing.longest)], arithmetic)
    bound = overshoot(first, flow_map(A, 0.0, blind), metric, rate, arithmetic)
    if timing.max_delay > timing.interval[0]:
        bound *= _overtaking(spec, gains, metric, rate, blind, arithmetic)
    variance = _error_variance(spec, gains, metric, rate, arithmetic) if certificate.bounds_covariance else None
    return SporadicGuarantee.of(rate, bound, error_variance=variance)


def _overtaking(
    spec: Sporadic, gains: Gains, metric: Metric, rate: float, blind: float, arithmetic: Arithmetic
) -> float:
    """What the samples that overtake a late one can do to the error before it arrives.

    They come within `blind` of the last sample with none missing before it. A gap between them that the
    certificate covers does no harm; the others are longer than the first range of gaps, so there are few.
    """
    timing = spec.timing
    shortest, covered = timing.gaps[0]
    beyond = gap_maps(spec, gains, [(covered, blind)], arithmetic)
    whitened = (m.shifted(rate, arithmetic).inside(metric).between(metric.R, metric.inverse) for m in beyond)
    factor = max(1.0, *(peak(gap_map, arithmetic) for gap_map in whitened))
    count = math.floor(min(blind / covered, timing.max_delay / shortest if shortest else math.inf) * (1 + 1e-12))
    if count * math.log(factor) > 300:
        raise Unproven("too many samples can overtake a late one to bound the overshoot; shorten timing.max_delay")
    return float(factor**count * (1 + 1e-12))


def _error_variance(spec: Sporadic, gains: Gains, metric: Metric, rate: float, arithmetic: Arithmetic) -> float | None:
    """A bound on the mean square error just after a sample, in the long run."""
    if spec.noise is None:
        return None
    W, R = map(arithmetic.lift, spec.noise.matrices(spec.plant))
    maps, pieces = gap_maps(spec, gains, spec.timing.gaps, arithmetic), overlaps(gains.ranges, spec.timing.gaps)
    added = [arithmetic.lift(L) @ R @ arithmetic.lift(L).T for _, _, L in pieces]
    factor = max(covariance_factor(m, W, N, metric, rate, arithmetic) for m, N in zip(maps, added, strict=True))
    return factor * arithmetic.upper((metric.inverse * metric.inverse).sum()) if math.isfinite(factor) else None
