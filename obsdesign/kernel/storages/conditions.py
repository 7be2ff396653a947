"""The linear matrix inequalities under which a storage V = zᵀ Y z proves a claim about an error system.

They are written once. A solver reads them with unknowns for Y, and the check reads them with enclosures.

Each says that the system is dissipative: with the inputs w and v, and the rate α of the claim,

    V' + 2α V ≤ wᵀ S w      between events
    V⁺ ≤ V + vᵀ v           at an event

Without inputs, V then decays like exp(−2αt). With white noise scaled to unit size and S = I, the same inequalities say
that a covariance below Y⁻¹ stays below it: they are the Schur complements of those for the covariance.

The first event may come early. That needs no condition: each clock starts at the age that makes its first gap an
allowed one, and the figures are taken over all ages.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from flint import arb

from ..arithmetic.base import Unproven
from ..arithmetic.enclosed import Enclosed, Exact, arranged
from ..arithmetic.factors import noise_factor
from ..clocks import Clock
from ..system import ErrorSystem, KalmanUpdate, Linear, Reset
from ..time_bases import Discrete
from .forms import ClockDependent, ClockTerm, Exponential, Varying, Wirtinger


class Decay(NamedTuple):
    """Without inputs, the state decays at this rate."""

    rate: float


class Variance(NamedTuple):
    """Under the system's white noise, the covariance stays below Y⁻¹."""


class Reach(NamedTuple):
    """Under z' = A z + G w with each |wⱼ| ≤ 1, V stays below Σ weights / (2 · rate)."""

    rate: float
    G: Enclosed
    weights: Exact


Claim = Decay | Variance | Reach


class Information(NamedTuple):
    """The jump of a Kalman filter adds Cᵀ R⁻¹ C to the inverse of its covariance."""

    added: Any


class Transition(NamedTuple):
    """z⁺ = T (z, v), for noise v of unit covariance. So T = [J, D R^½]."""

    T: Any


@dataclass(frozen=True)
class Dynamics:
    """The matrices of a system with one mode, as one claim needs them. A solver may change their units.

    The motion is z' = A z + G w, with the claim's rate added to A. In discrete time, A and G stand for (A − I) / h and
    G / √h, for steps of length h. `supply` is S. `jumps` holds one entry for each clock. One unit of time here is
    `time_unit` of the clocks'.
    """

    clocks: Sequence[Clock]
    A: Any
    G: Any
    supply: Exact
    jumps: Sequence[Information | Transition | Reset]
    time_unit: float = 1.0

    @classmethod
    def of(cls, system: ErrorSystem, claim: Claim) -> Dynamics:
        arithmetic, time, size = system.arithmetic, system.time_base, len(system.mode.A)
        A = time.shifted(system.mode.A, 0.0 if isinstance(claim, Variance) else claim.rate, arithmetic)
        if isinstance(claim, Reach):
            G, supply = claim.G, np.diag(claim.weights)
        else:
            noise = system.noise if isinstance(claim, Variance) else None
            G = arithmetic.lift(np.zeros((size, 0)) if noise is None else noise_factor(noise.process, arithmetic))
            supply = np.eye(G.shape[1])
        if isinstance(time, Discrete):
            A = (A - np.eye(size)) * arithmetic.lift(1 / arb(time.dt))
            G = G * arithmetic.lift(1 / arb(time.dt).sqrt())
        return cls(system.clocks, A, G, supply, [_jump_of(system, clock, claim) for clock in system.clocks])


def _jump_of(system: ErrorSystem, clock: Clock, claim: Claim) -> Information | Transition | Reset:
    (_, jump), *others = system.table(clock)
    if others:
        raise Unproven(f"gains.recovery.{clock.name} starts at a gap that the spec allows", rounding=False)
    arithmetic, update = system.arithmetic, jump.update
    if isinstance(update, Reset):
        return update
    if not isinstance(claim, Variance):
        assert isinstance(update, Linear)
        return Transition(update.J)
    assert system.noise is not None
    root = arithmetic.lift(noise_factor(system.noise.measurement[clock.name], arithmetic))
    if isinstance(update, KalmanUpdate):
        whitened = arithmetic.inverse(root) @ update.C
        return Information(whitened.T @ whitened)
    assert isinstance(update, Linear) and update.D is not None
    return Transition(arranged.hstack([update.J, update.D @ root]))


class Algebra(Protocol):
    """What the conditions need beyond sums and products. An `Arithmetic` offers it, and so does a solver."""

    def lift(self, value: Any) -> Any: ...

    def block_diagonal(self, *blocks: Any) -> Any: ...


class Condition(NamedTuple):
    """`constant` plus any one matrix of each of the `groups` must have a positive definite symmetric part.

    `clock` is the position of the clock whose event it is about, or None for the flow. `owners` holds the position of
    the clock that each group belongs to.
    """

    clock: int | None
    constant: Any
    groups: Sequence[Sequence[Any]] = ()
    owners: Sequence[int] = ()


