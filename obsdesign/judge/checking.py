"""What a certificate, with those that stand beside it, guarantees."""

from __future__ import annotations

import functools
from typing import Any

from ..kernel.arithmetic.base import Arithmetic, Unproven
from ..kernel.arithmetic.precision import decide
from ..kernel.views import PLAIN, View
from ..kinds.base import Kind
from ..model.outcome import Guarantee, Verdict, require_statable
from ..model.spec import Spec
from ..numerics.search import Search

AnyKind = Kind[Any, Any, Any]


def scaled_view(spec: Spec) -> View | None:
    return None if (scales := spec.error_scales) is None else View.scaled(scales)


def for_overshoot(certificate: Any) -> Any:
    return getattr(certificate, "for_overshoot", None) or certificate


def least_overshoot(
    kind: AnyKind, spec: Spec, gains: Any, certificate: Any, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    beside = (getattr(certificate, key, None) for key in ("for_overshoot", "for_scaled_overshoot"))
    return min(kind.overshoot(spec, gains, own, rate, view, arithmetic) for own in (certificate, *filter(None, beside)))


def backed(kind: AnyKind, spec: Spec, gains: Any, certificate: Any, rate: float, arithmetic: Arithmetic) -> Guarantee:
    """Each certificate is a proof by itself, so each figure is the best that any of them gives."""
    guarantee = kind.check(spec, gains, certificate, rate, arithmetic)
    if guarantee.decay_rate is None:
        return guarantee
    figures = dict[str, float]()
    if guarantee.VERDICT is Verdict.PROVEN and (own := for_overshoot(certificate)) is not certificate:
        figures["overshoot"] = kind.overshoot(spec, gains, own, rate, PLAIN, arithmetic)
    if view := scaled_view(spec):
        figures["scaled_overshoot"] = least_overshoot(kind, spec, gains, certificate, rate, view, arithmetic)
    if (own := getattr(certificate, "for_noise", None)) is not None:
        if not own.decay_rate:
            raise Unproven("certificate.for_noise needs its decay_rate", rounding=False)
        aimless = spec.model_copy(update={"goal": type(spec.goal)()})  # the goals are the first certificate's to meet
        other = kind.check(aimless, gains, own, own.decay_rate, arithmetic).figures()
        figures |= {key: other[key] for key in guarantee.OF_NOISE if key in other}
    require_statable(figures.values())
    return guarantee.model_copy(update={key: min(x, guarantee.figures().get(key, x)) for key, x in figures.items()})


def checked(kind: AnyKind, spec: Spec, gains: Any, certificate: Any, rate: float, search: Search) -> Guarantee:
    """What the certificate guarantees. Raises `Unproven` if it does not hold."""
    return decide(functools.partial(backed, kind, spec, gains, certificate, rate), search.proof_deadline)[0]
