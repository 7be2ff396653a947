"""What bounded disturbances do to the errors under given gains."""

from __future__ import annotations

import math

import numpy as np

from ...kernel.arithmetic.base import Unproven
from ...numerics.search import Search
from ...search.responses import Responses
from ..base import Refutation
from .clocks import as_dated
from .gains import Gains, SporadicGuarantee
from .spec import Sporadic
from .witnesses import as_counterexample, in_words


def missed_peak(spec: Sporadic, gains: Gains, search: Search) -> Refutation | None:
    """A timing on which disturbances take an error above goal.peak."""
    goals = spec.goal.peak or {}
    for part in spec.disturbed(gains, surely=True).parts() if goals else ():
        names = [spec.state_names[k] for k in part.plant.states]
        found = Responses(part, search) if goals.keys() & set(names) else None
        for k, state in enumerate(names):
            if found and state in goals and found.surely_above(k, goals[state], search.proof_deadline):
                worst, peak = found.worst[k], float(found.peaks[k])
                witness = as_counterexample(
                    spec, part.plant, worst.schedule, states=(state,), peak=peak, time=worst.time
                )
                effect = f"disturbances within their bounds take the error in `{state}` to {peak:.5g}"
                return Refutation(
                    f"{in_words(witness)} {effect}, above the goal of {goals[state]:g}. Redesign the gains.", witness
                )
    return None


def peaks_found(spec: Sporadic, gains: Gains, guarantee: SporadicGuarantee, search: Search) -> dict[str, float]:
    """Raises `Unproven` if one is above its bound, or a bound above its goal."""
    claimed, found = guarantee.peak or {}, np.zeros(len(spec.state_names))
    for state, goal in (spec.goal.peak or {}).items():
        if not claimed.get(state, math.inf) <= goal:
            raise Unproven(f"the peak that it claims for `{state}` is not within goal.peak")
    for part in as_dated(spec).disturbed(gains).parts():
        found[list(part.plant.states)] = Responses(part, search, 0.5).peaks
    for state, peak in zip(spec.state_names, found, strict=True):
        if peak > claimed.get(state, math.inf):
            raise Unproven(f"the certificate passed, but a disturbance takes the error in `{state}` to {peak:.5g}")
    return dict(zip(spec.state_names, found.tolist(), strict=True))
