"""What timings do to the standard deviations, and to the decay under several sensors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from flint import arb

from ...kernel.arithmetic.base import Unproven
from ...model.outcome import Counterexample
from ...model.sampled import SampledSystem
from ...numerics.linear import Vector
from ...numerics.search import Search
from ...search.attained import Attained, growth, slowest_schedule
from ...search.refutation import surely_grows
from ...search.schedules import Schedule, is_literal
from ..base import Refutation, broken_by
from .gains import Gains, SporadicGuarantee
from .spec import Sporadic

_EFFORT = 0.3  # of a full search, for the figures that stand beside a proof
_SHOWN = 4


def _seen_parts(plant: SampledSystem) -> list[SampledSystem]:
    return [part for part in plant.parts() if part.sensors[0].name]


def as_counterexample(
    spec: Sporadic, part: SampledSystem, schedule: Schedule, rate: float = 0.0, **keys: Any
) -> Counterexample:
    """The sensors that it does not name have no bearing on these states."""
    events = {sensor.name: own for sensor, own in zip(part.sensors, schedule.times, strict=True) if sensor.name}
    once: dict[str, Any] = {} if schedule.repeats else {"repeats": False}
    times = sorted({time for own in schedule.times for time in own})
    gaps = tuple(np.diff([times[-1] - schedule.period, *times]).tolist())
    gaps = gaps if events else (spec.sensed().sensors[0].sure_gaps[-1][1],)
    return Counterexample(gaps=gaps, decay_rate=rate, events=events, period=schedule.period, **keys, **once)


def in_words(found: Counterexample) -> str:
    def gaps(times: tuple[float, ...]) -> str:
        times = times if found.repeats is False else (times[-1] - (found.period or 0.0), *times)
        shown = list(dict.fromkeys(f"{gap:.4g}" for gap in np.diff(times)))
        return ", ".join(shown[:_SHOWN]) + ", ..." * (len(shown) > _SHOWN)

    each = "; ".join(f"`{name}` {gaps(times)}" for name, times in (found.events or {}).items())
    span = f"{'length' if found.repeats is False else 'period'} {found.period:.5g}"
    return f"on a schedule of {span} (gaps: {each or 'any'}; --json lists the samples)"


def missed_goal(spec: Sporadic, gains: Gains | None, search: Search) -> Refutation | None:
    """A timing on which these gains miss goal.std; with none, one on which even the Kalman filter does."""
    goals = spec.goal.std or {}
    for part in (part for part in spec.sensed(gains).parts() if any(spec.state_names[k] in goals for k in part.states)):
        attained = Attained(part, search)
        for k, state in enumerate(spec.state_names[k] for k in part.states):
            if (
                state in goals
                and attained.surely_above(k, goals[state], search.proof_deadline)
                and (peak := attained.peaks[k])
            ):
                std = math.sqrt(peak.variance)
                found = as_counterexample(spec, part, peak.schedule, states=(state,), std=std, time=peak.time)
                effect = f"a standard deviation of {std:.5g} in `{state}`, above the goal of {goals[state]:g}"
                instant = _which_instant(part, attained, k)
                if gains is None:
                    reason = f"even the Kalman filter has {effect}, so no linear observer meets it.{instant}"
                    reason += " Shorten a gap, or add a sensor."
                else:
                    reason = f"these gains leave {effect}.{instant} Redesign them."
                return Refutation(f"{in_words(found)} {reason}", found)
    return None


def _which_instant(part: SampledSystem, attained: Attained, state: int) -> str:
    """Textbooks quote the error just after a sample. The figure here is for the sensor that leaves the least."""
    after = attained.after_samples[:, state]
    seen = [k for k, sensor in enumerate(part.sensors) if sensor.name and after[k] > 0]
    if not seen:
        return ""
    best = min(seen, key=after.__getitem__)
    sensor = part.sensors[best]
    sample = f"a sample of `{sensor.name}`" if len(part.sensors) > 1 else "a sample"
    if any(own.delay for own in part.sensors):
        sample += ", leaving delays aside"
    return (
        " goal.std counts every instant, also the one just before a sample is used."
        f" Just after {sample}, the worst found is {math.sqrt(after[best]):.4g}."
    )


def _slowest(spec: Sporadic, gains: Gains, search: Search) -> Iterator[tuple[SampledSystem, float, Schedule]]:
    for part in spec.sensed(gains).parts():
        rate, schedule = slowest_schedule(part, search)
        yield from [(part, rate, schedule)] if schedule else ()


def missed_rate(spec: Sporadic, gains: Gains, rate: float, search: Search) -> Refutation | None:
    for part, found, schedule in _slowest(spec, gains, search):

        def once_round(arithmetic: Any, part: SampledSystem = part, schedule: Schedule = schedule) -> Any:
            return growth(part, schedule, arithmetic) * arithmetic.lift((arb(rate) * schedule.period).exp())

        if found < rate and is_literal(part) and surely_grows(once_round, search.proof_deadline):
            witness = as_counterexample(spec, part, schedule, found)
            return broken_by(in_words(witness), witness, rate)
    return None


def worst_timing(spec: Sporadic, gains: Gains, search: Search) -> Counterexample | None:
    """The slowest schedule for fixed gains; for the Kalman filter, the worst one for the first state that is seen."""
    if not spec.is_kalman:
        found = [
            as_counterexample(spec, part, schedule, rate) for part, rate, schedule in _slowest(spec, gains, search)
        ]
        return min(
            (witness for witness in found if witness.events), key=lambda witness: witness.decay_rate, default=None
        )
    peaks = (
        (part, peak) for part in _seen_parts(spec.sensed()) for peak in Attained(part, search, _EFFORT).peaks if peak
    )
    return next((as_counterexample(spec, part, peak.schedule) for part, peak in peaks), None)


def _attained_std(plant: SampledSystem, search: Search) -> Vector:
    found = np.zeros(len(plant.A))
    for part in plant.parts():
        found[list(part.states)] = np.sqrt(Attained(part, search, _EFFORT).variances)
    return found


def accuracy(spec: Sporadic, gains: Gains, guarantee: SporadicGuarantee, search: Search) -> dict[str, Any]:
    """The worst standard deviations found; for fixed gains also the Kalman filter's, and the largest ratio of the two.

    Raises `Unproven` if one is above its bound, or a bound above its goal.
    """
    for state, goal in (spec.goal.std or {}).items():
        if not (guarantee.std or {}).get(state, math.inf) <= goal:
            raise Unproven(f"the standard deviation that it claims for `{state}` is not within goal.std")
    names, worst = spec.state_names, _attained_std(spec.sensed(gains), search)
    for state, std in zip(names, worst, strict=True):
        if std > (guarantee.std or {}).get(state, math.inf):
            raise Unproven(
                f"the certificate passed, but a schedule takes `{state}` to a standard deviation of {std:.5g}"
            )
    found: dict[str, Any] = {"worst_found": dict(zip(names, worst.tolist(), strict=True))}
    if not spec.is_kalman and all(np.linalg.matrix_rank(sensor.R) == len(sensor.R) for sensor in spec.sensed().sensors):
        best = _attained_std(spec.sensed(), search)
        found["kalman_worst_found"] = dict(zip(names, best.tolist(), strict=True))
        found["cost_of_fixed_gains"] = float(np.max(worst[best > 0] / best[best > 0], initial=1.0))
    return found


def with_losses(spec: Sporadic, found: Counterexample | None) -> Counterexample | None:
    """For the only sensor, if it has a rule for losses: with the fewest lost samples that make up each gap."""
    sensor, *others = spec.sensed().sensors
    if found is None or others or sensor.lossy is None:
        return found
    return found.model_copy(update={"lost": tuple(sensor.lossy.fewest(gap * (1 - 1e-9)) for gap in found.gaps)})
