"""The proof for the Kalman-like observer (16): a lower bound on its information matrix, as a function of the timer.

After j jumps let c = exp((λ − 2α) t) / γʲ and W = c P⁻¹. Then exp(2αt) eᵀW e never rises, and with A = F + αI
    W' = −AᵀW − W A + c HcᵀRc⁻¹Hc,   (W⁺)⁻¹ = J (W + c HdᵀRd⁻¹Hd)⁻¹ Jᵀ + floor · P0 / c⁺.
Both are monotone in W and in c. So a Z(τ) that starts below W, and obeys them as inequalities at the least c, stays
below W. Z is piecewise polynomial. A polynomial lies in the convex hull of its Bernstein coefficients, so the
inequalities on those cover every τ.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from ...kernel.arithmetic.base import Arithmetic, Unproven
from ...kernel.arithmetic.scalars import lower, times
from ...kernel.views import View
from ...numerics.linear import Matrix
from .gains import KalmanGains
from .kalman import FLOOR
from .spec import Hybrid, Information


class Terms(NamedTuple):
    """Of the equations for W, at the least c. A `weight_slope` only adds information, and is left out."""

    A: Matrix
    from_flows: Matrix
    from_jumps: Matrix
    floor: Matrix
    start: Matrix

    @classmethod
    def of(cls, spec: Hybrid, gains: KalmanGains, rate: float, arithmetic: Arithmetic) -> Terms:
        plant, lift = spec.plant, arithmetic.lift
        # At least t / longest − 1 jumps have passed by the time t.
        shortfall = (2 * arb(rate) - gains.forgetting) * spec.timing.interval[1]
        if not (2 * rate <= gains.forgetting or shortfall + arb(gains.gamma).log() <= 0):
            raise Unproven("lambda and gamma make the observer forget more slowly than the rate", rounding=False)
        least = lift(min(1.0, lower((-shortfall).exp())))

        def gathered(H: Matrix, R: Matrix | None, name: str) -> Matrix:
            if not len(H):
                return lift(np.zeros(plant.F.shape))
            if R is not None:
                arithmetic.metric(R, name)
            return lift(H).T @ (lift(H) if R is None else arithmetic.inverse(lift(R)) @ lift(H)) * least

        if gains.weight_slope is not None:
            arithmetic.metric(gains.weight_slope, "gains.weight_slope")
        P0 = np.eye(len(plant.F)) if gains.P0 is None else gains.P0
        arithmetic.metric(P0, "gains.P0")
        return cls(
            arithmetic.shifted(plant.F, rate),
            gathered(plant.flow_output, gains.Rc, "gains.Rc"),
            gathered(plant.jump_output, gains.Rd, "gains.Rd"),
            lift(P0) * lift(FLOOR) / least,
            arithmetic.inverse(lift(P0)),
        )


def flow_inequalities(Z: Sequence[Any], widths: Sequence[Any], A: Matrix, source: Matrix) -> Iterator[Any]:
    """The Bernstein coefficients of −AᵀZ − Z A + source − Z' on each piece, times its width."""
    degree = (len(Z) - 1) // len(widths)
    for piece, width in enumerate(widths):
        for k in range(degree + 1):
            i = piece * degree + k
            slope = (Z[i] - Z[max(i - 1, 0)]) * float(k) + (Z[min(i + 1, len(Z) - 1)] - Z[i]) * float(degree - k)
            yield (source - A.T @ Z[i] - Z[i] @ A) * width - slope


def jumps(ages: Sequence[float], after: Sequence[int], degree: int, shortest: float) -> list[tuple[int, int]]:
    """The coefficients from which a jump may start, each with the bound that then takes over."""
    pieces = [piece for piece in range(len(after)) if ages[piece + 1] > shortest]
    found = {(piece * degree + k, after[piece]) for piece in pieces for k in range(degree + 1)}
    return sorted(found | {(len(after) * degree, after[-1])})


def _degree(spec: Hybrid, bound: Information) -> int:
    """Raises `Unproven` unless the parts of the certificate fit each other and the spec."""
    ages, pieces, sizes = bound.ages, len(bound.after), {len(Z) for Z in bound.Z}
    rising = pieces > 0 and len(ages) == pieces + 1 and all(a < b for a, b in itertools.pairwise(ages))
    if not (rising and ages[0] == 0 and spec.timing.interval[1] <= ages[-1]):
        reason = "ages must rise from 0 to the longest flow, with one entry of `after` for each piece"
    elif len(sizes) != 1 or min(sizes) <= pieces or (min(sizes) - 1) % pieces:
        reason = "Z must hold lists of one length, with as many matrices for each piece"
    elif not all(0 < index < len(bound.Z) for index in bound.after):
        reason = "after must point to lists of Z other than the first"
    else:
        return (min(sizes) - 1) // pieces
    raise Unproven(f"certificate.information.{reason}", rounding=False)


def overshoot(
    spec: Hybrid, gains: KalmanGains, bound: Information, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    """Proves Z ⪯ W on every timing. Then |e(t)|²_Z ≤ exp(−2αt) |e(0)|²_W(0)."""
    lift, n, degree = arithmetic.lift, len(spec.plant.F), _degree(spec, bound)
    terms, J, (before, after) = Terms.of(spec, gains, rate, arithmetic), lift(spec.plant.J), view.sides(n)

    def require(M: Matrix, failure: str) -> None:
        if not arithmetic.positive(M):
            raise Unproven(f"the bound on the information matrix {failure}")

    metrics = [arithmetic.metric(M, "certificate.information.Z", n) for Z in bound.Z for M in Z]
    require(terms.start - lift(bound.Z[0][0]), "starts above the inverse of P0")
    needed = {}
    for index in set(bound.after):
        require(room := arithmetic.inverse(lift(bound.Z[index][0])) - terms.floor, "exceeds what a jump leaves")
        needed[index] = J.T @ arithmetic.inverse(room) @ J - terms.from_jumps
    widths = [lift(arb(b) - a) for a, b in itertools.pairwise(bound.ages)]
    for index, stored in enumerate(bound.Z):
        Z = [lift(M) for M in stored]
        for M in flow_inequalities(Z, widths, terms.A, terms.from_flows):
            require(M, "does not last through a flow")
        for i, target in jumps(bound.ages, bound.after, degree, spec.timing.interval[0] if index else 0.0):
            require(Z[i] - needed[target], "does not last through a jump")
    first = lift(after) if gains.P0 is None else arithmetic.metric(gains.P0, "gains.P0").inverse.T @ lift(after)
    largest = arithmetic.norms(np.stack([lift(before) @ metric.inverse for metric in metrics])).max()
    return float(times(largest, arithmetic.norm(first)))
