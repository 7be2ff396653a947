"""How a running observer turns time into steps and unwraps an angle. `run`, `online` and exported code all follow it.

The decisions that a proof must know of are in `kernel.rules`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..kernel.rules import GAP_MARGIN
from ..kernel.time_bases import whole_steps
from ..numerics.linear import Vector

# Exported code takes rows that differ only by rounding to be of one instant. It moves none by more than this share of
# the shortest gap that could select a gain.
MOST_MOVED = GAP_MARGIN / 10

# How far a sample of a discrete plant may be from the steps that the earlier samples mark, as a share of the step.
STEP_JITTER = 0.25

# By this share the clock of the time stamps may run faster or slower than the steps of a discrete plant.
STEP_DRIFT = 0.05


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
