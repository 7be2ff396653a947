"""Brings the figures of gains that are proven close to the truth. Proposers suggest, and each suggestion is checked."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..kernel.arithmetic.base import Unproven
from ..kernel.arithmetic.precision import NUMERICAL, decide
from ..kernel.views import PLAIN, View
from ..kinds.base import proposers
from ..model.certificate import Proof
from ..model.outcome import Guarantee
from ..model.spec import Spec
from ..numerics.linear import rounded
from ..numerics.search import GiveUp, Search
from .checking import AnyKind, checked, for_overshoot, scaled_view

_ENOUGH, _TRIED = 0.81, 0.85  # shares of the best rate: the least to claim, and the one to try for
_TRIALS = 5
_WORTH_A_RATE = 1.1  # by which the overshoot must fall, for some of the rate to be given up
_SAME = 1.02  # figures within this of each other are as good


@dataclass
class Claim:
    """Gains with their best certificate so far, and its guarantee."""

    kind: AnyKind
    spec: Spec
    gains: Any
    certificate: Any
    guarantee: Guarantee
    search: Search

    def tighten(self, floor: float, ceiling: float | None, wanted: float | None = None) -> None:
        """Moves the rate near `ceiling`, which no proof can pass, or to the one `wanted`. Then lowers overshoots."""
        if not isinstance(self.certificate, Proof):
            return
        with _optional():
            if ceiling is None or not self._move_rate(floor, ceiling, wanted):
                self._lower(PLAIN, "overshoot")
        with _optional():
            if view := scaled_view(self.spec):
                self._lower(view, "scaled_overshoot")

    def _suggested(self, rate: float, view: View) -> tuple[Any, float] | None:
        """A certificate that passes at this rate, with its overshoot."""
        kind, spec, search = self.kind, self.spec, self.search
        with _optional():
            search.report(f"tightening the figures at rate {rate:.4g}")
            start = for_overshoot(self.certificate)
            if not search.expired and (found := proposers(kind).tightened(spec, self.gains, start, rate, view, search)):
                found = kind.types.certificate.parse(found.as_dict())
                bound = functools.partial(kind.overshoot, spec, self.gains, found, rate, view)
                return found, decide(bound, search.proof_deadline)[0]
        return None

    def _move_rate(self, floor: float, ceiling: float, wanted: float | None) -> bool:
        """The last few percent of a rate cost much overshoot, so they are given up unless they are required."""
        rate = max(floor, rounded(_TRIED * ceiling, 3, up=False) if wanted is None else wanted)
        low, found = self.guarantee.decay_rate, None
        if rate < low or wanted is not None:
            found, bound = (rate > 0 and self._suggested(rate, PLAIN)) or (None, math.inf)
            pays = bound * _WORTH_A_RATE < self.guarantee.overshoot or wanted is not None
            return found is not None and pays and self._replace(found, rate)
        for _ in range(_TRIALS):
            if low >= _ENOUGH * ceiling or self.search.expired:
                break
            if suggestion := self._suggested(rate, PLAIN):
                low, found = rate, suggestion[0]
            else:
                ceiling = rate
            rate = rounded(math.sqrt(ceiling * max(low, ceiling / 4)), 3, up=False)
        return found is not None and self._replace(found, low)

    def _lower(self, view: View, key: str) -> None:
        rate, old = self.guarantee.decay_rate, getattr(self.guarantee, key)
        found, bound = self._suggested(rate, view) or (None, math.inf)
        if bound * _SAME < old and not (view is PLAIN and self._replace(found, rate)):
            certificate = self.certificate.model_copy(update={f"for_{key}": found})
            guarantee = self.guarantee.model_copy(update={key: bound})
            if (guarantee.figures().keys() & guarantee.LOWER_BOUNDS) - {"decay_rate"}:
                # Such a figure, like `largest_delay`, must hold for every certificate, so a new one can lower it.
                guarantee = checked(self.kind, self.spec, self.gains, certificate, rate, self.search)
            self.certificate, self.guarantee = certificate, guarantee

    def _replace(self, norms: Any, rate: float) -> bool:
        """Makes these the norms that prove the rate, unless that costs another figure. Those of noise keep theirs."""
        old, certificate = self.guarantee, self.certificate.with_norms(norms)
        with _optional():
            guarantee = checked(self.kind, self.spec, self.gains, certificate, rate, self.search)
            if lost := set(_worse(guarantee, old)) - set(old.OF_RATE):
                if not lost <= set(old.OF_NOISE):
                    return False
                beside = self.certificate.norms().model_copy(update={"decay_rate": old.decay_rate})
                certificate = certificate.model_copy(update={"for_noise": beside})
                guarantee = guarantee.model_copy(update={key: getattr(old, key) for key in lost})
            self.certificate, self.guarantee = certificate, guarantee
            return True
        return False


def _worse(new: Guarantee, old: Guarantee) -> Iterator[str]:
    figures = new.figures()
    for key, before in old.figures().items():
        if key not in figures or (
            figures[key] * _SAME < before if key in old.LOWER_BOUNDS else figures[key] > before * _SAME
        ):
            yield key


def _optional() -> contextlib.suppress:
    """The gains are proven already, so a failure here only leaves a figure as it was."""
    return contextlib.suppress(Unproven, GiveUp, InputError, *NUMERICAL)