def conditions(dynamics: Dynamics, storage: Varying[Any], algebra: Algebra) -> Iterator[Condition]:
    """All that must hold for this storage to prove the claim. The storage must also be positive definite."""
    if isinstance(storage, Wirtinger):
        yield _wirtinger_condition(dynamics, storage, algebra)
    elif isinstance(storage, Exponential):
        yield from _corner_conditions(dynamics, storage, algebra)
    else:
        yield _flow_condition(dynamics, storage, algebra)
        for position in range(len(dynamics.clocks)):
            yield from _jump_condition(dynamics, storage, position)


def split(condition: Condition, shares: Sequence[Any]) -> Iterator[Any]:
    """LMIs that imply the condition, whatever the slack matrices `shares`, of which each group has one.

    If each matrix of a group outweighs minus its share, and the constant outweighs the sum of the shares, every sum
    is positive definite. The first share may be None: that group then takes what the others leave of the constant.
    """
    first, *others = shares or [None]
    rest = sum((-share for share in others), condition.constant)
    if first is not None or not condition.groups:
        yield rest if first is None else rest - first
    for share, group in zip([rest if first is None else first, *others], condition.groups, strict=False):
        yield from (share + matrix for matrix in group)


def split_by_own_slack(dynamics: Dynamics, storage: ClockDependent[Any], algebra: Algebra) -> Iterator[tuple[str, Any]]:
    """All LMIs of a storage that holds its slack matrices, each with what it stands for."""
    terms = storage.terms
    for condition in conditions(dynamics, storage, algebra):
        if condition.clock is None:
            what, shares = "the flow", [terms[k].flow for k in condition.owners]
        else:
            name = dynamics.clocks[condition.clock].name
            what = f"the jump at a sample of `{name}`"
            shares = [None, *((terms[k].jumps or {})[name] for k in condition.owners[1:])]
        yield from ((what, matrix) for matrix in split(condition, shares))
    for clock, term in zip(dynamics.clocks, terms, strict=True):
        if term.floor is not None:
            yield from ((f"the floor of `{clock.name}`", Y - term.floor) for Y in term.Y)


def _flow_condition(dynamics: Dynamics, storage: ClockDependent[Any], algebra: Algebra) -> Condition:
    """[[Y' + Y A + Aᵀ Y, Y G], [Gᵀ Y, −S]] ≺ 0 at all ages.

    In discrete time Y is that after the step, and h [A, G]ᵀ Y [A, G] is added. That is V⁺ − V over h, exactly.
    """
    n, m = dynamics.G.shape
    state, inputs = np.vsplit(np.eye(n + m), [n])
    motion = dynamics.A @ state + dynamics.G @ inputs if m else dynamics.A
    time = dynamics.clocks[0].time_base

    def per_time(number: arb) -> Any:
        return algebra.lift(number * dynamics.time_unit)

    def decrease(Y: Any, slope: Any) -> Any:
        change = state.T @ (slope @ state + Y @ motion * 2) if m else slope + Y @ motion * 2
        if isinstance(time, Discrete):
            change = change + motion.T @ Y @ motion * algebra.lift(arb(time.dt) / dynamics.time_unit)
        return -change

    def coefficients(term: ClockTerm[Any]) -> Iterator[tuple[Any, Any]]:
        return term.with_steps(time.dt, per_time) if isinstance(time, Discrete) else term.with_slopes(per_time)

    constant = inputs.T @ dynamics.supply @ inputs  # it only places S in a corner, so it is exact
    if storage.P is not None:
        constant = decrease(storage.P, np.zeros((n, n))) + constant
    groups = [[decrease(*pair) for pair in coefficients(term)] for term in storage.terms]
    return Condition(None, constant, groups, range(len(groups)))


def _jump_condition(dynamics: Dynamics, storage: ClockDependent[Any], position: int) -> Iterator[Condition]:
    """At each gap τ of this clock, with Y⁺ for Y at this clock's age 0:

    a Kalman filter     Y⁺ ≺ Y + Cᵀ R⁻¹ C
    any other jump      Tᵀ Y⁺ T ≺ diag(Y, I)
    """
    jump, own = dynamics.jumps[position], storage.terms[position]
    ages = own.covering(dynamics.clocks[position].used_or_tied_gaps)
    if isinstance(jump, Information):  # the other terms cancel, and at the age 0 it holds by itself
        if later := [own.Y[k] for k in ages if k]:
            yield Condition(position, jump.added - own.Y[0], [later], [position])
        return
    form = _AtReset(jump, len(dynamics.A)) if isinstance(jump, Reset) else _AtTransition(jump)
    constant = form.supply - form.after(own.Y[0])
    if storage.P is not None:
        constant = constant + form.decrease(storage.P)
    others = [k for k in range(len(storage.terms)) if k != position]
    groups = [[form.before(own.Y[k]) for k in ages], *([*map(form.decrease, storage.terms[k].Y)] for k in others)]
    yield Condition(position, constant, groups, [position, *others])


