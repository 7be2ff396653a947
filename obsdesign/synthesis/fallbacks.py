"""Trying several proposers in turn, so that one which breaks down does not end the search."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeVar

from ..errors import InputError
from ..kernel.arithmetic.precision import NUMERICAL
from ..numerics.search import Expired, GiveUp

T = TypeVar("T")


def in_turn(routes: Iterable[Iterable[T]]) -> Iterator[T]:
    """The proposals of each route. One that gives up or leaves the range of floating point makes way for the next.

    Each route must be lazy, as a generator is. Whoever asks beyond the last proposal has accepted none, so the first
    failure is raised then, as the reason. A route that gave up has a better reason than one that broke down.
    """
    reasons: list[Exception] = []
    breakdowns: list[Exception] = []
    for route in routes:
        try:
            yield from route
        except (InputError, Expired):
            raise
        except GiveUp as error:
            reasons.append(error)
        except NUMERICAL as error:
            breakdowns.append(error)
    if failures := reasons + breakdowns:
        raise failures[0]
