"""Clocks that are set by exchanges: Proposition 2 and Theorem 2 of Guarro, Ferrante and Sanfelice, and their drift.

A clock that is off by ε has the observer apply a sample up to ε before or after it was taken. That is a true clock
with gaps that vary 2ε more, a delay ε longer, and an error in the sample of what the output moves within ε.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from flint import arb

from ...kernel.arithmetic.scalars import lower, times, upper
from ...model.assumptions import Assumption
from ...model.section import Invalid
from ...simulation.clocks import ClockModel
from .problem import Problem, at_most
from .sections import SignalBounds, spread

P = TypeVar("P", bound=Problem)


def clock_of(spec: Problem) -> ClockModel | None:
    return spec.timing.clock if spec.timing else None


def largest_error(clock: ClockModel) -> float:
    """An exchange sets the clock right for its own middle, and the next one takes effect at its end."""
    assert clock.sync is not None
    return upper(abs(clock.drift) * (arb(clock.sync.period) + clock.sync.link_delay + arb(clock.sync.residence) / 2))


def check_clock(spec: Problem) -> None:
    if (clock := clock_of(spec)) is None or spec.timing is None:
        return
    key, shortest, bounds = ("timing", "clock"), spec.timing.interval[0], spec.bounds or SignalBounds()
    if clock.sync is None:
        raise Invalid((*key, "sync"), "is missing, and a clock that is never set has no guarantee. Add its period")
    if spec.plant.dt or spec.is_kalman:
        raise Invalid(key, "is for fixed gains on a plant without plant.dt. Leave it out")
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
    moved = at_most(spread(bounds.measurement, len(C)), (np.abs(C), times(speeds, error)), (np.abs(D), 2 * u))
    (low, high), delay = spec.timing.interval, spec.timing.max_delay
    timing = {
        "interval": (lower(arb(low) - 2 * error), upper(arb(high) + 2 * error)),
        "max_delay": upper(arb(delay) + error),
    }
    changes = {"timing": spec.timing.model_copy(update=timing | {"clock": None})}
    return spec.model_copy(update=changes | {"bounds": bounds.model_copy(update={"measurement": moved})})
