"""Witnesses: a timing that the spec allows, and what happens to the error on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


@dataclass(frozen=True)
class RepeatedGaps:
    """The gaps of one clock, repeated for ever.

    `modes` names the mode in which each gap is spent. `lost` counts the samples that are lost within each.
    """

    gaps: tuple[float, ...]
    modes: tuple[str, ...] | None = None
    lost: tuple[int, ...] | None = None


@dataclass(frozen=True)
class EventTimes:
    """The times of each clock's events within one period. Unless it `repeats`, the period is run once.

    `gaps` lie between the events of all clocks together. A clock that is not named has no bearing on the effect.
    """

    gaps: tuple[float, ...]
    events: Mapping[str, tuple[float, ...]]
    period: float
    repeats: bool = True
    lost: tuple[int, ...] | None = None

    def __hash__(self) -> int:
        return hash((self.gaps, *self.events.items()))


@dataclass(frozen=True)
class Decays:
    """The error decays at this rate. It is negative if the error grows."""

    decay_rate: float


@dataclass(frozen=True)
class Hidden:
    """A motion that no gain can act on, and its own decay rate.

    It involves these `states`. If it is one eigenmode, it has an `eigenvalue`, as its real and imaginary parts.
    It may be hidden only from one `agent`, or only in one `mode`.
    """

    decay_rate: float
    states: tuple[str, ...] | None = None
    eigenvalue: tuple[float, float] | None = None
    direction: tuple[float, ...] | None = None
    agent: str | None = None
    mode: str | None = None


@dataclass(frozen=True)
class LookAlike:
    """Two runs through the modes that no observer can tell apart."""

    runs: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class ReachesStd:
    """The error in one state has this standard deviation, at `time` after a period begins.

    Every sample is then as late as it may be.
    """

    states: tuple[str]
    std: float
    time: float


@dataclass(frozen=True)
class ReachesPeak:
    """Disturbances within their bounds take the error in one state to this size, at `time` after a period begins."""

    states: tuple[str]
    peak: float
    time: float


Timing = RepeatedGaps | EventTimes
Effect = Decays | Hidden | LookAlike | ReachesStd | ReachesPeak


class _Key(Generic[T]):
    """A key of the JSON object, read from the timing or the effect. It is `absent` where neither has it."""

    def __init__(self, absent: float | None = None) -> None:
        self._absent = absent

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, witness: Counterexample | None, owner: type) -> T:
        found: Any = self
        if witness is not None:
            found = getattr(witness.timing, self._name, getattr(witness.effect, self._name, self._absent))
        return found  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Counterexample:
    """A timing, and its effect on the error.

    The fields of both can be read from it directly, under the keys that `--json` prints.
    One that does not apply is None, but for `decay_rate`, which is then 0.
    """

    timing: Timing
    effect: Effect

    gaps = _Key[tuple[float, ...]]()
    decay_rate = _Key[float](0.0)
    modes = _Key[tuple[str, ...] | None]()
    events = _Key[Mapping[str, tuple[float, ...]] | None]()
    period = _Key[float | None]()
    agent = _Key[str | None]()
    mode = _Key[str | None]()
    states = _Key[tuple[str, ...] | None]()
    eigenvalue = _Key[tuple[float, float] | None]()
    direction = _Key[tuple[float, ...] | None]()
    runs = _Key[tuple[tuple[str, ...], ...] | None]()
    std = _Key[float | None]()
    time = _Key[float | None]()
    peak = _Key[float | None]()
    lost = _Key[tuple[int, ...] | None]()

    @property
    def repeats(self) -> bool | None:
        """False if the events run once, and else None."""
        return False if isinstance(self.timing, EventTimes) and not self.timing.repeats else None

    def as_dict(self) -> dict[str, Any]:
        """Plain lists, numbers and text, as `--json` prints them."""
        keys = [name for name, member in vars(Counterexample).items() if isinstance(member, _Key | property)]
        return {key: _plain(value) for key in keys if (value := getattr(self, key)) is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
