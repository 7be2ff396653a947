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
    """

    states: tuple[Count, ...]
    decay_rate: NotNegative | None = None
    P: Square | None = None
    extra_noise: Numbers | None = None
    holdoff: Time | None = None
    timers: Named[StoredTimer] | None = None
