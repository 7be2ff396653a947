"""The assumptions of a guarantee, beyond its timing, that the rows of a log can break."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernel.rules import SUM_ROUNDING
from ..model.assumptions import Assumed, Assumption
from ..numerics.linear import Matrix, Vector
from .coverage import Tally

_THE_MODEL = "the plant and its disturbances are as the spec says, with any input constant between its rows"


class RowCheck:
    """Watches rows in the order in which they come. A subclass may remember what it has seen."""

    def settles(self, assumption: Assumption | None) -> bool:
        """Whether a log that passes this check surely keeps to that kind of assumption."""
        return False

    def broken(self, times: Vector, rows: Matrix) -> Iterator[tuple[int, str]]:
        """The position of each row that breaks an assumption, and what it does."""
        return iter(())

    def broken_at_the_end(self, time: float, state: Any) -> Iterator[str]:
        """What is wrong if the log ends at this time, with the observer in this state. It changes nothing."""
        return iter(())


@dataclass(frozen=True)
class SizeLimit(RowCheck):
    """The Euclidean norm of some channels stays within `bound`, by the key `source` of the spec.

    `assumption` is the kind that this settles, if the log holds the whole of the signal that is bounded.
    """

    channels: Sequence[int]
    name: str
    bound: float
    source: str
    assumption: Assumption | None = None

    def settles(self, assumption: Assumption | None) -> bool:
        return assumption is not None and assumption is self.assumption

    def broken(self, times: Vector, rows: Matrix) -> Iterator[tuple[int, str]]:
        sizes = np.linalg.norm(np.nan_to_num(rows[:, list(self.channels)]), axis=1)
        for k in np.flatnonzero(sizes > self.bound * (1 + SUM_ROUNDING)).tolist():
            yield k, f"{self.name} has the size {sizes[k]:.6g}, but {self.source} allows only {self.bound:.6g}"


class HeldOutputsGiven(RowCheck):
    """An output that acts between rows is taken to be known at all times. One that never comes is not known at all."""

    def __init__(self, channels: Mapping[str, int]) -> None:
        self._missing = dict(channels)

    def broken(self, times: Vector, rows: Matrix) -> Iterator[tuple[int, str]]:
        self._missing = {name: c for name, c in self._missing.items() if np.isnan(rows[:, c]).all()}
        return iter(())

    def broken_at_the_end(self, time: float, state: Any) -> Iterator[str]:
        return (f"no row gives `{name}`" for name in self._missing)


@dataclass(frozen=True)
class EveryOutputHeard(RowCheck):
    """Without a first estimate, the guarantee starts once the first sample of each output has placed it."""

    outputs: Sequence[str]

    def broken_at_the_end(self, time: float, state: Any) -> Iterator[str]:
        for channel, name in enumerate(self.outputs):
            if state.unheard >> channel & 1:
                yield f"the log ends before the first sample of `{name}`, so the guarantee has not started"


def limits_by_channel(
    names: Sequence[str], first: int, bounds: Vector, source: str, assumption: Assumption | None = None
) -> list[RowCheck]:
    """A limit for each of the channels from `first` on. An infinite bound stands for none."""
    return [
        SizeLimit([channel], f"`{name}`", bound, source, assumption)
        for channel, (name, bound) in enumerate(zip(names, bounds.tolist(), strict=True), first)
        if np.isfinite(bound)
    ]


def not_checked(assumptions: Sequence[Assumed], checks: Sequence[RowCheck]) -> list[str]:
    """What a guarantee with these assumptions rests on, and no log can confirm."""
    breakable = (own for own in assumptions if not (own.kind and own.kind.is_definition))
    return [_THE_MODEL, *(own.sentence for own in breakable if not any(check.settles(own.kind) for check in checks))]


class AssumptionWatch:
    """Counts what the checks find."""

    def __init__(self, checks: Sequence[RowCheck]) -> None:
        self._checks = checks
        self._broken = Tally()
        self._last_line = 0

    def add(self, times: Vector, rows: Matrix, lines: Sequence[int]) -> None:
        for k, what in sorted(found for check in self._checks for found in check.broken(times, rows)):
            self._broken.add(line=lines[k], what=what)
        self._last_line = lines[-1]

    def report(self, end: float, state: Any) -> dict[str, Any]:
        """As if the data ended at `end`. The `state` is None if the observer has not started."""
        final = Tally(self._broken.count, list(self._broken.first))
        for check in self._checks if state is not None else ():
            for what in check.broken_at_the_end(end, state):
                final.add(line=self._last_line, what=what)
        return final.as_dict()
