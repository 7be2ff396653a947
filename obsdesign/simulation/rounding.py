"""Where a run's error is only rounding. It is the difference x − x̂, so it has no digits below those of x."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..model.outcome import Guarantee
from .arc import Arc

_LAST_DIGITS = 100 * np.finfo(float).eps  # of the state: what a few steps leave, whatever the observer
_PILED_UP = 1e-6  # of the largest state so far: the most that many steps, or an integrator's tolerance, may explain
_NOTICEABLE = 1e-6  # of the first error: smaller rounding misleads nobody
_GROWN = 10.0


def rounding_from(arcs: Sequence[Arc], guarantee: Guarantee | None) -> float | None:
    """The first time at which any run shows a noticeable error that is rounding."""
    return min((time for arc in arcs for time in arc.t[_rounding_rows(arc, guarantee)][:1].tolist()), default=None)


def _rounding_rows(arc: Arc, guarantee: Guarantee | None) -> np.ndarray:
    error, size = arc.error_norm, np.linalg.norm(arc.state, axis=1) * np.sqrt(len(arc.agents) or 1)
    rows = error <= _LAST_DIGITS * size
    if guarantee is not None and "decay_rate" in guarantee.figures():
        rate, overshoot, offset = guarantee.decay_rate, guarantee.overshoot, guarantee.figures().get("error_bound", 0.0)
        if arc.breaks(guarantee) is None:  # else it is a finding, and must not be explained away
            above = error > arc.envelope(rate, overshoot) + offset
            rows |= above & (error <= _PILED_UP * np.maximum.accumulate(size))
    return np.asarray(rows & (error > _NOTICEABLE * error[0]))


def peak_state(arcs: Sequence[Arc]) -> float:
    return max(float(np.linalg.norm(arc.state, axis=1).max()) for arc in arcs)


def rounding_notes(arcs: Sequence[Arc], guarantee: Guarantee | None) -> list[str]:
    """One note if some run shows rounding for an error, else none."""
    if not (affected := [arc for arc in arcs if _rounding_rows(arc, guarantee).any()]):
        return []
    peak, first = peak_state(affected), max(float(np.linalg.norm(arc.state[0])) for arc in affected)
    cause, fix = ("grows to", "Simulate a shorter time") if peak > _GROWN * first else ("reaches", "Start it nearer 0")
    runs = "" if len(affected) == len(arcs) else f" in {len(affected)} of {len(arcs)} runs"
    return [
        f"From t = {rounding_from(affected, guarantee):.3g} the error shown{runs} is rounding, not the observer's: "
        f"the plant's state {cause} {peak:.3g}, and x − x̂ loses its digits in floating point. {fix} to avoid that."
    ]
