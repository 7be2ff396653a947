"""A spec's `timing.clock`: what it needs of the rest, and the problem with a true clock that covers it."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ...kernel.inputs import at_most
from ...kernel.lemmas import clock_drift
from ...model.assumptions import Assumption
from ...model.section import Invalid
from ...simulation.clocks import ClockModel
from .problem import Problem
from .sections import SignalBounds, spread

P = TypeVar("P", bound=Problem)


def clock_of(spec: Problem) -> ClockModel | None:
    return spec.timing.clock if spec.timing else None


def largest_error(clock: ClockModel) -> float:
    assert clock.sync is not None
    return clock_drift.largest_error(clock.drift, clock.sync.period, clock.sync.link_delay, clock.sync.residence)


def check_clock(spec: Problem) -> None:
    if (clock := clock_of(spec)) is None or spec.timing is None:
        return
    key, shortest, bounds = ("timing", "clock"), spec.timing.interval[0], spec.bounds or SignalBounds()
    if clock.sync is None:
        raise Invalid((*key, "sync"), "is missing, and a clock that is never set has no guarantee. Add its period")
    if spec.plant.dt:
        reason = "a wrong clock dates a sample between two steps, where the plant has no state"
        raise Invalid(key, f"is for a plant without plant.dt: {reason}. Leave it out")
    if spec.gain_steps or (spec.gains and (spec.gains.by_gap or spec.gains.recovery or spec.gains.holdoff)):
        raise Invalid(key, "is for one gain, as a wrong clock misjudges a gap. Drop the table, recovery or holdoff")
    if spec.initial_covariance is not None:
        raise Invalid(key, "starts the guarantee at an exchange, when the error is no longer noise.initial. Drop that")
    if spec.timing.max_delay > shortest:
        raise Invalid(key, "needs a max_delay of at most the shortest gap. Shorten that, or use simulation.clock")
    if clock.drift and not 2 * largest_error(clock) < shortest:
        raise Invalid((*key, "drift"), "could change the order of two samples. Shorten sync.period")
    for carrier in ("state", *["input"] * bool(spec.input_count)) if clock.drift else ():
        if getattr(bounds, carrier) is None:
            raise Invalid((*key, "drift"), f"causes an error in proportion to the {carrier}. Add bounds.{carrier}")


def assumptions(spec: Problem) -> list[str]:
    if (clock := clock_of(spec)) is None:
        return []
    always = [Assumption.CLOCK_SET.stated(), Assumption.EVEN_EXCHANGE.stated()]
    return [*always, Assumption.NO_DRIFT.stated()] if clock.drift else always


def as_dated(spec: P) -> P:
    """The problem with a true clock that covers this one's drift. It is for proofs, and never for witnesses."""
    if (clock := clock_of(spec)) is None or not clock.drift or spec.timing is None or spec.bounds is None:
        return spec
    (B, C, D), bounds, within, error = spec.matrices, spec.bounds, spec.plant.tolerance, largest_error(clock)
    x, u, G = spread(bounds.state, len(B)), spread(bounds.input, B.shape[1]), spec.noise_input
    terms = (np.abs(spec.plant.A), x), (np.abs(B), u), (np.abs(G), spread(bounds.process, G.shape[1]))
    speeds = at_most(np.zeros(len(B)), *terms, *([(within.A, x), (within.B, u)] if within else ()))
    moved = clock_drift.dated_errors(spread(bounds.measurement, len(C)), C, D, speeds, u, error)
    interval, delay = clock_drift.dated_timing(spec.timing.interval, spec.timing.max_delay, error)
    changes = {"timing": spec.timing.model_copy(update={"interval": interval, "max_delay": delay, "clock": None})}
    return spec.model_copy(update=changes | {"bounds": bounds.model_copy(update={"measurement": moved})})
