"""Proposes gains and certificates for standard deviations, one independent part of the plant at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.bounds import Bound
from ...numerics.linear import Matrix, Vector, rounded
from ...numerics.observability import quoted
from ...numerics.search import Aim, GiveUp, Search
from ...proof.sensing import Sensed
from ...synthesis.accuracy import Bounds, decay_bound, fixed_gains, holdoff_share, with_plain_noise
from ..base import Proposal
from .gains import STD_HEADROOM, Certificate, Gains
from .spec import Sporadic

_UNKNOWN_START = 100.0  # the Kalman filter starts this many times as uncertain as it ever is once it has settled


def _goals(spec: Sporadic, part: Sensed) -> Vector:
    """As variances, with room for the rounding of a published figure."""
    goals = spec.goal.std or {}
    return (np.array([goals.get(spec.state_names[k], math.inf) for k in part.states]) / (STD_HEADROOM * 1.001)) ** 2


def _names(spec: Sporadic, part: Sensed) -> str:
    return quoted([spec.state_names[k] for k in part.states])


def _bounds(
    spec: Sporadic, part: Sensed, aim: Aim, search: Search, P: Matrix | None = None, *, tune: bool = False
) -> Bounds:
    """Raises `GiveUp` unless they meet the goals. With `tune`, they may be for other gains."""
    found = Bounds(part, goals := _goals(spec, part), aim.polish, search, P)
    found = found.with_better_gains() if tune else found
    if not found.found:
        raise GiveUp(f"no bound was found on the standard deviations of {_names(spec, part)}")
    if not found.met:
        state, std = spec.state_names[part.states[k := np.argmax(found.variances / goals)]], found.variances[k] ** 0.5
        raise GiveUp(
            f"the best bound on the standard deviation of `{state}` is {std * STD_HEADROOM:.4g}, above goal.std"
        )
    return found


def std_bounds(spec: Sporadic, gains: Gains, P: Matrix, aim: Aim, search: Search) -> tuple[Bound, ...] | None:
    """For gains whose rate P proves. Without a goal that needs them, these are left out where none are found."""
    if spec.noise is None or not (aim.polish or spec.goal.std):
        return None
    try:
        parts = spec.sensed(gains).parts()
        found = (_bounds(spec, part, aim, search, P[np.ix_(part.states, part.states)]).found for part in parts)
        return tuple(bound for own in found for bound in own)
    except (GiveUp, np.linalg.LinAlgError) as error:
        if spec.goal.std:
            raise
        if (note := f"guarantee.std is left out: {str(error) or 'time ran out'}.") not in search.troubles:
            search.troubles.append(note)
        return None


def kalman(spec: Sporadic, given: Gains | None, aim: Aim, search: Search) -> Proposal[Gains, Certificate]:
    bounds, start = list[Bound](), np.zeros(len(spec.plant.A))
    for part in spec.sensed().parts():
        found = _bounds(spec, part, aim, search)
        bounds += found.found
        start[list(part.states)] = [rounded(_UNKNOWN_START**2 * x, 2, up=True) for x in found.variances]
    gains = given if given is not None and given.P0 is not None else Gains(P0=np.diag(start))
    return Proposal(gains, Certificate(std=tuple(bounds)), 0.0, "bounds on the Kalman filter", exact=True)


class _Certified(NamedTuple):
    part: Sensed
    decay: Bound
    std: list[Bound]


def _certified(spec: Sporadic, part: Sensed, aim: Aim, search: Search, *, tune: bool = False) -> _Certified:
    wanted, found = spec.noise is not None and (aim.polish or spec.goal.std), None
    if wanted and tune and len(part.sensors) > 1 and not aim.rate:
        part = (found := _bounds(spec, part, aim, search, tune=True)).plant
    if (decay := decay_bound(part, aim, search)) is None:
        hint = ""
        if any(sensor.shortest == 0 for sensor in part.sensors):
            hint = "; where a gap can be 0, fixed gains need gains.holdoff"
        raise GiveUp(f"the error in {_names(spec, part)} is not shown to decay{hint}")
    return _Certified(part, decay, (found or _bounds(spec, part, aim, search, decay.P)).found if wanted else [])


def _proposal(gains: Gains, found: list[_Certified], origin: str) -> Proposal[Gains, Certificate]:
    decay, std = tuple(own.decay for own in found), tuple(bound for own in found for bound in own.std)
    rate = min(bound.decay_rate or 0.0 for bound in decay)
    return Proposal(gains, Certificate(decay=decay, std=std or None), rate, origin, exact=True)


def certify(spec: Sporadic, gains: Gains, aim: Aim, search: Search) -> Proposal[Gains, Certificate]:
    return _proposal(gains, [_certified(spec, part, aim, search) for part in spec.sensed(gains).parts()], "the user")


def _designs(spec: Sporadic, part: Sensed, aim: Aim, search: Search) -> Iterator[Sensed]:
    if not part.sensors[0].name:  # nothing measures it
        yield part.with_sensors([part.sensors[0].with_gain(0 * part.sensors[0].C.T)])
        return
    holdoff = holdoff_share(spec.sensed().parts())
    yield from fixed_gains(
        part if spec.noise else with_plain_noise(part), _goals(spec, part), aim.rate, holdoff, search
    )


def _first_certified(spec: Sporadic, part: Sensed, aim: Aim, search: Search) -> _Certified:
    failures = []
    for design in search.in_time(_designs(spec, part, aim, search)):
        try:
            return _certified(spec, design, aim, search, tune=True)
        except GiveUp as error:
            failures.append(error)
    raise (
        failures[0]
        if failures
        else GiveUp(f"no fixed gains were found that suit {_names(spec, part)}; `method: kalman` may")
    )


def fixed(spec: Sporadic, aim: Aim, search: Search) -> Proposal[Gains, Certificate]:
    whole, found, holdoff = spec.sensed(), [], dict[str, float]()
    L = {sensor.name: np.zeros(sensor.C.T.shape) for sensor in whole.sensors}
    for part in whole.parts():
        found.append(_first_certified(spec, part, aim, search))
        for sensor in (sensor for sensor in found[-1].part.sensors if sensor.name):
            L[sensor.name][np.ix_(part.states, sensor.rows)] = sensor.L
            holdoff |= {sensor.name: sensor.holdoff} if sensor.holdoff else {}
    gains = Gains(L=L if spec.sensors else next(iter(L.values())), holdoff=holdoff or None)
    return _proposal(gains, found, "gains of the Kalman filter on slow timings")
