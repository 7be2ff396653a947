"""When events come. A sensor's samples, an agent's updates, a plant's jumps and its switches each have a clock.

A clock's age is the time since its last event that was used. Delays and holdoffs change nothing in the dynamics of the
error. They only change which gaps can lie between two such events, and how old the newest one can be.

An event overtakes an older one if it is used while that is still on its way. Two events are tied if the newer one comes
without delay in the very instant in which the older one arrives, so that either may be applied first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from flint import arb

from . import rules
from .arithmetic.base import Unproven
from .arithmetic.scalars import upper
from .losses import LossRule, loss_automaton, most_nodes
from .rules import Range
from .time_bases import TimeBase, time_base, whole_steps

T = TypeVar("T")
ANY_SIZE = 2**62  # of a loss automaton
_MOST_NODES = 1000  # of one that a certificate may ask for


class Link(NamedTuple, Generic[T]):
    """From one node of the loss automaton to another: the gaps, and the entry of a table that ends them."""

    source: int
    target: int
    low: float
    high: float
    entry: T


@dataclass(frozen=True, eq=False, kw_only=True)
class Clock:
    """Events follow each other at any of the `gaps`, which are rising intervals. The first may come sooner.

    An event reaches the observer up to `delay` later, and is then applied at its own time. One that follows the last
    used event by less than `holdoff` is ignored. With `lossy`, not every order of the gaps can occur.
    With `dt`, all gaps are multiples of it.
    """

    name: str
    gaps: Sequence[Range]
    delay: float = 0.0
    holdoff: float = 0.0
    lossy: LossRule | None = None
    dt: float | None = None

    @property
    def time_base(self) -> TimeBase:
        return time_base(self.dt)

    @property
    def extra_events_help(self) -> bool:
        """Whether using one more event never makes the error larger. Ties and overtaking then do no harm.

        A subclass may say so only if every jump of the clock is a `KalmanUpdate`, as `model.sampled.Sensor` does.
        """
        return False

    @property
    def can_ignore(self) -> bool:
        return rules.holds_off_allowed_gaps(self.holdoff, self.gaps[0][0])

    @property
    def can_overtake(self) -> bool:
        return rules.can_overtake(self.delay, self.gaps[0][0])

    @property
    def can_tie(self) -> bool:
        """Whether it matters that an event can be used in the very instant in which the one before it arrives."""
        return not self.extra_events_help and rules.can_tie(self.delay, self.gaps[0][0])

    @property
    def shortest(self) -> float:
        """The least time between two used events."""
        return self.time_base.first_from(max(self.gaps[0][0], self.holdoff))

    @property
    def longest(self) -> float:
        """The most, once all have arrived. An event just within the holdoff is ignored, and a whole gap follows it."""
        ignored = self.holdoff if self.can_ignore else 0.0
        return whole_steps(upper(arb(self.gaps[-1][1]) + ignored), self.dt)

    @property
    def oldest(self) -> float:
        """How old the newest event that has been used can be."""
        return whole_steps(upper(arb(self.longest) + self.delay), self.dt)

    @property
    def is_overtaken(self) -> bool:
        """Whether a proof must allow for events that are used while an older one is still on its way.

        Where extra events help, the observer is then no worse than if it had waited for the older one.
        """
        return self.can_overtake and not self.extra_events_help

    @property
    def used_gaps(self) -> Sequence[Range]:
        """The times between two events that are used one after the other."""
        if self.is_overtaken:
            return [(self.shortest, self.oldest)]
        return [(self.shortest, self.longest)] if self.can_ignore else self.gaps

    def tied_gaps(self, longest: float | None = None) -> Range:
        """The gaps that the newer of two tied events ends, if the older one ends a gap of up to `longest`.

        The older event then arrives, and both are applied in their true order. So the error that such a gap leaves is
        shown for an instant, and need not be smaller than the one before.
        """
        return self.shortest, upper(arb(self.longest if longest is None else longest) + self.gaps[0][0])

    @property
    def used_or_tied_gaps(self) -> Sequence[Range]:
        """For a proof that takes a tie for a gap like any other."""
        return [(self.shortest, self.oldest)] if self.can_tie else self.used_gaps

    def selections(self, table: Sequence[tuple[Range, T]], gaps: Sequence[Range]) -> list[tuple[float, float, T]]:
        """Ranges that cover these gaps, each with an entry of the table that may be selected on it."""
        time = self.time_base
        overlapping = rules.overlaps(table, gaps, time.gap_margin)
        return [(*ends, entry) for low, high, entry in overlapping if (ends := time.within(low, high))]

    def window(self, nodes: int) -> int:
        """The longest window whose loss automaton covers this timing with so many nodes; 0 if there is none.

        A shorter window than the rule's allows more losses, so its automaton covers the rule too.
        """
        if self.lossy is None or self.can_ignore or self.can_overtake:
            return 0
        m, k = self.lossy.at_most, self.lossy.in_any
        return next((window for window in range(k, m + 1, -1) if most_nodes(m, window) <= nodes), 0)

    def links(self, table: Sequence[tuple[Range, T]], window: int = 0, *, first: bool = False) -> list[Link[T]]:
        """The loss automaton for this window, or with none the graph of one node, with the entries of a table.

        With `first`, the links from the start to the first event that is used.
        """
        if not window:
            first_wait = (0.0, self.oldest if self.is_overtaken else self.longest)
            return [Link(0, 0, *piece) for piece in self.selections(table, [first_wait] if first else self.used_gaps)]
        rule = self.lossy
        is_covered = rule is not None and rule.at_most < window <= self.window(ANY_SIZE)
        if rule is None or not is_covered or most_nodes(rule.at_most, window) > _MOST_NODES:
            raise Unproven(f"the losses of `{self.name}` have no graph for a window of {window}", rounding=False)
        gaps = [(0.0 if first else low, high) for low, high in rule.gaps]
        moves = (move for move in loss_automaton(rule.at_most, window) if not first or move.source == 0)
        return [
            Link(source, target, *piece)
            for source, lost, target in moves
            for piece in self.selections(table, [gaps[lost]])
        ]

    def longest_gaps(self, links: Sequence[Link[T]]) -> dict[int, float]:
        """For each node, the longest gap that can follow it."""
        longest: dict[int, float] = {}
        for link in links:
            longest[link.source] = max(longest.get(link.source, 0.0), link.high)
        return longest

    def oldest_ages(self, links: Sequence[Link[T]]) -> dict[int, float]:
        """For each node, how long its event can stay the newest that has been used."""
        if len(longest := self.longest_gaps(links)) == 1:
            return {0: self.oldest}
        return {node: min(upper(arb(gap) + self.delay), self.oldest) for node, gap in longest.items()}
