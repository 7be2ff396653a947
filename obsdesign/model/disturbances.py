"""The sections of a spec that bound its disturbances and the error of its model."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..numerics.linear import Matrix, Vector
from .assumptions import Assumption
from .section import Invalid, Section, expect_length, expect_shape
from .values import Limits, Sizes, SizesByColumn

Extent = tuple[int, str]  # how many there are, and of what


class Tolerance(Section):
    """How far each entry of the true matrix may be from the stated one. One number stands for all entries."""

    A: Sizes | None = None
    B: SizesByColumn | None = None
    C: Sizes | None = None


class SignalBounds(Section):
    """The largest size of each entry of w, of a sample's error and, for plant.tolerance, of x and u."""

    process: Limits | None = None
    measurement: Limits | None = None
    state: Limits | None = None
    input: Limits | None = None


def bounds_assumed(bounds: SignalBounds | None, tolerance: Tolerance | None) -> list[str]:
    stated = {
        Assumption.EXACT_MODEL: tolerance,
        Assumption.STATE_IN_BOX: bounds and bounds.state,
        Assumption.INPUT_IN_BOX: bounds and bounds.input,
    }
    return [kind.stated() for kind, given in stated.items() if given is not None]


def spread(values: Vector | None, size: int) -> Vector:
    """A single number stands for all entries, and none for zeros."""
    return np.zeros(size) if values is None else np.full(size, values[0]) if len(values) == 1 else values


def largest_outputs(C: Matrix, bounds: SignalBounds, tolerance: Tolerance | None) -> Vector:
    """The largest size of each entry of C x while the state is within its bound, for any C within the tolerance."""
    deviation = 0.0 if tolerance is None or tolerance.C is None else tolerance.C
    return (np.abs(C) + deviation) @ spread(bounds.state, C.shape[1])


def expect_bounds(
    bounds: SignalBounds, tolerance: Tolerance | None, counts: Mapping[str, Extent], *, used: bool = False
) -> None:
    """`counts` has the length of each key of `bounds`. Each tolerance needs the bound that it multiplies.

    `used` says that the bounds on state and input have a use without a tolerance.
    """
    for key, count in counts.items():
        expect_length(("bounds", key), spread(getattr(bounds, key), count[0]), *count)
    needed = {"state", "input"} if used else set()
    for key, M in (pair for pair in tolerance or () if pair[1] is not None):
        needed.add(carrier := "input" if key == "B" else "state")
        rows = counts["measurement" if key == "C" else "state"]
        expect_shape(("plant", "tolerance", key), M if M.size > 1 else None, rows, counts[carrier])
        if getattr(bounds, carrier) is None or not counts[carrier][0]:
            fix = f"Add bounds.{carrier}" if counts[carrier][0] else "Add plant.B"
            raise Invalid(("plant", "tolerance", key), f"acts in proportion to the {carrier}. {fix}")
    for key in (key for key in ("state", "input") if getattr(bounds, key) is not None and key not in needed):
        raise Invalid(
            ("bounds", key), "has no effect without a plant.tolerance that it multiplies. Add one, or drop it"
        )
