"""Gaps that keep to a rule as closely as they can, in exact decimals, and gaps that break it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from soundness.schedules import Rng

_SLIVERS = ("0", "-7e-10", "7e-10", "-1e-13", "1e-13")  # shares by which a gap is set beside a value that decides
_CLEARLY = Decimal("0.05")  # the share by which an illegal gap misses its range


def exact(number: float) -> Decimal:
    return Decimal(repr(float(number)))


@dataclass(frozen=True)
class Rule:
    """`ranges[j]` holds the gaps after j lost samples. With `window`, so many samples in a row lose at most that j.

    `deciding` are the gaps at which the observer changes its mind. With `step`, every gap is a multiple of it.
    """

    ranges: Sequence[tuple[Decimal, Decimal]]
    window: int = 0
    deciding: Sequence[Decimal] = ()
    step: Decimal | None = None

    @property
    def longest(self) -> Decimal:
        return self.ranges[-1][1]

    def _candidates(self, lost: int, rng: Rng) -> list[Decimal]:
        low, high = self.ranges[lost]
        found = [low, high, low + (high - low) * int(rng.integers(1, 10)) / 10]
        found += [value * (1 + Decimal(str(rng.choice(_SLIVERS)))) for value in self.deciding]
        if self.step is not None:
            found = [round(gap / self.step) * self.step for gap in found]
        return [gap for gap in found if low <= gap <= high]

    def legal_gaps(self, rng: Rng) -> Iterator[Decimal]:
        """A short cycle of extreme gaps, repeated. A loss that the window does not allow is left out."""
        cycle = []
        for _ in range(rng.choice([1, 1, 2, 3, 7])):
            lost = int(rng.choice([0, len(self.ranges) - 1, rng.integers(len(self.ranges))]))
            cycle.append((lost, _one_of(self._candidates(lost, rng), rng), _one_of(self._candidates(0, rng), rng)))
        if not any(gap and without_loss for _, gap, without_loss in cycle):
            cycle.append((0, self.ranges[0][1], self.ranges[0][1]))
        history: list[bool] = []
        for lost, gap, without_loss in itertools.cycle(cycle):
            recent = [*history, *[True] * lost][-self.window :]
            if self.window and sum(recent) >= len(self.ranges):
                lost, gap = 0, without_loss
            history += [*[True] * lost, False]
            yield gap

    def first_wait(self, gap: Decimal, rng: Rng) -> Decimal:
        """The start may fall anywhere in the first gap."""
        return _one_of([gap, gap, Decimal(0), min(gap, self.step or gap / 10)], rng)

    def too_long(self) -> Decimal:
        return self.longest + (self.step or self.longest * _CLEARLY)

    def illegal_runs(self) -> dict[str, list[Decimal]]:
        """Runs of gaps that break the rule, whatever comes before and after them."""
        runs = {"a gap that is too long": [self.too_long()]}
        if (shortest := self.ranges[0][0]) > 0:
            runs["a gap that is too short"] = [shortest - (self.step or shortest * _CLEARLY)]
        for (_, high), (low, _) in itertools.pairwise(self.ranges):
            if low - high > 2 * (self.step or 0):
                runs["a gap between two ranges"] = [high + (self.step or (low - high) / 2)]
        if self.window > len(self.ranges):
            runs["too many losses"] = [self.longest, self.longest]
        return runs


def _one_of(values: Sequence[Decimal], rng: Rng) -> Decimal:
    return values[rng.integers(len(values))]


def legal_times(rule: Rule, rng: Rng, count: int) -> list[Decimal]:
    gaps = list(itertools.islice(rule.legal_gaps(rng), count))
    return list(itertools.accumulate([rule.first_wait(gaps[0], rng), *gaps[1:]]))


def legal_times_until(rule: Rule, rng: Rng, end: Decimal) -> list[Decimal]:
    gaps = rule.legal_gaps(rng)
    times = itertools.accumulate(gaps, initial=rule.first_wait(next(gaps), rng))
    return list(itertools.takewhile(lambda time: time <= end, times))


def illegal_times(rule: Rule, rng: Rng, in_transit: Decimal = Decimal(0)) -> tuple[str, list[Decimal], Decimal]:
    """What is wrong, the times, and the end of the log. The fault lies in the first wait, the last, or between.

    A sample of the last `in_transit` time units may still be on its way, so the last wait is that much longer.
    """
    runs = rule.illegal_runs()
    fault = list(runs)[rng.integers(len(runs))]
    usual = [rule.ranges[0][1]] * 3
    can_be_a_wait = fault in ("a gap that is too long", "too many losses")
    place = rng.choice(["at the start", "in the middle", "at the end"]) if can_be_a_wait else "in the middle"
    gaps = [*usual * (place != "at the start"), *runs[fault], *usual * (place != "at the end")]
    times = list(itertools.accumulate(gaps))
    if place == "at the end":
        return f"{fault} {place}", times[:-1], times[-1] + in_transit
    return f"{fault} {place}", times, times[-1]
