"""The form `ages`: V = zᵀ (P + Σ Yᵢ(τᵢ)) z for z = (e, θ), where τᵢ is the time since agent i's last event.

Each Yᵢ is a polynomial between knots, in Bernstein form. The conditions are sums of a term for each agent, linear
in Yᵢ and its slope. So they hold at all ages if they hold for every choice of one coefficient for each agent.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from ...numerics.linear import Matrix
from ...proof.arithmetic import Arithmetic, Unproven
from ...proof.scalars import upper
from ...proof.sensing import inverse_factors
from ...proof.timers import MOST_CORNERS, Timer
from .spec import AgeTerm, Certificate, Gaps, IntermittentNetwork

_MOST_ENTRIES = 4_000_000  # of all the sums of one condition together, which the check holds in memory


class Condition(NamedTuple):
    """`constant` plus any one matrix of each of the `groups` must have a positive definite symmetric part.

    `agent` is the one whose event it is about, and whose group is the first; None stands for the flow.
    """

    agent: int | None
    constant: Any
    groups: list[list[Any]]


def conditions(
    F: Matrix, P: Any, timers: Sequence[Timer], gaps: Sequence[Gaps], number: Callable[[arb], Any]
) -> Iterator[Condition]:
    """With Y = P + Σ Yᵢ(τᵢ), F the generator of z shifted by the rate, and Jᵢ the reset of θᵢ to 0:

    flow     Σ Yᵢ' + He(Y F) ≺ 0
    event    Jᵢ Y|τᵢ=0 Jᵢ ≺ Y,   wherever τᵢ is a gap of agent i
    """
    yield Condition(None, -(P @ F * 2), [[-(slope + Y @ F * 2) for Y, slope in t.with_slopes(number)] for t in timers])
    for i, (own, allowed) in enumerate(zip(timers, gaps, strict=True)):
        kept = np.ones(len(F))
        kept[staleness(i, len(timers), len(F))] = 0.0
        stays = np.outer(kept, kept)
        others = [[Y * (1 - stays) for Y in other.Y] for other in timers if other is not own]
        yield Condition(i, P * (1 - stays), [[own.Y[k] - own.Y[0] * stays for k in own.covering(allowed)], *others])


def staleness(agent: int, count: int, size: int) -> slice:
    """The place of θᵢ in a z of this size."""
    n = size // (2 * count)
    return slice((count + agent) * n, (count + agent + 1) * n)


def _sums(constant: Matrix, groups: Sequence[Sequence[Matrix]]) -> Matrix:
    total = constant[None]
    for group in groups:
        total = (total[:, None] + np.stack(list(group))[None]).reshape(-1, *constant.shape)
    return total


def _lifted(M: Matrix, size: int, name: str, arithmetic: Arithmetic) -> Matrix:
    if M.shape != (size, size) or not np.array_equal(M, M.T):
        raise Unproven(f"{name} must be a symmetric matrix of size {size}", rounding=False)
    return arithmetic.lift(M)


def _timer(term: AgeTerm, name: str, longest: float, size: int, arithmetic: Arithmetic) -> Timer:
    knots, key = term.knots, f"certificate.ages.{name}"
    if len(knots) < 2 or knots[0] != 0 or not longest <= knots[-1] < math.inf or min(np.diff(knots)) <= 0:
        raise Unproven(f"{key} needs knots that rise from 0 to {longest:g}", rounding=False)
    if len(term.Y) < len(knots) or (len(term.Y) - 1) % (len(knots) - 1):
        raise Unproven(f"{key} needs as many coefficients for each piece", rounding=False)
    return Timer(knots, [_lifted(Y, size, f"each Y in {key}", arithmetic) for Y in term.Y])


def proven(
    spec: IntermittentNetwork, certificate: Certificate, F: Matrix, arithmetic: Arithmetic
) -> tuple[Matrix, Matrix, list[Matrix]]:
    """Once V is shown to fall, three stacks: matrices M in whose hull Y lies, for each a B with M⁻¹ ⪯ B Bᵀ, and for
    each agent matrices in whose hull the weight of θᵢ lies just after its event.
    """
    terms, names, size = certificate.ages, list(spec.agents), len(F)
    if terms is None or terms.keys() != spec.agents.keys():
        raise Unproven("certificate.ages must hold one term for each agent", rounding=False)
    P = _lifted(certificate.P, size, "certificate.P", arithmetic)
    timers = [
        _timer(terms[name], name, own[-1][1], size, arithmetic) for name, own in zip(names, spec.gaps, strict=True)
    ]
    count = math.prod((timer.degree + 1) * (len(timer.knots) - 1) for timer in timers)
    if count > MOST_CORNERS or count * size**2 > _MOST_ENTRIES:
        raise Unproven(f"certificate.ages makes {count} combinations, too many to check", rounding=False)
    for agent, constant, groups in conditions(F, P, timers, spec.gaps, arithmetic.lift):
        sums = _sums(constant + constant.T, [[M + M.T for M in group] for group in groups])
        if not np.isfinite(inverse_factors(sums, arithmetic)[1]).all():
            where = "between events" if agent is None else f"at an event of `{names[agent]}`"
            raise Unproven(f"the form in the agents' ages does not fall {where}")
    values = _sums(P, [timer.Y for timer in timers])
    B, factors = inverse_factors(values, arithmetic)
    if not np.isfinite(factors).all():
        raise Unproven("the form in the agents' ages is not positive definite")
    fresh = []
    for i, own in enumerate(timers):
        place = staleness(i, len(timers), size)
        groups = [[Y[place, place] for Y in (timer.Y[:1] if timer is own else timer.Y)] for timer in timers]
        fresh.append(_sums(P[place, place], groups))
    return values, arithmetic.lift(B) * upper(arb(float(factors.max())).sqrt()), fresh
