"""Proposes the bound on the information matrix that `kernel.lemmas.information` checks."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...kernel.arithmetic.base import Unproven
from ...kernel.lemmas.information import Terms, flow_inequalities, jumps
from ...kernel.storages.forms import ClockTerm
from ...numerics.floats import FLOAT, plain
from ...numerics.linear import spectral_radius, symmetric
from ...numerics.lmi import Unknowns, at_least, maximise
from ...numerics.search import Search
from .decomposition import forgetting_of, plant_of
from .gains import KalmanGains
from .spec import Hybrid, Information

_DEGREE = 4
_TURN = 0.7  # how far the fastest mode may move within a piece, for the polynomials to follow it
_RANGES = 4  # of the last flow's length, each with its own bound, where one bound for all fails
_MOST_UNKNOWNS = 2500  # beyond these a program takes many seconds
_LARGEST = 1e4  # times the inverse of P0. After a singular J nothing else bounds Z; the floor then adds only 1e-5
_SLACK = 1e-2  # of the least eigenvalue of Z, in every inequality: room for the solver's error
_FOR_THE_FLOOR = 1.001  # stands for the floor in the jump inequality, which it would make nonlinear
_LEAST = 1e-6  # a smaller eigenvalue of Z leaves a slack below the solver's accuracy


def bound(spec: Hybrid, gains: KalmanGains, rate: float, search: Search) -> Information | None:
    """One bound for all flows but the first, or else one for each range of the last flow's length."""
    try:
        terms = Terms.of(plant_of(spec), forgetting_of(gains), rate, FLOAT)
    except Unproven:
        return None
    (low, high), n, speed = spec.timing.interval, len(terms.A), spectral_radius(plain(terms.A)) / _TURN
    for ranges in (1, _RANGES) if low < high else (1,):
        early, each = (math.ceil(max(speed, 2 / high) * span) for span in (low, (high - low) / ranges))
        late = each * ranges
        if (ranges + 1) * (early + late) * _DEGREE * n * (n + 1) / 2 > _MOST_UNKNOWNS or search.expired:
            break
        ages = [*np.linspace(0, low, early + 1)[:-1].tolist(), *np.linspace(low, high, late + 1).tolist()]
        after = [1] * early + [1 + piece // each for piece in range(late)]
        if found := _widest(spec, terms, ages, after, search):
            return found
    return None


def _widest(spec: Hybrid, terms: Terms, ages: list[float], after: list[int], search: Search) -> Information | None:
    """Maximises the least eigenvalue of Z, in the coordinates where P0 = I."""
    T, back = map(plain, FLOAT.metric(symmetric(plain(terms.start)), "gains.P0").frame)
    A, J, identity = T @ terms.A @ back, T @ spec.plant.J @ back, np.eye(len(T))
    from_flows, from_jumps = (back.T @ M @ back for M in (terms.from_flows, terms.from_jumps))
    widths = [b - a for a, b in itertools.pairwise(ages)]
    unknowns = Unknowns()
    least = unknowns.number()
    bounds = [[unknowns.symmetric(len(T)) for _ in range(len(after) * _DEGREE + 1)] for _ in range(max(after) + 1)]
    inequalities = [identity - bounds[0][0], *(identity - Z[0] / _LARGEST for Z in bounds[1:])]
    for index, Z in enumerate(bounds):
        term = ClockTerm(ages, Z)
        in_flows = zip(flow_inequalities(term, A, from_flows, float), np.repeat(widths, _DEGREE + 1), strict=True)
        inequalities += [M * width for M, width in in_flows]
        for i, target in jumps(term, after, spec.timing.interval[0] if index else 0.0):
            inequalities.append(Z[i] + from_jumps - _FOR_THE_FLOOR * J.T @ bounds[target][0] @ J)
    constraints = [at_least(M, _SLACK * least) for M in inequalities] + [at_least(M, least) for Z in bounds for M in Z]
    if not (best := maximise(least, constraints, unknowns, search)) or best.objective < _LEAST:
        return None
    found = tuple(tuple(symmetric(T.T @ best[M] @ T) for M in Z) for Z in bounds)
    return Information(ages=tuple(ages), after=tuple(after), Z=found)
