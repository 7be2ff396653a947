"""The decisions that an observer takes on a gap, each stated once with its margin.

Rounding moves a gap a little, and that disturbs the estimate a little, as a small noise does. A decision is different:
one rounding may select another gain. So the proofs, `run`, `online` and exported code all take their rules from here,
and the proofs cover both outcomes wherever rounding could change one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")
Range = tuple[float, float]

# No measured gap or delay counts as covered if it misses what the spec allows by more than this share.
# The proofs cover each gain that a gap within this share of an allowed one would select.
GAP_MARGIN = 1e-3

# A gap is a sum of steps, so one that equals a stated time may come out short of it by this share.
SUM_ROUNDING = 1e-9


def selects_always(selected_by: Iterable[Range]) -> bool:
    """Whether every gap lies in one of these ranges (above, up_to], so that a table always has an entry."""
    covered = -math.inf
    for above, up_to in sorted(selected_by):
        if above > covered:
            return False
        covered = max(covered, up_to)
    return covered == math.inf


def overlaps(
    table: Sequence[tuple[Range, T]], intervals: Sequence[Range], margin: float = GAP_MARGIN
) -> list[tuple[float, float, T]]:
    """Closed intervals that cover `intervals`, each with an entry of the table that may be selected on it.

    An entry is selected by the gaps in (above, up_to]. A measured gap may lie outside its interval by the share
    `margin`. An entry that it would select there counts at the interval's end.
    """
    found = []
    for low, high in intervals:
        for (above, up_to), entry in table:
            if above <= high * (1 + margin) and low * (1 - margin) <= up_to:
                found.append((min(max(low, above), high), max(min(high, up_to), low), entry))
    return found


def holds_off_allowed_gaps(holdoff: float, shortest_gap: float) -> bool:
    """Whether a sample can be ignored on a timing that the spec allows."""
    return holdoff > shortest_gap


def holdoff_threshold(holdoff: float, shortest_gap: float, rounding: float = SUM_ROUNDING) -> float:
    """A sample is ignored if the measured time since the last used one is below this.

    Where no allowed gap is held off, the proofs count on every sample, so the threshold lies below every covered gap.
    Otherwise they cover both outcomes at the holdoff itself, and the threshold only keeps rounding from choosing.
    """
    if holds_off_allowed_gaps(holdoff, shortest_gap):
        return holdoff * (1 - rounding)
    return holdoff * (1 - GAP_MARGIN)


def can_overtake(delay: float, shortest_gap: float) -> bool:
    """Whether a sample can be used for some time while an older one of its sensor is still on its way."""
    return delay > shortest_gap


def can_tie(delay: float, shortest_gap: float) -> bool:
    """Whether two samples can arrive together, though neither can overtake the other.

    Either may then be taken first. The margin is doubled, as the delay and the gap each have their own.
    """
    return delay > 0 and shortest_gap * (1 - 2 * GAP_MARGIN) <= delay <= shortest_gap
