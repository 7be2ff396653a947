"""Proposes gains and certificates for standard deviations and peaks, one independent part of the plant at a time."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...kernel.arithmetic.precision import NUMERICAL
from ...kernel.rules import Range
from ...model.bounds import Bound, PeakBound
from ...model.sampled import Disturbed, SampledSystem, Sensor
from ...model.schedule import GainStep, OutageStep
from ...numerics.linear import Matrix, Vector, rounded
from ...numerics.observability import quoted
from ...numerics.search import Aim, GiveUp, Search
from ...synthesis.accuracy import Bounds, decay_bound, fixed_gains, holdoff_share, with_plain_noise
from ...synthesis.fallbacks import in_turn
from ...synthesis.peaks import PeakBounds, peak_gains
from ...synthesis.tables import (
    cost_on_usual_gap,
    geometric_steps,
    outage_gains,
    settled_covariance,
    tables,
    with_table_holdoff,
)
from ..base import Proposal
from .design_start import first_covariance, warm_up_ladders
from .gains import STD_HEADROOM, Certificate, Gains
from .spec import Sporadic

WORTH_A_TABLE = 1.05  # the standard deviation under one gain over the Kalman filter's, on the usual gap
_GENTLE = 1e4  # for a rate alone: the variance of a sample, over that which the process adds within a gap
_USUAL_DECAY = 0.1  # within the longest gap: what a design aims at if the spec has no rate, noise or bounds

_Route = Callable[[Sporadic, Aim, Search], Proposal[Gains, Certificate]]


def _goals(spec: Sporadic, part: SampledSystem) -> Vector:
    """As variances, with room for the rounding of a published figure."""
    goals = spec.goal.std or {}
    return (np.array([goals.get(spec.state_names[k], math.inf) for k in part.states]) / (STD_HEADROOM * 1.001)) ** 2


def _names(spec: Sporadic, part: SampledSystem) -> str:
    return quoted([spec.state_names[k] for k in part.states])


def _bounds(
    spec: Sporadic, part: SampledSystem, aim: Aim, search: Search, P: Matrix | None = None, *, tune: bool = False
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


def _peak_goals(spec: Sporadic, part: SampledSystem) -> Vector:
    goals = spec.goal.peak or {}
    return np.array([goals.get(spec.state_names[k], math.inf) for k in part.states]) / (STD_HEADROOM * 1.001)


def _peaks(spec: Sporadic, part: Disturbed, aim: Aim, search: Search, P: Matrix | None = None) -> list[PeakBound]:
    """Raises `GiveUp` unless they meet the goals."""
    found = PeakBounds(part, goals := _peak_goals(spec, part.plant), aim.polish, search, P)
    if not np.isfinite(found.peaks).all():
        raise GiveUp(f"no bound was found on the peaks of {_names(spec, part.plant)}")
    if (found.peaks > goals).any():
        state = spec.state_names[part.plant.states[k := np.argmax(found.peaks / goals)]]
        sizes = f"{found.peaks[k] * STD_HEADROOM:.4g}, above goal.peak; {found.responses.peaks[k]:.4g} is reached"
        raise GiveUp(f"the best bound on the peak of `{state}` is {sizes}")
    return found.found


def further_bounds(
    spec: Sporadic, gains: Gains, P: Matrix | None, aim: Aim, search: Search, *, std: bool = True
) -> dict[str, Any]:
    """Keys of the certificate, for gains whose rate P may prove. With no goal, `std` is left out if need be."""

    def own(part: SampledSystem) -> Matrix | None:
        return None if P is None else P[np.ix_(part.states, part.states)]

    finders: dict[str, Callable[[], Iterator[Sequence[Any]]]] = {}
    if spec.noise is not None and std:
        finders["std"] = lambda: (_bounds(spec, x, aim, search, own(x)).found for x in spec.sensed(gains).parts())
    if spec.is_bounded:
        finders["peak"] = lambda: (_peaks(spec, x, aim, search, own(x.plant)) for x in spec.disturbed(gains).parts())
    found = {}
    for key, find in finders.items():
        try:
            if aim.polish or getattr(spec.goal, key):
                found[key] = tuple(itertools.chain.from_iterable(find()))
        except (GiveUp, *NUMERICAL) as error:
            if key == "peak" or spec.goal.std:
                raise
            if (note := f"guarantee.{key} is left out: {str(error) or 'time ran out'}.") not in search.troubles:
                search.troubles.append(note)
    return found


def kalman(spec: Sporadic, given: Gains | None, aim: Aim, search: Search) -> Proposal[Gains, Certificate]:
    bounds, variances = list[Bound](), np.zeros(len(spec.plant.A))
    for part in spec.sensed().parts():
        found = _bounds(spec, part, aim, search)
        bounds += found.found
        variances[list(part.states)] = found.variances
    gains = given if given is not None and given.P0 is not None else Gains(P0=first_covariance(spec, variances))
    ladders = warm_up_ladders(spec, gains, np.sqrt(variances), search) if aim.polish else None
    certificate = Certificate(std=tuple(bounds), warm_up=ladders)
    return Proposal(gains, certificate, 0.0, "bounds on the Kalman filter", exact=True)


class _Certified(NamedTuple):
    part: SampledSystem
    decay: Bound
    std: list[Bound]
    peak: list[PeakBound] | None = None  # None where they are yet to be sought


def _certified(spec: Sporadic, part: SampledSystem, aim: Aim, search: Search, *, tune: bool = False) -> _Certified:
    wanted, found = spec.noise is not None and (aim.polish or spec.goal.std), None
    if wanted and tune and len(part.sensors) > 1 and not aim.rate:
        part = (found := _bounds(spec, part, aim, search, tune=True)).plant
    if (decay := decay_bound(part, aim, search)) is None:
        hint = ""
        if any(sensor.shortest == 0 for sensor in part.sensors):
            hint = "; where a gap can be 0, fixed gains need gains.holdoff"
        raise GiveUp(f"the error in {_names(spec, part)} is not shown to decay{hint}")
    return _Certified(part, decay, (found or _bounds(spec, part, aim, search, decay.P)).found if wanted else [])


def _proposal(
    spec: Sporadic, gains: Gains, found: list[_Certified], origin: str, aim: Aim, search: Search
) -> Proposal[Gains, Certificate]:
    decay, std = tuple(own.decay for own in found), tuple(bound for own in found for bound in own.std)
    rate = min(bound.decay_rate or 0.0 for bound in decay)
    if all(own.peak is not None for own in found):
        more: dict[str, Any] = {"peak": tuple(bound for own in found for bound in own.peak or ())}
    else:
        more = further_bounds(spec, gains, None, aim, search, std=False)
    return Proposal(gains, Certificate(decay=decay, std=std or None, **more), rate, origin, exact=True)


def certify(spec: Sporadic, gains: Gains, aim: Aim, search: Search) -> Proposal[Gains, Certificate]:
    found = [_certified(spec, part, aim, search) for part in spec.sensed(gains).parts()]
    return _proposal(spec, gains, found, "the user", aim, search)


def _first_certified(
    spec: Sporadic, part: SampledSystem, designs: Iterator[SampledSystem], aim: Aim, search: Search
) -> _Certified:
    """The first design of this part for which every bound is found, and meets its goal."""
    disturbed = _disturbed(spec, part) if aim.polish or spec.goal.peak else None

    def attempt(design: SampledSystem) -> Iterator[_Certified]:
        found = _certified(spec, design, aim, search, tune=True)
        if disturbed is not None:
            found = found._replace(peak=_peaks(spec, replace(disturbed, plant=found.part.noiseless()), aim, search))
        yield found

    if (first := next(in_turn(map(attempt, search.in_time(designs))), None)) is None:
        raise GiveUp(f"no fixed gains were found that suit {_names(spec, part)}; `method: kalman` may")
    return first


def _disturbed(spec: Sporadic, part: SampledSystem) -> Disturbed | None:
    """The part under the spec's bounds. None if it has none, or if only noise ties the part's states together."""
    parts = spec.disturbed(None).parts() if spec.is_bounded else []
    return next((own for own in parts if own.plant.states == part.states), None)


def _by_parts(
    spec: Sporadic,
    whole: SampledSystem,
    designs: Callable[[SampledSystem], Iterator[SampledSystem]],
    aim: Aim,
    search: Search,
) -> list[_Certified]:
    def of(part: SampledSystem) -> Iterator[SampledSystem]:
        if not part.sensors[0].name:  # nothing measures it
            return iter([part.with_sensors([part.sensors[0].with_gain(0 * part.sensors[0].C.T)])])
        if spec.noise:
            return designs(part)
        levels = (_GENTLE, 0.1) if aim.gentle and not spec.is_bounded else (0.1,)
        return itertools.chain.from_iterable(designs(with_plain_noise(part, level)) for level in levels)

    return [_first_certified(spec, part, of(part), aim, search) for part in whole.parts()]


def _assembled(sensor: Sensor, found: list[_Certified], step: int = 0) -> Matrix:
    """The sensor's gain for the whole plant."""
    L = np.zeros(sensor.C.T.shape)
    for part in (own.part for own in found):
        for share in (share for share in part.sensors if share.name == sensor.name and share.gains):
            L[np.ix_(part.states, share.rows)] = (share.gains or ())[step][1]
    return L


