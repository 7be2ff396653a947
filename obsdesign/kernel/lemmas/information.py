"""The proof for the Kalman-like observer (16) of Tran, Bernard and Marconi: a lower bound on its information matrix.

The observer is a Kalman filter whose P grows by λ P in a flow, and is divided by a γ ≤ 1 at a jump.
After j jumps let c = exp((λ − 2α) t) / γʲ and W = c P⁻¹. Then exp(2αt) eᵀW e never rises, and with A = F + αI
    W' = −AᵀW − W A + c HcᵀRc⁻¹Hc,   (W⁺)⁻¹ = J (W + c HdᵀRd⁻¹Hd)⁻¹ Jᵀ + floor · P0 / c⁺.
Both are monotone in W and in c. So a Z(τ) that starts below W, and obeys them as inequalities at the least c, stays
below W. Z is a `ClockTerm` of the time since the last jump.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from ..arithmetic.base import Arithmetic, Unproven
from ..arithmetic.enclosed import Enclosed, Exact, arranged
from ..arithmetic.scalars import lower, times
from ..storages.forms import ClockTerm, PerTime
from ..views import View
from .split import HybridPlant

FLOOR = 1e-9  # of P0, which the observer adds to P at each jump: a singular J would leave P singular for ever


class Forgetting(NamedTuple):
    """The observer's parameters: λ, γ and its weights. An absent weight is the identity."""

    rate: float
    gamma: float
    P0: Exact | None
    Rc: Exact | None
    weight_slope: Exact | None
    Rd: Exact | None


class InformationBound(NamedTuple):
    """Each list of `Z` holds the coefficients of one bound on the pieces between the `ages`.

    The first serves the first flow. A jump from within the piece k leads to the bound numbered `after[k]`.
    """

    ages: Sequence[float]
    after: Sequence[int]
    Z: Sequence[Sequence[Exact]]


class Terms(NamedTuple):
    """Of the equations for W, at the least c. A `weight_slope` only adds information, and is left out."""

    A: Enclosed
    from_flows: Enclosed
    from_jumps: Enclosed
    floor: Enclosed
    start: Enclosed

    @classmethod
    def of(cls, plant: HybridPlant, observer: Forgetting, rate: float, arithmetic: Arithmetic) -> Terms:
        lift = arithmetic.lift
        if not 0 < observer.gamma <= 1:  # only then does a jump never lower c
            raise Unproven("gamma must be above 0 and at most 1", rounding=False)
        # At least t / longest − 1 jumps have passed by the time t.
        shortfall = (2 * arb(rate) - observer.rate) * plant.flows[1]
        if not (2 * rate <= observer.rate or shortfall + arb(observer.gamma).log() <= 0):
            raise Unproven("lambda and gamma make the observer forget more slowly than the rate", rounding=False)
        least = lift(min(1.0, lower((-shortfall).exp())))

        def gathered(H: Exact, R: Exact | None, name: str) -> Enclosed:
            if not len(H):
                return lift(np.zeros(plant.F.shape))
            if R is None:
                return lift(H).T @ H * least
            arithmetic.metric(R, name)
            return H.T @ (arithmetic.inverse(lift(R)) @ H) * least

        if observer.weight_slope is not None:
            arithmetic.metric(observer.weight_slope, "gains.weight_slope")
        P0 = np.eye(len(plant.F)) if observer.P0 is None else observer.P0
        arithmetic.metric(P0, "gains.P0")
        return cls(
            A=arithmetic.shifted(plant.F, rate),
            from_flows=gathered(plant.Hc, observer.Rc, "gains.Rc"),
            from_jumps=gathered(plant.Hd, observer.Rd, "gains.Rd"),
            floor=lift(P0) * lift(FLOOR) / least,
            start=arithmetic.inverse(lift(P0)),
        )


def flow_inequalities(Z: ClockTerm[Any], A: Any, source: Any, per_time: PerTime) -> Iterator[Any]:
    """The coefficients of source − AᵀZ − Z A − Z', which must be positive definite. A solver reads them too."""
    return (source - A.T @ value - value @ A - slope for value, slope in Z.with_slopes(per_time))


def jumps(Z: ClockTerm[Any], after: Sequence[int], shortest: float) -> list[tuple[int, int]]:
    """The coefficients from which a jump may start, each with the bound that then takes over."""
    pieces = [piece for piece in range(len(after)) if Z.knots[piece + 1] > shortest]
    found = {(piece * Z.degree + k, after[piece]) for piece in pieces for k in range(Z.degree + 1)}
    return sorted(found | {(len(Z.Y) - 1, after[-1])})


def _require_fit(bound: InformationBound, longest: float) -> None:
    """Raises `Unproven` unless the parts of the certificate fit each other and the plant."""
    ages, pieces, sizes = bound.ages, len(bound.after), {len(Z) for Z in bound.Z}
    rising = pieces > 0 and len(ages) == pieces + 1 and min(np.diff(ages)) > 0
    if not (rising and ages[0] == 0 and longest <= ages[-1]):
        reason = "ages must rise from 0 to the longest flow, with one entry of `after` for each piece"
    elif len(sizes) != 1 or min(sizes) <= pieces or (min(sizes) - 1) % pieces:
        reason = "Z must hold lists of one length, with as many matrices for each piece"
    elif not all(0 < index < len(bound.Z) for index in bound.after):
        reason = "after must point to lists of Z other than the first"
    else:
        return
    raise Unproven(f"certificate.information.{reason}", rounding=False)


def overshoot(
    plant: HybridPlant, observer: Forgetting, bound: InformationBound, rate: float, view: View, arithmetic: Arithmetic
) -> float:
    """Proves Z ⪯ W on every timing. Then |e(t)|²_Z ≤ exp(−2αt) |e(0)|²_W(0)."""
    lift, n, (shortest, longest) = arithmetic.lift, len(plant.F), plant.flows
    _require_fit(bound, longest)
    terms = Terms.of(plant, observer, rate, arithmetic)
    metrics = [arithmetic.metric(M, "certificate.information.Z", n) for Z in bound.Z for M in Z]
    bounds = [ClockTerm(bound.ages, [lift(M) for M in Z]) for Z in bound.Z]

    def require(M: Enclosed, failure: str) -> None:
        if not arithmetic.positive(M):
            raise Unproven(f"the bound on the information matrix {failure}")

    require(terms.start - bounds[0].Y[0], "starts above the inverse of P0")
    needed = {}  # before a jump, for each bound that may follow it
    for index in set(bound.after):
        room = arithmetic.inverse(bounds[index].Y[0]) - terms.floor
        require(room, "exceeds what a jump leaves")
        needed[index] = plant.J.T @ arithmetic.inverse(room) @ plant.J - terms.from_jumps
    for index, Z in enumerate(bounds):
        for M in flow_inequalities(Z, terms.A, terms.from_flows, lift):
            require(M, "does not last through a flow")
        for i, target in jumps(Z, bound.after, shortest if index else 0.0):
            require(Z.Y[i] - needed[target], "does not last through a jump")

    before, after = view.sides(n)
    first = lift(after) if observer.P0 is None else arithmetic.metric(observer.P0, "gains.P0").inverse.T @ after
    largest = arithmetic.norms(arranged.stack([before @ metric.inverse for metric in metrics])).max()
    return float(times(largest, arithmetic.norm(first)))
