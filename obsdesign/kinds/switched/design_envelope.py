"""Proposes the certificate with the least overshoot for given gains."""

from __future__ import annotations

import contextlib

from ...kernel.arithmetic.base import Unproven
from ...kernel.views import View
from ...numerics.floats import FLOAT
from ...numerics.search import Search
from ...synthesis.transient import least_overshoot
from .certificate import Norms, detection_delay
from .spec import Certificate, Gains, Switched
from .stays import graph


def tightened(
    spec: Switched, gains: Gains, certificate: Certificate, rate: float, view: View, search: Search
) -> Certificate | None:
    start = certificate.P_of or dict.fromkeys(spec.modes, certificate.P)
    delay = detection_delay(spec, gains)
    if spec.detection and spec.detection.error_bound:  # the new norms must not cost any of `largest_delay`
        with contextlib.suppress(Unproven):
            delay = Norms(spec, gains, certificate, rate, FLOAT).largest_delay(delay)
    timing = graph(spec, gains, list(start), FLOAT, delay, proof=True)
    if not (found := least_overshoot(timing, start, rate, view, spec.time_scale, search)):
        return None
    first, *others = found.P.values()
    common = len(start) == len(spec.modes) and all(P is first for P in others)
    return Certificate(P=first) if common else Certificate(P_of=found.P)
