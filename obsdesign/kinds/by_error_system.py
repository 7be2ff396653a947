"""The base of a kind that only translates: its check and its search follow from its error system.

Its `design` module gets its certificates from `design_error_system`.
"""

from __future__ import annotations

import abc
import functools
from typing import Any

from ..kernel import claims, peaks
from ..kernel.arithmetic.base import Arithmetic, Unproven
from ..kernel.arithmetic.enclosed import Sizes
from ..kernel.arithmetic.scalars import roots
from ..kernel.system import ErrorSystem
from ..kernel.time_bases import Discrete
from ..kernel.views import PLAIN, View
from ..model.assumptions import Assumption
from ..model.bounds import Bound, PeakBound
from ..model.outcome import Guarantee, GuaranteeByState, require_statable
from ..model.section import FrozenDict, Named, Section
from ..model.values import NotNegative
from ..numerics.search import Search
from ..search.objectives import Objective
from ..search.timings import timings_of
from .base import G, Kind, S, Timings
from .witnesses import accuracy_found


class SystemCertificate(Section):
    """A storage for the decay, and any number for the variances and the peaks. Each of those is a proof by itself."""

    decay: Bound
    std: tuple[Bound, ...] | None = None
    peak: tuple[PeakBound, ...] | None = None


class SystemGuarantee(GuaranteeByState):
    """`std` bounds the standard deviation of each state's error at all times, and `peak` its size."""

    std: Named[NotNegative] | None = None
    peak: Named[NotNegative] | None = None


class ErrorSystemKind(Kind[S, G, SystemCertificate]):
    """For an error system with one mode, whose state is the error and whose jumps are linear."""

    @abc.abstractmethod
    def error_system(self, spec: S, gains: G, arithmetic: Arithmetic) -> ErrorSystem:
        """With `noise` it gets standard deviations, and with `bounds` it gets peaks."""

    def overshoot(
        self, spec: S, gains: G, certificate: SystemCertificate, rate: float, view: View, arithmetic: Arithmetic
    ) -> float:
        system, stored = self.error_system(spec, gains, arithmetic), certificate.decay
        return claims.overshoot(system, stored.decay_storage(system.clocks), stored.rate_to_check(rate), view)

    def check(
        self, spec: S, gains: G, certificate: SystemCertificate, rate: float, arithmetic: Arithmetic
    ) -> SystemGuarantee:
        system = self.error_system(spec, gains, arithmetic)
        if (certificate.std and system.noise is None) or (certificate.peak and system.bounds is None):
            raise Unproven("the certificate has a bound for inputs that the spec does not state", rounding=False)
        std = [roots(claims.variances(system, own.variance_storage(system.clocks))) for own in certificate.std or ()]
        peak = [peaks.peaks(system, own.in_kernel(system.clocks)) for own in certificate.peak or ()]
        return SystemGuarantee.of(
            rate,
            self.overshoot(spec, gains, certificate, rate, PLAIN, arithmetic),
            std=_least_by_state(spec.state_names, std),
            peak=_least_by_state(spec.state_names, peak),
            assumptions=(Assumption.AT_STEPS.stated(),) if isinstance(system.time_base, Discrete) else (),
        )

    def timings(self, spec: S, gains: G, objective: Objective) -> Timings:
        return Timings([timings_of(functools.partial(self.error_system, spec, gains), objective)])

    def details(self, spec: S, gains: G, guarantee: Guarantee, search: Search) -> dict[str, Any]:
        accuracy = accuracy_found(self, spec, gains, guarantee, search)
        return {"accuracy": accuracy} if accuracy else {}


def _least_by_state(names: tuple[str, ...], bounds: list[Sizes]) -> FrozenDict[float] | None:
    if not bounds:
        return None
    least = [float(min(own)) for own in zip(*bounds, strict=True)]
    require_statable(least)
    return FrozenDict(zip(names, least, strict=True))