def _holdoffs(found: list[_Certified]) -> dict[str, float] | None:
    return {sensor.name: sensor.holdoff for own in found for sensor in own.part.sensors if sensor.holdoff} or None


def one_gain_each(spec: Sporadic, aim: Aim, search: Search, *, for_peaks: bool = False) -> Proposal[Gains, Certificate]:
    whole = spec.sensed()
    holdoff = holdoff_share(whole.parts())

    def rivals(part: SampledSystem) -> Iterator[SampledSystem]:
        """The gains of a design without `bounds`. Unless it is for noise, that aims at a rate of its own."""
        rates = [aim.rate] if spec.noise or aim.rate else [0.0, _USUAL_DECAY / spec.time_scale]
        for rate in rates:
            with contextlib.suppress(GiveUp, *NUMERICAL):
                yield from itertools.islice(fixed_gains(part, _goals(spec, part), rate, holdoff, search), 1)

    def designs(part: SampledSystem) -> Iterator[SampledSystem]:
        own = _disturbed(spec, part) if for_peaks else None
        routes = [fixed_gains(part, _goals(spec, part), aim.rate, holdoff, search)]
        if own is not None and any(sizes.any() for sizes in own.sizes.values()):
            goals = _peak_goals(spec, part)
            routes.insert(0, peak_gains(replace(own, plant=part), goals, aim.rate, holdoff, search, rivals(part)))
        return in_turn(routes)

    found = _by_parts(spec, whole, designs, aim, search)
    L = {sensor.name: _assembled(sensor, found) for sensor in whole.sensors}
    gains = Gains(L=L if spec.sensors else next(iter(L.values())), holdoff=_holdoffs(found))
    return _proposal(
        spec,
        gains,
        found,
        "a search for low peaks" if for_peaks else "gains of the Kalman filter on slow timings",
        aim,
        search,
    )


