"""The check of a storage that varies between events, and the figures that follow once it holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb

from ..arithmetic.base import Arithmetic, Unproven
from ..arithmetic.enclosed import Enclosed, Exact, Operand, Sizes, arranged
from ..arithmetic.factors import inverse_factors
from ..arithmetic.scalars import roots, upper
from ..clocks import Clock
from ..system import AtRest, ErrorSystem, Reset
from ..time_bases import Discrete, nearest_step
from ..views import View
from .conditions import (
    Claim,
    Dynamics,
    Transition,
    conditions,
    largest_weights,
    split_by_own_slack,
    unreset_size,
    wirtinger_frequency,
)
from .forms import ClockDependent, ClockTerm, Exponential, Varying, Wirtinger

MOST_CORNERS = 4000  # choices of one coefficient for each clock, that a check goes through
MOST_CORNER_CLOCKS = 12  # of an exponential storage, which has a corner for each subset of them
_FEW_CORNERS = 500  # up to so many, the sums of the terms are bounded, which is tighter than the sum of their bounds
_MOST_ENTRIES = 4_000_000  # of all the corners of one condition together, which the check holds in memory


@dataclass(frozen=True)
class Lyapunov:
    """What is known of a storage V whose conditions hold. Of each stack, the largest over its matrices counts.

    |M e| ≤ ‖M `reach`‖ √V for any M, and V is at most the sum of zᵀ Y z over the stacks of `above`.
    Just after its clock resets θᵢ, that has at most the weight `fresh[i]`. It is `separate` if V has no products of θᵢ
    with anything else.
    """

    system: ErrorSystem
    reach: Enclosed
    above: Sequence[Enclosed]
    fresh: Sequence[Enclosed] = ()
    separate: bool = False

    def largest(self, M: Operand) -> arb:
        """A bound on V for z = M x and |x| ≤ 1."""
        norms = (self.system.arithmetic.norms(M.T @ stack @ M) for stack in self.above)
        return sum((arb(float(own.max())) for own in norms), arb(0))

    def overshoot(self, view: View) -> float:
        """If exp(2αt) V never rises: κ with |e(t)| ≤ κ exp(−αt) |e(0)| in the view."""
        arithmetic, start = self.system.arithmetic, self.system.start
        assert isinstance(start, AtRest)
        first = arithmetic.identity(self.system.error_size) if start.state is None else start.state
        first = first if view.after is None else first @ view.after
        shown = self.reach if view.before is None else view.before @ self.reach
        return upper(self.largest(first).sqrt() * float(arithmetic.norms(shown).max()))

    def squared_reaches(self) -> Sizes:
        """For each entry of e, its largest square while V ≤ 1. That is the diagonal of Y⁻¹, which bounds a variance."""
        count, rows, columns = self.reach.shape
        squares = (self.reach * self.reach).reshape(-1, columns) @ np.ones((columns, 1))
        return self.system.arithmetic.magnitudes(squares).reshape(count, rows).max(axis=0)


def proven(system: ErrorSystem, storage: Varying[Exact], claim: Claim) -> Lyapunov:
    """Proves the conditions of a storage for a claim, or raises `Unproven`."""
    dynamics = Dynamics.of(system, claim)
    if isinstance(storage, ClockDependent):
        return _clock_dependent(system, dynamics, storage)
    arithmetic = system.arithmetic
    metric = arithmetic.metric(storage.P, "certificate.P", unreset_size(dynamics))
    if isinstance(storage, Wirtinger):
        weights = _wirtinger(dynamics, storage, arithmetic)
    else:
        weights = _exponential(dynamics, storage, arithmetic)
    above = arithmetic.block_diagonal(arithmetic.lift(storage.P), *weights)
    return Lyapunov(system, metric.inverse[None], [above[None]], [W[None] for W in weights], separate=True)


def corners(terms: Sequence[ClockTerm[Any]], constant: Any = None) -> Any:
    """Matrices whose convex hull lies below every value of Y, as a stack. Without floors, it holds every value."""
    return _sums(constant, [term.Y if term.floor is None else [term.floor] for term in terms])


def _sums(constant: Any, groups: Sequence[Sequence[Any]]) -> Any:
    """The constant plus one matrix of each group, for every choice, as a stack."""
    total = None if constant is None else constant[None]
    for group in groups:
        own = np.stack(list(group))
        total = own if total is None else (total[:, None] + own[None]).reshape(-1, *own.shape[1:])
    return total


def _symmetric(M: Exact | None, size: int, what: str, arithmetic: Arithmetic) -> Enclosed:
    if M is None or M.shape != (size, size) or not np.array_equal(M, M.T):
        raise Unproven(f"{what} must be a symmetric matrix of size {size}", rounding=False)
    return arithmetic.lift(M)


def require_knots(term: ClockTerm[Any], clock: Clock) -> None:
    """Raises `Unproven` unless the term is a piecewise polynomial on all ages of its clock."""
    knots, what = term.knots, f"the timer of `{clock.name}`"
    if len(knots) < 2 or knots[0] != 0 or not clock.oldest <= knots[-1] < math.inf or min(np.diff(knots)) <= 0:
        raise Unproven(f"{what} needs knots that rise from 0 to {clock.oldest:g}", rounding=False)
    if len(term.Y) < len(knots) or (len(term.Y) - 1) % (len(knots) - 1):
        raise Unproven(f"{what} needs as many coefficients for each piece", rounding=False)
    is_on_steps = len(term.Y) == len(knots) and all(knot == nearest_step(knot, clock.dt) for knot in knots)
    if isinstance(clock.time_base, Discrete) and not is_on_steps:
        raise Unproven(f"{what} needs knots at whole steps, and one coefficient for each", rounding=False)


def enclosed(storage: ClockDependent[Exact], dynamics: Dynamics, arithmetic: Arithmetic) -> ClockDependent[Enclosed]:
    """The storage in the arithmetic, once it is seen to be complete and small enough to check."""
    n, m = dynamics.G.shape
    pairs = zip(dynamics.clocks, dynamics.jumps, strict=True)
    jump_sizes = {clock.name: jump.T.shape[1] for clock, jump in pairs if isinstance(jump, Transition)}

    def complete(position: int, term: ClockTerm[Exact]) -> ClockTerm[Enclosed]:
        clock = dynamics.clocks[position]
        require_knots(term, clock)

        def matrix(M: Exact | None, size: int, key: str) -> Enclosed:
            return _symmetric(M, size, f"{key} in the timer of `{clock.name}`", arithmetic)

        plain = ClockTerm(term.knots, [matrix(Y, n, "each Y") for Y in term.Y])
        if not storage.has_slack:
            return plain
        others = {name: size for name, size in jump_sizes.items() if name != clock.name}
        return replace(
            plain,
            flow=matrix(term.flow, n + m, "flow") if position else None,
            jumps={name: matrix((term.jumps or {}).get(name), size, f"jumps.{name}") for name, size in others.items()},
            floor=None if term.floor is None else matrix(term.floor, n, "floor"),
        )

    if len(storage.terms) != len(dynamics.clocks):
        raise Unproven("the certificate needs one timer for each clock", rounding=False)
    terms = [complete(*pair) for pair in enumerate(storage.terms)]
    if storage.has_slack:
        count = math.prod(len(term.Y) for term in terms if term.floor is None)
    else:
        count = math.prod((term.degree + 1) * (len(term.knots) - 1) for term in terms)
    if count > MOST_CORNERS or (not storage.has_slack and count * n**2 > _MOST_ENTRIES):
        raise Unproven(f"the timers make {count} combinations, too many to check", rounding=False)
    P = None if storage.P is None else _symmetric(storage.P, n, "certificate.P", arithmetic)
    return ClockDependent(terms, P, storage.has_slack)


def _require_conditions(dynamics: Dynamics, storage: ClockDependent[Enclosed], arithmetic: Arithmetic) -> None:
    if storage.has_slack:
        for what, matrix in split_by_own_slack(dynamics, storage, arithmetic):
            if not arithmetic.positive(matrix):
                raise Unproven(f"the inequality for {what} does not hold")
        return
    for clock, constant, groups, _ in conditions(dynamics, storage, arithmetic):
        sums = _sums(constant + constant.T, [[M + M.T for M in group] for group in groups])
        if not np.isfinite(inverse_factors(sums, arithmetic)[1]).all():
            where = "between events" if clock is None else f"at an event of `{dynamics.clocks[clock].name}`"
            raise Unproven(f"the clock-dependent Lyapunov function does not decrease {where}")


def _clock_dependent(system: ErrorSystem, dynamics: Dynamics, stored: ClockDependent[Exact]) -> Lyapunov:
    """The diagonal of Y⁻¹ is convex in Y, so it is largest at a corner. So is every norm of Y."""
    arithmetic = system.arithmetic
    storage = enclosed(stored, dynamics, arithmetic)
    _require_conditions(dynamics, storage, arithmetic)
    terms, P = storage.terms, storage.P
    B, factors = inverse_factors(corners(terms, P), arithmetic)
    if not np.isfinite(factors).all():
        raise Unproven("the clock-dependent Lyapunov function is not positive definite")
    reach = arithmetic.lift(B) * roots(factors)[:, None, None]
    reach = reach if system.mode.output is None else system.mode.output @ reach
    if not storage.has_slack or math.prod(len(term.Y) for term in terms) <= _FEW_CORNERS:
        above = [_sums(P, [term.Y for term in terms])]
    else:
        above = [arranged.stack(list(term.Y)) for term in terms] + ([] if P is None else [P[None]])
    resets = [(k, jump.states) for k, jump in enumerate(dynamics.jumps) if isinstance(jump, Reset)]
    return Lyapunov(system, reach, above, [_fresh_weights(storage, *reset) for reset in resets])


def _fresh_weights(storage: ClockDependent[Enclosed], position: int, states: slice) -> Enclosed:
    """Matrices in whose hull the weight of these states lies, at the age 0 of the clock at this position."""
    groups = [term.Y[:1] if k == position else term.Y for k, term in enumerate(storage.terms)]
    constant = None if storage.P is None else storage.P[states, states]
    stack: Enclosed = _sums(constant, [[Y[states, states] for Y in group] for group in groups])
    return stack


def _positive_blocks(
    dynamics: Dynamics, blocks: Sequence[Exact], letter: str, arithmetic: Arithmetic
) -> list[Enclosed]:
    """One positive definite matrix for each clock, of the size of the block that the clock resets."""
    if len(blocks) != len(dynamics.clocks):
        raise Unproven(f"certificate.{letter} must hold one matrix for each agent", rounding=False)
    for clock, jump, block in zip(dynamics.clocks, dynamics.jumps, blocks, strict=True):
        assert isinstance(jump, Reset)
        arithmetic.metric(block, f"certificate.{letter}.{clock.name}", jump.states.stop - jump.states.start)
    return [arithmetic.lift(block) for block in blocks]


def _wirtinger(dynamics: Dynamics, stored: Wirtinger[Exact], arithmetic: Arithmetic) -> list[Enclosed]:
    """Proves the condition, and returns the weight of each θᵢ just after its event, where it is largest."""
    if not 1e-9 <= stored.slack <= 1e3:
        raise Unproven("a Wirtinger certificate needs a slack from 1e-9 to 1000", rounding=False)
    R = _positive_blocks(dynamics, stored.R, "R", arithmetic)
    S = None if stored.S is None else _positive_blocks(dynamics, stored.S, "S", arithmetic)
    (condition,) = conditions(dynamics, Wirtinger(arithmetic.lift(stored.P), R, S, stored.slack), arithmetic)
    if not arithmetic.positive(condition.constant):
        raise Unproven("the Wirtinger inequality does not hold")
    slack = arb(stored.slack)
    cotangent = (arb.pi() * slack / (2 * (1 + slack))).cot()
    factors = (arithmetic.lift(wirtinger_frequency(clock, stored.slack) * cotangent) for clock in dynamics.clocks)
    weights = [block * factor for block, factor in zip(R, factors, strict=True)]
    return weights if S is None else [own + block for own, block in zip(weights, S, strict=True)]


def _exponential(dynamics: Dynamics, stored: Exponential[Exact], arithmetic: Arithmetic) -> list[Enclosed]:
    """Likewise."""
    if len(dynamics.clocks) > MOST_CORNER_CLOCKS or stored.delta < 0:
        raise Unproven(f"a corner certificate needs a delta of 0 or more, and at most {MOST_CORNER_CLOCKS} agents")
    Q = _positive_blocks(dynamics, stored.Q, "Q", arithmetic)
    storage = Exponential(arithmetic.lift(stored.P), Q, stored.delta)
    if not all(arithmetic.positive(condition.constant) for condition in conditions(dynamics, storage, arithmetic)):
        raise Unproven("condition (19) fails at a corner of the timer box")
    return largest_weights(dynamics, storage, arithmetic)
