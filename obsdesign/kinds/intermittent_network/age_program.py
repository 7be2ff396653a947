"""Proposes certificates of the form `ages`, as one semidefinite program in balanced units.

It is kept small in two ways. Agent i's term is a form in e, or only in what the agent hears of e, and θᵢ alone.
And slack matrices split each condition by agent, so that their number is the sum of the coefficients, not the product.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...kernel.storages.clock_dependent import MOST_CORNERS
from ...kernel.storages.conditions import Condition, conditions, split
from ...kernel.storages.forms import ClockDependent, ClockTerm
from ...numerics.linear import Matrix, symmetric
from ...numerics.lmi import ALGEBRA, Affine, Solution, Unknowns, at_least, maximise
from ...numerics.search import Search
from .balanced import Balanced, Setting
from .dynamics import staleness
from .spec import AgeTerm, Certificate, Gaps

_SIGN_KNOWN = 0.9  # the margin is sought only to within this share of itself: its sign is all that matters
_TOLERANCE = 0.1  # of the squared overshoot; stopping short of the optimum leaves the judge a margin
_ROUNDER = 1e-6  # this much of the identity keeps a view of few states from making the form singular


class Layout(NamedTuple):
    """Of each agent's term. A `narrow` one sees e only through 𝒦ᵢ e."""

    pieces: int
    degree: int
    narrow: bool = False

    def unknowns(self, network: Balanced) -> float:
        """About how many the program has; infinite if its certificate would be too large to check."""
        count, size = network.count, len(network.A)
        if count * math.log(self.pieces * (self.degree + 1)) > math.log(MOST_CORNERS):
            return math.inf
        seen = network.n + (network.n if self.narrow else size)
        return count * (self.pieces * self.degree * math.comb(seen + 1, 2) + math.comb(2 * size + 1, 2))


FINE = (Layout(4, 4), Layout(3, 4), Layout(2, 4), Layout(2, 3), Layout(2, 2))
COARSE = (Layout(2, 2), Layout(2, 2, narrow=True))


def fitting(layouts: Sequence[Layout], network: Balanced, most: float) -> Layout | None:
    """The first with at most so many unknowns. An event at the age 0 cannot lower V, so gaps of 0 rule out all."""
    if min(gaps[0][0] for gaps in network.spec.gaps) <= 0:
        return None
    return next((layout for layout in layouts if layout.unknowns(network) <= most), None)


def _knots(gaps: Gaps, pieces: int) -> list[float]:
    """One is at the shortest gap, so that no condition for an event involves younger ages."""
    low, high = gaps[0][0], gaps[-1][1]
    if low == high:
        return np.linspace(0, high, pieces + 1).tolist()
    early = min(max(round(pieces * low / high), 1), pieces - 1)
    return np.unique([*np.linspace(0, low, early + 1), *np.linspace(low, high, pieces - early + 1)]).tolist()


def _split(condition: Condition, slack: Callable[[], Affine]) -> Iterator[Affine]:
    """With new unknowns for the slack. The certificate does not keep them, as the check goes through every sum."""
    return split(condition, [None, *(slack() for _ in condition.groups[1:])])


class AgeProgram:
    """The `conditions` at one rate, in the unit of time of the network."""

    def __init__(self, network: Balanced, setting: Setting, rate: float, layout: Layout, search: Search) -> None:
        self.network, self.search, self.unknowns = network, search, Unknowns()
        self.system, self.layout, size = network.loop(setting), layout, 2 * len(network.A)
        self.identity, self.P, self.timers = np.eye(size), self.unknowns.symmetric(size), list[ClockTerm[Any]]()
        for i, gaps in enumerate(network.spec.gaps):
            knots = _knots(gaps, layout.pieces)
            Y = [self._term(i) for _ in range(layout.degree * (len(knots) - 1))]
            self.timers.append(ClockTerm(knots, [*Y, 0 * self.identity]))  # a constant belongs to P
        stated = conditions(network.dynamics(setting, rate), ClockDependent(self.timers, self.P), ALGEBRA)
        self.falling = [M for own in stated for M in _split(own, self._whole if own.clock is None else self._diagonal)]

    def _whole(self) -> Affine:
        return self.unknowns.symmetric(len(self.identity))

    def _diagonal(self) -> Affine:
        """Enough for an event, which changes only the diagonal of another agent's term."""
        return self.unknowns.diagonal(len(self.identity))

    def _term(self, agent: int) -> Affine:
        """The multiple of the identity on the rest of z is there to make the conditions strict."""
        n, rows = self.network.n, self.identity[: len(self.network.A)]
        if self.layout.narrow:
            rows = scipy.linalg.orth(self.system.K[agent * n : (agent + 1) * n].T).T @ rows
        G = np.vstack([rows, self.identity[staleness(agent, self.network.count, len(self.identity))]])
        return G.T @ self.unknowns.symmetric(len(G)) @ G + self.unknowns.number() * (self.identity - G.T @ G)

    def _solved(self, goal: Affine, constraints: list[Any], short_by: float) -> Solution:
        return maximise(goal, [M.pruned() for M in constraints], self.unknowns, self.search, short_by=short_by)

    def widest_margin(self) -> Certificate | None:
        """If V falls and is positive at one choice of ages, it is so at all; the judge checks that too."""
        margin = self.unknowns.number()
        strict = [at_least(M, margin) for M in self.falling]
        solution = self._solved(margin, [*strict, self.P - self.identity, 1 - margin], _SIGN_KNOWN)
        return self._certificate(solution) if solution and solution.objective > 0 else None

    def least_overshoot(self, before: Matrix, after: Matrix) -> Certificate | None:
        """V ≥ |before e|² at all ages, and V ≤ level · |w|² at a start from e = after w. Both have norm 1."""
        size, level = len(self.network.A), self.unknowns.number()
        seen = before @ self.identity[:size]
        start = np.vstack([np.eye(size), self.system.K]) @ after
        floors = [self._term(i) for i in range(self.network.count)]
        below = [-floor + Y for floor, timer in zip(floors, self.timers, strict=True) for Y in timer.Y]
        below.append(sum(floors, self.P) - seen.T @ seen - _ROUNDER * self.identity)
        groups = [[-start.T @ Y @ start for Y in timer.Y] for timer in self.timers]
        room = level * np.eye(start.shape[1]) - start.T @ self.P @ start
        above = _split(Condition(None, room, groups), functools.partial(self.unknowns.symmetric, start.shape[1]))
        solution = self._solved(-level, [*self.falling, *below, *above], _TOLERANCE)
        return self._certificate(solution) if solution else None

    def _certificate(self, solution: Solution) -> Certificate:
        scales = np.tile(self.network.scales, self.network.count)
        units = np.append(scales, scales / self.network.time)

        def stored(M: Any) -> Matrix:
            return symmetric(solution[M] / np.outer(units, units))

        terms = [AgeTerm(knots=tuple(timer.knots), Y=tuple(map(stored, timer.Y))) for timer in self.timers]
        return Certificate(form="ages", P=stored(self.P), ages=dict(zip(self.network.spec.agents, terms, strict=True)))
