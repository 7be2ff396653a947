"""What every search carries along: the chosen solver, a deadline and a way to report progress."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")
DEFAULT_TIME_LIMIT = 600.0
FASTEST = 14.0  # no rate above FASTEST / longest gap is sought: exp(−14) a step is deadbeat for any purpose
_SEARCH_SHARE = 0.9  # of the time limit; the rest is for judging what was found by then
_GRACE = 1.0  # seconds by which a proof may outlast the limit


class GiveUp(Exception):
    """A proposer cannot go on; the text says why and what to change. The verdict is `undecided`."""


class Expired(GiveUp):
    """The search's time is up."""


@dataclass(frozen=True)
class Aim:
    """What a proposer should reach: at least `rate`, as fast as it can if `fastest`.

    With `polish` off any feasible point will do, which is all that `limit` needs. A `gentle` gain passes on as
    little noise as the rate allows; any other weighs that against noise on the state, and is faster.
    """

    rate: float = 0.0
    fastest: bool = False
    polish: bool = True
    gentle: bool = False


@dataclass
class _Record:
    """What a search shares with the copies that give some of its steps an earlier deadline."""

    deadline_met: bool = False


@dataclass(frozen=True)
class Search:
    """Searches stop at `deadline`, and proofs at `proof_deadline`."""

    solver: str | None = None
    deadline: float = math.inf
    progress: Callable[[str], None] | None = None
    troubles: list[str] = field(default_factory=list)
    proof_deadline: float = math.inf
    _record: _Record = field(default_factory=_Record, compare=False, repr=False)

    @classmethod
    def start(
        cls, solver: str | None, time_limit: float | None, progress: Callable[[str], None] | None = None
    ) -> Search:
        now, seconds = time.monotonic(), time_limit or DEFAULT_TIME_LIMIT
        return cls(solver, now + _SEARCH_SHARE * seconds, progress, proof_deadline=now + seconds + _GRACE)

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        """Whether the time is up. Whoever asks stops early if it is, so the answer is recorded for `cut_short`."""
        if self.remaining > 0:
            return False
        self._record.deadline_met = True
        return True

    @property
    def cut_short(self) -> bool:
        """Whether the time limit has ended the search, or a step of it that had only a share of the time."""
        return self.expired or self._record.deadline_met

    def in_time(self, items: Iterable[T]) -> Iterator[T]:
        """The items, for a loop whose result is useless unless it ends. Raises `Expired`."""
        for count, item in enumerate(items):
            if count and self.expired:
                raise Expired
            yield item

    def report(self, text: str) -> None:
        if self.progress:
            self.progress(text)
