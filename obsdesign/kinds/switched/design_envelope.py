"""Proposes the certificate with the least overshoot for given gains."""

from __future__ import annotations

from ...numerics.search import Search
from ...proof.arithmetic import FLOAT
from ...proof.views import View
from ...synthesis.transient import least_overshoot
from .certificate import detection_delay
from .spec import Certificate, Gains, Switched
from .stays import graph


def tightened(
    spec: Switched, gains: Gains, certificate: Certificate, rate: float, view: View, search: Search
) -> Certificate | None:
    start = certificate.P_of or dict.fromkeys(spec.modes, certificate.P)
    timing = graph(spec, gains, FLOAT, detection_delay(spec, gains), proof=True)
    if not (found := least_overshoot(timing, start, rate, view, spec.time_scale, search)):
        return None
    first, *others = found.P.values()
    return Certificate(P=first) if all(P is first for P in others) else Certificate(P_of=found.P)