def table(
    spec: Sporadic, aim: Aim, search: Search, steps: Sequence[Range] | None = None
) -> Proposal[Gains, Certificate]:
    """A gain for each of the `steps`, which are geometric unless they are given."""
    whole = spec.sensed()
    sensor = with_table_holdoff(whole.sensors[0].with_gain(0 * whole.sensors[0].C.T))
    spans = steps or geometric_steps(sensor, spec.gain_steps if isinstance(spec.gain_steps, int) else None)
    found = _by_parts(spec, whole.with_sensors([sensor]), lambda own: tables(own, spans, aim.rate, search), aim, search)
    by_gap = [
        GainStep(up_to=rounded(high, 6, up=True), L=_assembled(sensor, found, k)) for k, (_, high) in enumerate(spans)
    ]
    gains = Gains(by_gap=tuple(by_gap), holdoff=_holdoffs(found))
    return _proposal(
        spec, gains, found, f"the Kalman filter's gains for a usual gap of {sensor.usual:.4g}", aim, search
    )


def cost_of_one_gain(spec: Sporadic, search: Search) -> Vector:
    """By state, against the Kalman filter on the usual gap. The spec has one sensor, and noise."""
    try:
        return cost_on_usual_gap(spec.sensed(), search)
    except NUMERICAL:
        return np.ones(len(spec.plant.A))


def fixed(spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    """One gain for each sensor, or a table where the spec admits one and it pays. Each is the other's fallback."""
    (sensor, *others), steps = spec.all_sensors.values(), spec.gain_steps or (spec.sensors and "auto") or 1
    routes: list[_Route] = [one_gain_each]
    if not others and steps != 1 and sensor.interval[0] < sensor.longest:
        pays = spec.noise is not None and cost_of_one_gain(spec, search).max() > WORTH_A_TABLE
        routes = [table] if steps != "auto" else [table, one_gain_each] if pays else [one_gain_each, table]
    if spec.is_bounded and one_gain_each in routes:  # with noise too, the noise comes first
        routes.insert(len(routes) if spec.noise else 0, functools.partial(one_gain_each, for_peaks=True))
    return in_turn(_lazily(route, spec, aim, search) for route in search.in_time(routes))


def _lazily(route: _Route, spec: Sporadic, aim: Aim, search: Search) -> Iterator[Proposal[Gains, Certificate]]:
    yield route(spec, aim, search)


def with_recovery(spec: Sporadic, gains: Gains, search: Search) -> Gains:
    """The gains with those for outages. No certificate changes, as these are for gaps beyond the spec."""
    plant = spec.sensed(gains)
    try:
        usual = settled_covariance(replace(plant, shift=spec.required_rate), search)
        found = {sensor.name: outage_gains(plant, sensor, usual, search) for sensor in plant.sensors}
    except NUMERICAL:
        return gains
    steps = {name: [OutageStep(above=above, L=L) for above, L in own] for name, own in found.items() if own}
    return Gains.parse(dict(gains) | {"recovery": steps or None})
