"""What the sensors see: together, each alone, and when one fails."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.linalg

from ...model.spec import shared_gaps
from ...numerics.linear import Matrix, Vector
from ...numerics.observability import HiddenMode, mode_test, quoted, revealed_states, unobservable_subspace
from ...numerics.search import Search
from ...numerics.steps import drift
from ...search.attained import Attained
from ..base import Diagnosis
from .spec import Sporadic

_EFFORT = 0.05  # of a full search: there is one for each sensor
_NOTICEABLE = 1.05  # growth of a standard deviation that is worth a word
_MOST_SHOWN = 6


def blind_in_words(mode: HiddenMode, names: tuple[str, ...]) -> str:
    return f"at a gap of {mode.gap:.5g} the samples cannot see {mode.describe(names)}"


def diagnose(spec: Sporadic) -> Diagnosis:
    together = _together(spec)
    if spec.sensors is None:
        return together
    lines, seen = list(together.lines), _observable(spec, spec.sensors)
    facts: dict[str, Any] = {"sensors": {}}
    if spec.noise:
        facts["worst_std_found"] = worst = _worst_std(spec, spec.sensors)
        shown = _some([f"`{state}` {_size(std)}" for state, std in worst.items()])
        lines.append(f"under the Kalman filter, the worst standard deviations found are: {shown}")
    for name in spec.sensors:
        others = [other for other in spec.sensors if other != name]
        alone, left = _observable(spec, [name]), _observable(spec, others)
        lost = [state for state in seen if state not in left]
        measured = [spec.state_names[k] for k in np.flatnonzero(spec.sensors[name].C.any(axis=0))]
        facts["sensors"][name] = own = {"measures": measured, "observable_alone": alone, "lost_without": lost}
        revealed = "every state" if len(alone) == len(spec.state_names) else quoted(alone) or "no state"
        lines.append(f"`{name}` responds to {quoted(measured) or 'no state'}; alone it determines {revealed}")
        effects = [f"{quoted(lost)} can no longer be observed" if lost else "no state is lost"]
        if spec.noise and others:
            facts["sensors"][name] = own | {"worst_std_found_without": (without := _worst_std(spec, others))}
            effects.append(_growth(facts["worst_std_found"], without))
        lines += [f"if `{name}` fails, {'; '.join(effects)}"] if others else []
    return Diagnosis(lines, together.facts | facts)


def _together(spec: Sporadic) -> Diagnosis:
    """A gap is blind if all sensors can keep it and sample at once."""
    names, gaps = spec.state_names, shared_gaps(own.sure_gaps for own in spec.sensed().sensors)
    longest, test = spec.time_scale, mode_test(spec.plant.A, spec.matrices[1], spec.plant.dt, spec.time_scale)
    hidden, inside = test.unobservable(), test.blind_gaps(gaps, Search())
    beyond = [mode for mode in test.blind_gaps([(longest, 1e3 * longest)], Search(), 2) if mode.gap != longest][:1]
    several = len(spec.all_sensors) > 1
    none_blind = "no gap that all sensors share is blind" if several else "no gap in the interval is blind"
    lines = [f"the outputs cannot see {mode.describe(names)}" for mode in hidden] or ["every state is observable"]
    lines += [blind_in_words(mode, names) for mode in inside] or [none_blind]
    lines += [f"beyond the interval{'s' * several}, {blind_in_words(mode, names)}" for mode in beyond]
    facts = {
        "observable": not hidden,
        "unobservable_modes": [mode.as_dict(names) for mode in hidden],
        "blind_gaps": [mode.as_dict(names) for mode in inside],
        "next_blind_gap": beyond[0].gap if beyond else None,
    }
    return Diagnosis(lines, facts)


def _hidden(spec: Sporadic, sensors: Collection[str]) -> Matrix:
    if not sensors:
        return np.eye(len(spec.plant.A))
    C = np.vstack([spec.all_sensors[name].C for name in sensors])
    return unobservable_subspace(drift(spec.plant.A, spec.plant.dt), C, spec.time_scale)


def _observable(spec: Sporadic, sensors: Collection[str]) -> list[str]:
    return [spec.state_names[k] for k in revealed_states(_hidden(spec, sensors))]


def _never_settling(spec: Sporadic, sensors: Collection[str]) -> Vector:
    """Which states move along a hidden mode that does not decay, so that an error in them stays or grows."""
    hidden, lasting = _hidden(spec, sensors), np.ones(len(spec.plant.A), dtype=bool)
    if hidden.size:
        slowest = -1e-6 / spec.time_scale  # rounding moves a repeated eigenvalue by about that much

        def lasts(real: float, imaginary: float) -> bool:
            return math.hypot(real, imaginary) > 1 + slowest * spec.plant.dt if spec.plant.dt else real > slowest

        _, basis, count = scipy.linalg.schur(hidden.T @ spec.plant.A @ hidden, sort=lasts)
        hidden = hidden @ basis[:, :count]
    lasting[revealed_states(hidden)] = False
    return lasting


def _worst_std(spec: Sporadic, sensors: Collection[str]) -> dict[str, float]:
    """Under the Kalman filter with only these sensors; infinite for a state whose error never settles."""
    whole, lasting = spec.sensed(), _never_settling(spec, sensors)
    found = np.zeros(len(whole.A))
    for part in whole.with_sensors([sensor for sensor in whole.sensors if sensor.name in sensors]).parts():
        if not lasting[states := list(part.states)].all():
            found[states] = np.sqrt(Attained(part, Search(), _EFFORT).variances)
    return dict(zip(spec.state_names, np.where(lasting, math.inf, found).tolist(), strict=True))


def _growth(before: dict[str, float], after: dict[str, float]) -> str:
    grown = [state for state in before if after[state] > _NOTICEABLE * before[state]]
    if not grown:
        return f"no worst standard deviation found grows by more than {_NOTICEABLE - 1:.0%}"
    grown.sort(key=lambda state: before[state] / after[state])
    steps = [f"`{state}` from {before[state]:.3g} to {_size(after[state])}" for state in grown]
    return f"the worst standard deviations found grow: {_some(steps)}"


def _size(std: float) -> str:
    return f"{std:.3g}" if math.isfinite(std) else "unbounded"


def _some(texts: list[str]) -> str:
    more = len(texts) - _MOST_SHOWN
    return ", ".join(texts[:_MOST_SHOWN]) + (f" and {more} more (see --json)" if more > 0 else "")
