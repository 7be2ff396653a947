"""Proposes the ladder of covariance bounds that proves a Kalman filter's warm-up."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..kernel.arithmetic.precision import NUMERICAL
from ..kernel.warm_up import allowed_variances
from ..model.bounds import Bound
from ..model.sampled import SampledSystem
from ..numerics.linear import Vector, rounded
from ..numerics.search import GiveUp, Search
from .accuracy import Bounds
from .tables import settled_covariance

_UPPER_RUNGS = (1.7, 4.0, 30.0)  # by about these factors their variances may exceed those of the plant itself
_LOWEST_RUNG = 1.17  # a little less than the 1.1² that the warm-up allows
_RETRIES = 5  # of the lowest rung, each at half the rate
_SLOWEST, _FASTEST = 1e-12, 3.0  # rates, in units of one over the longest gap
_BISECTIONS = 9  # enough to find a rate to within 6%


def _rate_for(plant: SampledSystem, growth: float, search: Search) -> float:
    """About the largest α at which the plant with A + αI has variances within this factor, on its usual gaps."""
    usual = settled_covariance(plant, search).diagonal()
    slow, fast = _SLOWEST / plant.time, _FASTEST / plant.time
    for _ in range(_BISECTIONS):
        rate = math.sqrt(slow * fast)
        try:
            variances = settled_covariance(replace(plant, shift=rate), search).diagonal()
            fits = bool((variances * math.exp(2 * rate * plant.time) <= growth * usual).all())
        except NUMERICAL:
            fits = False
        slow, fast = (rate, fast) if fits else (slow, rate)
    return rounded(slow, 3, up=False)


def _rung(plant: SampledSystem, rate: float, goals: Vector, search: Search) -> list[Bound]:
    """Empty if no bounds are found that meet the goals."""
    try:
        found = Bounds(replace(plant, shift=rate), goals, False, search)
    except (GiveUp, *NUMERICAL):
        return []
    return [bound.model_copy(update={"decay_rate": rate}) for bound in found.found] if found.met else []


def ladder(plant: SampledSystem, std: Vector, search: Search) -> list[Bound]:
    """From the highest rung down, for one part whose standard deviations are proven to be within `std`."""
    rate = _rate_for(plant, _LOWEST_RUNG, search)
    goals = allowed_variances(std) * 0.995  # another machine's bounds may differ by the tolerance of their cells
    for _ in search.in_time(range(_RETRIES)):
        if rungs := _rung(plant, rate, goals, search):
            break
        rate /= 2
    else:
        raise GiveUp("no bound on the covariance was found that forgets the start")
    for growth in _UPPER_RUNGS:
        if not search.expired and (faster := _rate_for(plant, growth, search)) > rate:
            rungs, rate = _rung(plant, faster, np.full(len(std), math.inf), search)[:1] + rungs, faster
    return rungs
