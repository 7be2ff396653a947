"""Checks a sporadic certificate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernel import claims, warm_up
from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.scalars import roots
from ...kernel.storages.mean_square import mean_square_error
from ...kernel.storages.quadratic import InTrueOrder
from ...kernel.system import ErrorSystem
from ...kernel.views import PLAIN, View
from ...model import accuracy
from ...model.accuracy import all_peaks
from ...model.assumptions import Assumption
from ...model.certificate import quadratic_storage
from ...model.disturbances import bounds_assumed
from ...model.outcome import require_statable
from ...model.section import FrozenDict
from . import clocks
from .gains import Certificate, Gains, SporadicGuarantee
from .sections import sized
from .spec import Sporadic

_LEAST_STD = 1e-100  # whose inverse can be squared


def check(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SporadicGuarantee:
    of_method = _of_kalman_filter if spec.is_kalman else _of_fixed_gains
    guarantee = of_method(clocks.as_dated(spec), gains, certificate, rate, arithmetic)
    return guarantee.model_copy(update={"assumptions": _assumptions(spec)})


def _of_kalman_filter(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SporadicGuarantee:
    """Its standard deviations, and its warm-up where the certificate has a ladder for it. It owes no rate."""
    if gains.P0 is None:
        raise Unproven("gains.P0 is missing", rounding=False)
    std, time = _standard_deviations(spec, gains, certificate, arithmetic), None
    if (initial := spec.initial_covariance) is not None and certificate.warm_up:
        P0, sizes = sized(gains.P0, len(initial)), np.array(list(std.values()))
        time = accuracy.kalman_warm_up(spec.sensed(gains), certificate.warm_up, P0, initial, sizes, arithmetic)
    return SporadicGuarantee.model_construct(std=std, warm_up=time)


def _of_fixed_gains(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> SporadicGuarantee:
    """Their decay, and each further figure that the certificate has a bound for or the goal asks for."""
    bound = overshoot(spec, gains, certificate, rate, PLAIN, arithmetic)
    mean_square = _error_variance(spec, gains, certificate, rate, arithmetic)
    more: dict[str, Any] = {}
    if spec.noise is not None and (certificate.std or spec.goal.std):
        more["std"] = _standard_deviations(spec, gains, certificate, arithmetic)
        sizes = np.array(list(more["std"].values()))
        # A bound of 0 is never reached to within 10%.
        if (initial := spec.initial_covariance) is not None and rate > 0 and sizes.min() > _LEAST_STD:
            view = warm_up.start_over_bounds(initial, sizes)
            more["warm_up"] = warm_up.of_fixed_gains(overshoot(spec, gains, certificate, rate, view, arithmetic), rate)
    if spec.is_bounded and (certificate.peak is not None or spec.goal.peak):
        peaks = all_peaks(spec.disturbed(gains), certificate.peak or (), arithmetic)
        more["peak"] = _within(spec, peaks.tolist(), spec.goal.peak, "peak")
    return SporadicGuarantee.of(rate, bound, error_variance=mean_square).model_copy(update=more)


def _standard_deviations(
    spec: Sporadic, gains: Gains, certificate: Certificate, arithmetic: Arithmetic
) -> Mapping[str, float]:
    variances = accuracy.all_variances(spec.sensed(gains), certificate.std or (), arithmetic)
    return _within(spec, roots(variances).tolist(), spec.goal.std, "standard deviation")


def _assumptions(spec: Sporadic) -> tuple[str, ...]:
    found = clocks.assumptions(spec)
    if spec.wraps:
        found.append(Assumption.ANGLES_NEAR.stated())
    found += bounds_assumed(spec.bounds, spec.plant.tolerance)
    if spec.plant.dt:
        found.append(Assumption.AT_STEPS.stated())
    return tuple(found)


def _within(spec: Sporadic, values: list[float], goals: Mapping[str, float] | None, what: str) -> Mapping[str, float]:
    figures = FrozenDict(zip(spec.state_names, values, strict=True))
    require_statable(values)
    for state, goal in (goals or {}).items():
        if not figures[state] <= goal:
            raise Unproven(f"the {what} of `{state}` is only shown to be below {figures[state]:.6g}, not {goal:g}")
    return figures


def _has_one_gap_map(spec: Sporadic, gains: Gains, certificate: Certificate) -> bool:
    return spec.has_plain_form(gains) and certificate.decay is None


def _storage(system: ErrorSystem, certificate: Certificate) -> claims.DecayStorage:
    """For the form with plant.C, whose certificate holds the norm of the whole error."""
    if not system.clock.can_overtake:
        return quadratic_storage(certificate.P, certificate.by_recent_gap)
    if certificate.P is None:
        raise Unproven("certificate.P is missing", rounding=False)
    late = certificate.late
    return InTrueOrder(certificate.P) if late is None else InTrueOrder(certificate.P, late.P, late.growth)


def overshoot(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    spec = clocks.as_dated(spec)
    if not _has_one_gap_map(spec, gains, certificate):
        return accuracy.whole_overshoot(spec.sensed(gains), certificate.decay or (), rate, view, arithmetic)
    system = spec.sensed(gains).error_system(arithmetic)
    return claims.overshoot(system, _storage(system, certificate), rate, view)


def _error_variance(
    spec: Sporadic, gains: Gains, certificate: Certificate, rate: float, arithmetic: Arithmetic
) -> float | None:
    """A bound on the mean square error just after a sample, in the long run, once P is shown to prove the rate."""
    wanted = certificate.bounds_covariance and _has_one_gap_map(spec, gains, certificate)
    if not wanted or certificate.P is None or spec.noise is None or spec.plant.dt:
        return None
    return mean_square_error(spec.sensed(gains).error_system(arithmetic), certificate.P, rate)