class _AtTransition:
    """zᵀ Y z before and after a jump, as quadratic forms in (z, v)."""

    def __init__(self, jump: Transition) -> None:
        self._T = jump.T
        self._state, noise = np.vsplit(np.eye(jump.T.shape[1]), [len(jump.T)])
        self.supply = noise.T @ noise

    def before(self, Y: Any) -> Any:
        return self._state.T @ Y @ self._state

    def after(self, Y: Any) -> Any:
        return self._T.T @ Y @ self._T

    def decrease(self, Y: Any) -> Any:
        return self.before(Y) - self.after(Y)


class _AtReset:
    """The same for a reset, which only masks entries of Y. What cancels then does so exactly."""

    def __init__(self, jump: Reset, size: int) -> None:
        kept = np.ones(size)
        kept[jump.states] = 0.0
        self._stays = np.outer(kept, kept)
        self.supply = np.zeros((size, size))

    def before(self, Y: Any) -> Any:
        return Y

    def after(self, Y: Any) -> Any:
        return Y * self._stays

    def decrease(self, Y: Any) -> Any:
        return Y * (1 - self._stays)


def unreset_size(dynamics: Dynamics) -> int:
    """The size of e in z = (e, θ), where the clocks reset one block of θ each, in their order."""
    blocks = [jump.states for jump in dynamics.jumps if isinstance(jump, Reset)]
    ends = [*(block.start for block in blocks[1:]), len(dynamics.A)]
    assert len(blocks) == len(dynamics.clocks) and [block.stop for block in blocks] == ends
    return int(blocks[0].start)


def wirtinger_frequency(clock: Clock, slack: float) -> arb:
    """The ω at which the cotangent of the storage falls to 0 at the longest gap."""
    return arb.pi() / (2 * (1 + arb(slack)) * clock.oldest)


def _wirtinger_condition(dynamics: Dynamics, storage: Wirtinger[Any], algebra: Algebra) -> Condition:
    """2 eᵀ P e' + Σ [2 θᵢᵀ Sᵢ θᵢ' + θᵢ'ᵀ Rᵢ θᵢ' − ω² θᵢᵀ Rᵢ θᵢ] < wᵀ S w, as a form in (z, w).

    With c = ω cot, c' = −ω² − c². So the slope of c θᵀ R θ is θ'ᵀ R θ' − ω² θᵀ R θ less the square |θ' − c θ|² in the
    norm of R, which is dropped. An event sets θᵢ to 0, and so only lowers V.
    """
    size, (n, m) = unreset_size(dynamics), dynamics.G.shape
    motion = np.hstack([dynamics.A, dynamics.G]) if m else dynamics.A
    squares = (
        algebra.lift((wirtinger_frequency(clock, storage.slack) * dynamics.time_unit) ** 2) for clock in dynamics.clocks
    )
    weighted = (R * square for R, square in zip(storage.R, squares, strict=True))
    allowance = algebra.block_diagonal(np.zeros((size, size)), *weighted, dynamics.supply)
    unvarying = algebra.block_diagonal(storage.P, *(storage.S or [np.zeros((n - size,) * 2)]), np.zeros((m, m)))
    with_inputs = np.vstack([motion, np.zeros((m, n + m))]) if m else motion
    of_resets = motion[size:].T @ algebra.block_diagonal(*storage.R) @ motion[size:]
    return Condition(None, allowance - unvarying @ with_inputs * 2 - of_resets)


def largest_weights(dynamics: Dynamics, storage: Exponential[Any], algebra: Algebra) -> list[Any]:
    """Each exp(δ sᵢ) Qᵢ at the longest time until an event."""
    growths = ((arb(storage.delta) * clock.oldest).exp() for clock in dynamics.clocks)
    return [Q * algebra.lift(growth) for Q, growth in zip(storage.Q, growths, strict=True)]


def _corner_conditions(dynamics: Dynamics, storage: Exponential[Any], algebra: Algebra) -> Iterator[Condition]:
    """He(Y A) − δ diag(0, exp(δ sᵢ) Qᵢ) ≺ 0. It is affine in each exp(δ sᵢ), so the corners of their box decide it."""
    size, n = unreset_size(dynamics), len(dynamics.A)
    assert not dynamics.G.shape[1], "this storage proves a decay only"
    on_resets = np.diag(np.repeat([0.0, 1.0], [size, n - size]))
    counting_down = dynamics.A - algebra.lift(on_resets) * algebra.lift(arb(storage.delta) * dynamics.time_unit / 2)
    for corner in itertools.product(*zip(storage.Q, largest_weights(dynamics, storage, algebra), strict=True)):
        yield Condition(None, -algebra.block_diagonal(storage.P, *corner) @ counting_down)
