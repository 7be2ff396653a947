"""The worst values that searches find, to stand beside the proven ones."""

from __future__ import annotations

import contextlib
import math
from typing import Any

from ..model.outcome import Counterexample, Guarantee
from ..model.spec import Spec
from ..numerics.search import Search
from ..proof.arithmetic import Unproven
from ..proof.balls import Balls
from ..proof.precision import NUMERICAL, precision
from ..proof.views import PLAIN
from .checking import AnyKind, scaled_view

_ROUNDING = 1.0001  # what a long product of accurate factors may be off by
_BITS = 256


def worst_found(
    kind: AnyKind, spec: Spec, gains: Any, guarantee: Guarantee, slowest: Counterexample | None, search: Search
) -> dict[str, float]:
    """Raises `Unproven` if an overshoot is exceeded, even with gap maps that are computed in balls."""
    found = {"decay_rate": slowest.decay_rate} if slowest and math.isfinite(slowest.decay_rate) else {}
    for key, view in (("overshoot", PLAIN), ("scaled_overshoot", scaled_view(spec))):
        if view is None or (claimed := getattr(guarantee, key)) is None or search.expired:
            continue
        with contextlib.suppress(*NUMERICAL):
            if (
                attained := kind.worst_transient(spec, gains, guarantee.decay_rate, view, search)
            ) and attained > claimed:
                with precision(_BITS):
                    balls = Balls(search.proof_deadline)
                    attained = kind.worst_transient(spec, gains, guarantee.decay_rate, view, search, balls)
            if attained and attained > claimed * _ROUNDING:
                raise Unproven(f"the certificate passed, but a timing takes the {key} to {attained:.6g}")
            found |= {key: attained} if attained else {}
    return found
