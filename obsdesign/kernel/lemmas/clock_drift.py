"""A drifting clock that exchanges set right: Proposition 2 and Theorem 2 of Guarro, Ferrante and Sanfelice.

A clock that is off by ε has the observer apply a sample up to ε before or after it was taken. That is a true clock
with gaps that vary 2ε more, a delay ε longer, and an error in the sample of what the output moves within ε.
"""

from __future__ import annotations

import numpy as np
from flint import arb

from ..arithmetic.enclosed import Exact, Sizes
from ..arithmetic.scalars import lower, times, upper
from ..inputs import at_most
from ..rules import Range


def largest_error(drift: float, period: float, link_delay: float, residence: float) -> float:
    """ε. An exchange sets the clock right for its own middle, and the next one takes effect at its end."""
    return upper(abs(drift) * (arb(period) + link_delay + arb(residence) / 2))


def dated_timing(interval: Range, delay: float, error: float) -> tuple[Range, float]:
    """The gaps and the longest delay, as the observer's clock has them."""
    low, high = interval
    return (lower(arb(low) - 2 * error), upper(arb(high) + 2 * error)), upper(arb(delay) + error)


def dated_errors(own: Sizes, C: Exact, D: Exact, speeds: Sizes, inputs: Sizes, error: float) -> Sizes:
    """Bounds on a sample's errors. Within ε the state moves at these `speeds`, and the input can cross its range."""
    return at_most(own, (np.abs(C), times(speeds, error)), (np.abs(D), 2 * inputs))
