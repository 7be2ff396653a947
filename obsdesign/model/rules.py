"""The decisions that an observer takes on its data, each stated once with its margin.

Rounding moves a gap a little, and that disturbs the estimate a little, as a small noise does. A decision is different:
one rounding may select another gain. So the proofs, `run`, `online` and exported code all take their rules from here,
and the proofs cover both outcomes wherever rounding could change one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..numerics.linear import Vector
from ..numerics.steps import whole_steps

# No measured gap or delay counts as covered if it misses what the spec allows by more than this share.
# The proofs cover each gain that a gap within this share of an allowed one would select.
GAP_MARGIN = 1e-3

# A gap is a sum of steps, so one that equals a stated time may come out short of it by this share.
SUM_ROUNDING = 1e-9

# Exported code takes rows that differ only by rounding to be of one instant. It moves none by more than this share of
# the shortest gap that could select a gain.
MOST_MOVED = GAP_MARGIN / 10

# How far a sample of a discrete plant may be from the steps that the earlier samples mark, as a share of the step.
STEP_JITTER = 0.25

# By this share the clock of the time stamps may run faster or slower than the steps of a discrete plant.
STEP_DRIFT = 0.05


def holds_off_allowed_gaps(holdoff: float, shortest_gap: float) -> bool:
    """Whether a sample can be ignored on a timing that the spec allows."""
    return holdoff > shortest_gap


def holdoff_threshold(holdoff: float, shortest_gap: float, rounding: float = SUM_ROUNDING) -> float:
    """A sample is ignored if the measured time since the last used one is below this.

    Where no allowed gap is held off, the proofs count on every sample, so the threshold lies below every covered gap.
    Otherwise they cover both outcomes at the holdoff itself, and the threshold only keeps rounding from choosing.
    """
    if holds_off_allowed_gaps(holdoff, shortest_gap):
        return holdoff * (1 - rounding)
    return holdoff * (1 - GAP_MARGIN)


def can_overtake(delay: float, shortest_gap: float) -> bool:
    """Whether a sample can be used for some time while an older one of its sensor is still on its way."""
    return delay > shortest_gap


def can_tie(delay: float, shortest_gap: float) -> bool:
    """Whether two samples can arrive together, though neither can overtake the other.

    Either may then be taken first. The margin is doubled, as the delay and the gap each have their own.
    """
    return delay > 0 and shortest_gap * (1 - 2 * GAP_MARGIN) <= delay <= shortest_gap


def latest_arrival(max_delay: float, dt: float | None) -> float:
    """The longest delay that is covered. A discrete plant's samples may be stamped a little off their steps."""
    return max_delay if dt is None else max(max_delay, whole_steps(max_delay, dt) + STEP_JITTER * dt)


def whole_turns(difference: Vector, period: Vector) -> Vector:
    """The periods to take off an angle that lies `difference` above its prediction. Half a period goes down."""
    return np.floor(difference / period + 0.5)


class StepClock(NamedTuple):
    """Turns time into the steps of a discrete plant.

    The model is at the step nearest to the present time, and `phase` is the time since that step. It carries over from
    row to row, so rows may come many times within a step. A sample is taken at a step, so it pulls the phase towards 0,
    by as much as a clock can have drifted in the time `since_sample`. The first sample sets the phase.
    """

    phase: float = 0.0
    since_sample: float = math.inf

    def after(self, duration: float, dt: float) -> tuple[int, StepClock]:
        """The steps that this time completes, and the clock after it."""
        phase = self.phase + duration
        steps = max(math.floor(phase / dt + 0.5), 0)
        return steps, StepClock(phase - steps * dt, self.since_sample + duration)

    def at_sample(self) -> StepClock:
        pull = STEP_DRIFT * self.since_sample
        return StepClock(self.phase - min(max(self.phase, -pull), pull), 0.0)

    def is_between_steps(self, dt: float) -> bool:
        return abs(self.phase) > STEP_JITTER * dt

    def through(self, durations: Vector, sampled: Vector, dt: float) -> tuple[Vector, list[StepClock]]:
        """For many rows, of which some hold a sample: the steps before each, and the clock after each."""
        counts, clocks, clock = [], [], self
        for duration, is_sample in zip(durations.tolist(), sampled.tolist(), strict=True):
            steps, clock = clock.after(duration, dt)
            if is_sample:
                clock = clock.at_sample()
            counts.append(steps)
            clocks.append(clock)
        return np.array(counts, dtype=float), clocks
