"""A weakly hard constraint on lost samples: at most m of any k in a row (Bernat, Burns and Llamosí).

The exact automaton of such a rule remembers the last k samples. The loss automaton here remembers one number, a debt,
and accepts every run that the rule allows, and some more.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .rules import Range


@dataclass(frozen=True)
class LossRule:
    """At most `at_most` of any `in_any` samples in a row are lost. `gaps[j]` holds the gaps after j losses."""

    at_most: int
    in_any: int
    gaps: Sequence[Range]


class Move(NamedTuple):
    """So many samples are lost, and then one is delivered."""

    source: int
    lost: int
    target: int


@functools.lru_cache(256)
def loss_automaton(m: int, k: int) -> Sequence[Move]:
    """A graph whose paths from node 0 include every run with at most m losses in any k samples.

    A node stands for a debt, and they are numbered upwards. A loss adds k − m to the debt, and a delivery takes m off,
    down to 0. Over any consecutive samples of such a run that sums to at most m (k − m), and so the debt does too.
    """
    moves = []
    queue = [0]
    reached = {0}
    for debt in queue:
        affordable = m - math.ceil(debt / (k - m))
        for lost in range(affordable + 1):
            after = max(debt + lost * (k - m) - m, 0)
            moves.append((debt, lost, after))
            if after not in reached:
                reached.add(after)
                queue.append(after)
    numbers = {debt: number for number, debt in enumerate(sorted(reached))}
    return [Move(numbers[before], lost, numbers[after]) for before, lost, after in sorted(moves)]


def most_nodes(m: int, k: int) -> int:
    """A bound on the number of nodes of that graph."""
    return m * (k - m - 1) // math.gcd(m, k) + 1
