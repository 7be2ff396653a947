"""An enclosure of the KKL observer's T, which shows that it is left-invertible on every timing.

A jump makes T⁺ = B + A T N(τ), with A for γA, N(τ) = (J_no exp(F_n τ))⁻¹ and B = (B_d H_d,no + B_o J_ono) J_no⁻¹.
So T is a sum over the last few flows, plus a tail that a power of A makes small. The lengths of those flows are
split into boxes until each has a Y with ‖I − Y T‖ ≤ δ < 1. Then ‖T†‖ ≤ ‖Y‖ / (1 − δ).
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from flint import arb

from ...kernel.arithmetic.base import Unproven
from ...kernel.arithmetic.scalars import upper
from ...kernel.gap_maps.interval import peak
from ...kernel.gap_maps.steps import flow_map
from ...kernel.rules import Range
from ...model.spec import or_zeros
from ...numerics.linear import Matrix
from .decomposition import Blocks
from .gains import KKLGains
from .laws import DROPPED_OF_J, DROPPED_OF_T
from .spec import Hybrid

_SHARE = 0.3  # of δ, for the width of a box and for the tail each; more would loosen the bound on T†
_MOST_BOXES = 1500
_MOST_POWERS = 40
_NEGLIGIBLE = 0.1  # the ratio of a series that is summed as a geometric one


class _History(NamedTuple):
    """The last flows, newest first. If `whole`, T0 came before them; else at least one more flow."""

    flows: tuple[Range, ...]
    whole: bool


class Immersion:
    """`size` and `inverse` bound ‖T‖ and ‖T†‖ at all times. A search may pass an `inverse` that it knows."""

    def __init__(self, spec: Hybrid, gains: KKLGains, blocks: Blocks, inverse: arb | None = None) -> None:
        arithmetic, lift, m = blocks.arithmetic, blocks.arithmetic.lift, len(gains.A)
        self.arithmetic, self.F_n, (self.low, self.high) = arithmetic, blocks.F_n, spec.timing.interval
        self.A, self.T0 = lift(gains.A) * lift(gains.gamma), lift(or_zeros(gains.T0, m, blocks.unseen))
        self.B_o = lift(or_zeros(gains.B_o, m, blocks.seen)) @ blocks.unit
        self.shown = lift(or_zeros(gains.B_d, m, len(blocks.Hd))) @ lift(blocks.Hd) + self.B_o @ blocks.V_o @ blocks.J
        J_no = blocks.V_no @ blocks.J @ blocks.D_no
        self.back = arithmetic.inverse(J_no)
        self.B, self._step = self.shown @ blocks.D_no @ self.back, functools.cache(self._step_within)
        self.backwards = arb(peak(flow_map(-self.F_n, 0.0, self.high).between(None, self.back), arithmetic))
        self.size = self._size()
        self.inverse = self._inverse() if inverse is None else inverse
        forwards = peak(flow_map(self.F_n, 0.0, self.high, J_no), arithmetic)
        if not (self.size * self.inverse * DROPPED_OF_T < 0.5 and self.backwards * forwards * DROPPED_OF_J < 0.5):
            raise Unproven("T or J_no is so close to singular that the observer may drop a part of it", rounding=False)

    def _size(self) -> arb:
        """The series for T, summed in blocks of so many terms that each is far below the one before."""
        norm, power = self.arithmetic.norm, self.arithmetic.lift(np.eye(len(self.A)))
        total, start = arb(0), 0.0
        for k in range(_MOST_POWERS):
            if (ratio := norm(power) * self.backwards**k) < _NEGLIGIBLE:
                return total / (1 - ratio) + start
            total += norm(power @ self.B) * self.backwards**k
            start, power = max(start, upper(norm(power @ self.T0) * self.backwards**k)), self.A @ power
        raise Unproven("gamma is too large for T to stay bounded", rounding=False)

    def _step_within(self, low: float, high: float) -> tuple[Matrix, arb, arb]:
        """N in the middle of a range, its norm, and a bound on that norm plus how far N is from it."""
        arithmetic, middle = self.arithmetic, (low + high) / 2
        N, reach = (
            arithmetic.flow(-self.F_n, middle) @ self.back,
            max(upper(arb(high) - middle), upper(arb(middle) - low)),
        )
        size = arb(arithmetic.norm(N))
        return N, size, size * (arb(arithmetic.norm(self.F_n)) * reach).exp()

    def _bounds(self, history: _History) -> tuple[float, list[arb], arb, arb]:
        """‖Y‖, and the parts of δ: from the width of each flow's range, from the centre and from the tail."""
        arithmetic, lift = self.arithmetic, self.arithmetic.lift
        steps = [self._step(*flow) for flow in history.flows]
        sources = [*[self.B] * len(steps), self.T0 if history.whole else self.B]
        terms, power, moved = [sources[0]], self.A, lift(np.eye(len(self.F_n)))
        centre = sources[0]
        for (N, _, _), source in zip(steps, sources[1:], strict=True):
            terms.append(power @ source)
            moved, power = N @ moved, self.A @ power
            centre = centre + terms[-1] @ moved
        Y = lift(np.linalg.pinv(arithmetic.middle(centre), rcond=DROPPED_OF_T))
        widths, product = [arb(0)] * len(steps), arb(1)
        for k, term in enumerate(terms[1:]):
            product *= steps[k][2]
            weight = arithmetic.norm(Y @ term) * product
            for i, (_, size, most) in enumerate(steps[: k + 1]):  # the product, changed one factor at a time
                widths[i] += weight * (1 - size / most)
        tail = arb(0) if history.whole else arithmetic.norm(Y @ power) * self.size * self.backwards * product
        return arithmetic.norm(Y), widths, arb(arithmetic.norm(lift(np.eye(len(self.F_n))) - Y @ centre)), tail

    def _inverse(self) -> arb:
        pending, largest = [_History((), whole=False), _History((), whole=True)], 0.0
        for _ in range(_MOST_BOXES):
            if not pending:
                return arb(largest)
            flows, whole = history = pending.pop()
            size, widths, centre, tail = self._bounds(history)
            if (delta := sum(widths) + centre + tail) < 2 * _SHARE:
                largest = max(largest, upper(size / (1 - delta)))
            elif centre < _SHARE and upper(sum(widths)) > _SHARE:
                k = int(np.argmax([upper(width) for width in widths]))
                low, high = flows[k]
                for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
                    pending.append(_History((*flows[:k], half, *flows[k + 1 :]), whole))
            elif whole or len(flows) > len(self.A) + 2 or not math.isfinite(size):
                break
            else:  # only the first flow may be shorter than the shortest
                pending += [
                    _History((*flows, (self.low, self.high)), False),
                    _History((*flows, (0.0, self.high)), True),
                ]
        raise Unproven("the enclosure does not show T to be left-invertible on every timing")
