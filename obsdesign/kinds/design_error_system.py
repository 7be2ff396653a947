"""Proposes the certificate of an `ErrorSystemKind`, for given gains."""

from __future__ import annotations

from ..numerics.floats import FLOAT
from ..numerics.search import Aim, Search
from ..synthesis.systems import storages
from .base import G, Proposal, S
from .by_error_system import ErrorSystemKind, SystemCertificate


def certified(
    kind: ErrorSystemKind[S, G], spec: S, gains: G, origin: str, aim: Aim, search: Search
) -> Proposal[G, SystemCertificate]:
    """Raises `GiveUp` if some storage is not found. `origin` says who proposed the gains."""
    decay, std, peak = storages(kind.error_system(spec, gains, FLOAT), aim, search)
    certificate = SystemCertificate(decay=decay, std=std, peak=peak)
    return Proposal(gains, certificate, decay.decay_rate or 0.0, origin, exact=True)
