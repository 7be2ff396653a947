"""A gain that depends on the gap just ended: constant on each of a few ranges of gaps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import AfterValidator, PlainValidator, WithJsonSchema

from ..errors import KeyPath
from ..kernel.rules import Range
from ..numerics.linear import Matrix
from .section import Invalid, Section, expect_shape
from .values import Columns, Count, PositiveTime, count

T = TypeVar("T")
_EDGE = 1e-9


def _few(count: int) -> int:
    if not 1 <= count <= 64:
        raise ValueError(f"is {count}, but must be from 1 to 64")
    return count


def _few_or_auto(value: Any) -> int | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        return _few(count(value))
    except ValueError as error:
        raise ValueError(f"{error}, or `auto`") from None


StepCount = Annotated[Count, AfterValidator(_few)]
StepsOrAuto = Annotated[
    int | Literal["auto"], PlainValidator(_few_or_auto), WithJsonSchema({"type": ["integer", "string"]})
]


class GainStep(Section):
    """The gain after gaps up to `up_to` that no earlier step takes. The last step also takes all longer gaps."""

    up_to: PositiveTime
    L: Columns


class OutageStep(Section):
    """The gain after gaps above `above`, unless a later step takes them."""

    above: PositiveTime
    L: Columns


def with_outages(gains: Sequence[tuple[Range, Matrix]], steps: Sequence[OutageStep]) -> list[tuple[Range, Matrix]]:
    edges = [*(step.above for step in steps), math.inf]
    kept = [((above, min(up_to, edges[0])), L) for (above, up_to), L in gains if above < edges[0]]
    return [*kept, *zip(itertools.pairwise(edges), (step.L for step in steps), strict=True)]


def check_steps(
    key: KeyPath, steps: Sequence[GainStep | OutageStep], rows: tuple[int, str], columns: tuple[int, str]
) -> None:
    if not steps:
        raise Invalid(key, "is empty. List its steps, or leave the key out")
    edge = "up_to" if isinstance(steps[0], GainStep) else "above"
    for i, step in enumerate(steps):
        expect_shape((*key, i, "L"), step.L, rows, columns)
        if i and getattr(step, edge) <= getattr(steps[i - 1], edge):
            raise Invalid((*key, i, edge), "is not above the one before. List the steps by rising gap")


def ranges(steps: Sequence[GainStep]) -> list[tuple[Range, Matrix]]:
    """Each gain with the gaps (above, up to] at which it is used."""
    edges = [-math.inf, *(step.up_to for step in steps[:-1]), math.inf]
    return list(zip(itertools.pairwise(edges), (step.L for step in steps), strict=True))


def clear_of_edges(gains: Sequence[tuple[Range, T]], intervals: Sequence[Range]) -> list[tuple[float, float, T]]:
    """Like `overlaps`, but clear of the edges between steps, so that a witness meets the gain it was found with.

    A proof covers an edge with the gains on both sides. The observer uses only the one below.
    """
    found = []
    for (above, up_to), L in gains:
        for low, high in intervals:
            if above < high and low <= up_to:
                end = min(high, max(low, above, up_to * (1 - _EDGE)))
                start = min(max(low, above * (1 + _EDGE)), end)
                if above < start:
                    found.append((start, end, L))
    return found


def even_steps(low: float, high: float, count: int) -> list[GainStep]:
    """Steps of equal width whose gains pick one block each out of a wide gain; see `filled`."""
    edges = np.linspace(low, high, (count if high > low else 1) + 1)[1:]
    return [GainStep(up_to=float(edge), L=np.eye(len(edges))[:, [k]]) for k, edge in enumerate(edges)]


def filled(steps: Sequence[GainStep], wide: Matrix) -> tuple[GainStep, ...]:
    blocks = np.hsplit(wide, len(steps))
    return tuple(GainStep(up_to=step.up_to, L=block) for step, block in zip(steps, blocks, strict=True))
