"""Certificates for one independent part of a plant with its sensors, as a gain file holds them."""

from __future__ import annotations

from .section import Named, Section
from .values import Count, NotNegative, Numbers, Square, Time, Times


class StoredTimer(Section):
    """See `proof.timers.Timer`."""

    knots: Times
    Y: tuple[Square, ...]
    flow: Square | None = None
    jumps: Named[Square] | None = None
    floor: Square | None = None


class Bound(Section):
    """For the states at these positions, counted from 0: `P` if one sensor sees them, else a timer for each sensor.

    One for a decay holds its `decay_rate`. One for the variances may assume `extra_noise` on each state, and that
    the Kalman filter ignores samples within a `holdoff`; either only makes the error larger.
    For a sensor with `losses`, `by_debt` holds a P for each node of the graph for this `window`, in place of P.
    """

    states: tuple[Count, ...]
    decay_rate: NotNegative | None = None
    P: Square | None = None
    extra_noise: Numbers | None = None
    holdoff: Time | None = None
    timers: Named[StoredTimer] | None = None
    window: Count | None = None
    by_debt: tuple[Square, ...] | None = None


class PeakTerm(Section):
    """The peak that some of the disturbances cause. `bound` is one on the variances of a plant made from the rest.

    A disturbance's weight fades at `rate` with its age. With `share`, it also loses that share at each later sample
    of a sensor; what fades in time is divided by `process`, and what a sample takes by that sensor's `measurement`.
    Without it, the two divide one whole, and a sensor's part is spread over samples at its shortest gap.
    """

    rate: NotNegative = 0.0
    process: Numbers | None = None
    share: Named[NotNegative] | None = None
    measurement: Named[Numbers] | None = None
    last_sample: bool | None = None  # whether `proof.last_sample` is to read the bound as well
    bound: Bound


class PeakBound(Section):
    """The sum of the terms bounds the peaks, if each disturbance has a weight in one of them."""

    terms: tuple[PeakTerm, ...]
