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

from ..arithmetic.base import Unproven
from ..arithmetic.enclosed import Enclosed, Exact
from ..arithmetic.scalars import upper
from ..gap_maps.interval import peak
from ..gap_maps.steps import flow_map
from ..rules import Range
from .split import Blocks

# The running observer takes singular values below these shares of the largest for rounding. The proof rules that out.
DROPPED_OF_J, DROPPED_OF_T = 1e-13, 1e-9

_SHARE = 0.3  # of δ, for the width of a box and for the tail each; more would loosen the bound on T†
_MOST_BOXES = 1500
_MOST_POWERS = 40
_NEGLIGIBLE = 0.1  # the ratio of a series that is summed as a geometric one


class Filter(NamedTuple):
    """The filter η⁺ = γ A η + B_d y_d + B_o z_o⁺, and the first T."""

    gamma: float
    A: Exact
    B_d: Exact
    B_o: Exact
    T0: Exact


class _History(NamedTuple):
    """The last flows, newest first. If `whole`, T0 came before them; else at least one more flow."""

    flows: tuple[Range, ...]
    whole: bool


class _Backwards(NamedTuple):
    """N in the middle of a range of flow lengths, its norm, and a bound on that norm plus how far N is from it."""

    N: Enclosed
    size: arb
    most: arb


class _Box(NamedTuple):
    """‖Y‖, and the parts of δ: from the width of each flow's range, from the centre and from the tail."""

    size: float
    widths: list[arb]
    centre: arb
    tail: arb


class Immersion:
    """`size` and `inverse` bound ‖T‖ and ‖T†‖ at all times. A search may pass an `inverse` that it knows."""

    def __init__(self, blocks: Blocks, parameters: Filter, inverse: arb | None = None) -> None:
        self.arithmetic = arithmetic = blocks.arithmetic
        lift, plant = arithmetic.lift, blocks.plant
        self.F_n = blocks.F_n
        self.low, self.high = plant.flows
        self.A = lift(parameters.A) * lift(parameters.gamma)
        self.T0 = lift(parameters.T0)
        self.B_o = parameters.B_o @ blocks.unit
        self.shown = lift(parameters.B_d) @ plant.Hd + self.B_o @ blocks.V_o @ plant.J
        J_no = blocks.V_no @ plant.J @ blocks.D_no
        self.back = arithmetic.inverse(J_no)
        self.B = self.shown @ blocks.D_no @ self.back
        self._step = functools.cache(self._step_within)

        self.backwards = arb(peak(flow_map(-self.F_n, 0.0, self.high, arithmetic).between(None, self.back), arithmetic))
        self.size = self._size()
        self.inverse = self._inverse() if inverse is None else inverse
        forwards = peak(flow_map(self.F_n, 0.0, self.high, arithmetic, J_no), arithmetic)
        if not (self.size * self.inverse * DROPPED_OF_T < 0.5 and self.backwards * forwards * DROPPED_OF_J < 0.5):
            raise Unproven("T or J_no is so close to singular that the observer may drop a part of it", rounding=False)

    def _size(self) -> arb:
        """The series for T, summed in blocks of so many terms that each is far below the one before."""
        norm, power = self.arithmetic.norm, self.arithmetic.identity(len(self.A))
        total, start = arb(0), 0.0
        for k in range(_MOST_POWERS):
            if (ratio := norm(power) * self.backwards**k) < _NEGLIGIBLE:
                return total / (1 - ratio) + start
            total += norm(power @ self.B) * self.backwards**k
            start = max(start, upper(norm(power @ self.T0) * self.backwards**k))
            power = self.A @ power
        raise Unproven("gamma is too large for T to stay bounded", rounding=False)

    def _step_within(self, low: float, high: float) -> _Backwards:
        arithmetic, middle = self.arithmetic, (low + high) / 2
        N = arithmetic.flow(-self.F_n, middle) @ self.back
        reach = max(upper(arb(high) - middle), upper(arb(middle) - low))
        size = arb(arithmetic.norm(N))
        return _Backwards(N, size, size * (arb(arithmetic.norm(self.F_n)) * reach).exp())

    def _box(self, history: _History) -> _Box:
        arithmetic, identity = self.arithmetic, self.arithmetic.identity(len(self.F_n))
        steps = [self._step(*flow) for flow in history.flows]
        newest, *older = [*[self.B] * len(steps), self.T0 if history.whole else self.B]

        # T at the middle of each range.
        centre, terms, power, moved = newest, [], self.A, identity
        for step, source in zip(steps, older, strict=True):
            terms.append(power @ source)
            moved, power = step.N @ moved, self.A @ power
            centre = centre + terms[-1] @ moved
        Y = arithmetic.lift(np.linalg.pinv(arithmetic.middle(centre), rcond=DROPPED_OF_T))

        # How far each product of N can be from that, when its factors are changed one at a time.
        widths, product = [arb(0)] * len(steps), arb(1)
        for k, term in enumerate(terms):
            product *= steps[k].most
            weight = arithmetic.norm(Y @ term) * product
            for i, step in enumerate(steps[: k + 1]):
                widths[i] += weight * (1 - step.size / step.most)
        tail = arb(0) if history.whole else arithmetic.norm(Y @ power) * self.size * self.backwards * product
        return _Box(arithmetic.norm(Y), widths, arb(arithmetic.norm(identity - Y @ centre)), tail)

    def _inverse(self) -> arb:
        pending, largest = [_History((), whole=False), _History((), whole=True)], 0.0
        for _ in range(_MOST_BOXES):
            if not pending:
                return arb(largest)
            flows, whole = history = pending.pop()
            size, widths, centre, tail = self._box(history)
            if (delta := sum(widths) + centre + tail) < 2 * _SHARE:
                largest = max(largest, upper(size / (1 - delta)))
            elif centre < _SHARE and upper(sum(widths)) > _SHARE:
                k = int(np.argmax([upper(width) for width in widths]))
                low, high = flows[k]
                for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
                    pending.append(_History((*flows[:k], half, *flows[k + 1 :]), whole))
            elif whole or len(flows) > len(self.A) + 2 or not math.isfinite(size):
                break
            else:  # look one flow further back; only the first of all may be shorter than the shortest
                pending.append(_History((*flows, (self.low, self.high)), whole=False))
                pending.append(_History((*flows, (0.0, self.high)), whole=True))
        raise Unproven("the enclosure does not show T to be left-invertible on every timing")
