"""The check of `kalman` and `kkl` with no certificate: the theorem's conditions where sampled, and simulations."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from ...kernel.arithmetic.base import OutOfTime, Unproven
from ...model.assumptions import Assumption
from ...model.outcome import Guarantee, Sampled
from ...numerics.linear import Matrix, abscissa, spectral_radius
from ...numerics.search import Search
from ...simulation.arc import Stop
from ...simulation.schedules import Trial
from .analysis import Decomposition
from .gains import Gains, KalmanGains, KKLGains
from .laws import KKL
from .simulate import NOMINAL_JUMPS, simulate
from .spec import Hybrid

_CONSTANT, _RANDOM = 41, 40
_SCHEDULES = ("shortest", "longest", "ends", "random")
_WEAKEST = 1e-7  # a singular value of a matrix of unit size; its square, in a Gramian, is all but rounding


def sequences(spec: Hybrid, length: int) -> Matrix:
    """Runs of flow lengths: constant ones on a grid, and random ones."""
    low, high = spec.timing.interval
    constant = np.outer(np.linspace(low or high / 50, high, _CONSTANT), np.ones(length))
    return np.vstack([constant, np.random.default_rng(0).uniform(low, high, (_RANDOM, length))])


def _forgetting_rate(spec: Hybrid, gains: Gains) -> float:
    """The most that the theorems give: how fast the observer forgets its start."""
    longest = spec.timing.interval[1]
    if isinstance(gains, KalmanGains):  # eᵀ P⁻¹ e shrinks by exp(−λ t) in a flow and by γ at a jump
        return (gains.forgetting - math.log(gains.gamma) / longest) / 2
    assert isinstance(gains, KKLGains)
    observer, forgetting = KKL(spec, gains), gains.forgetting or 0.0
    radius = spectral_radius(observer.A)
    return min(-math.log(radius) / longest if radius else math.inf, forgetting - abscissa(-observer.blocks.F_o))


def _conditions(spec: Hybrid, gains: Gains, rate: float) -> str:
    parts = Decomposition.of(spec)
    if not rate < (most := _forgetting_rate(spec, gains)):
        raise Unproven(f"lambda and gamma make the observer forget at a rate of only {most:.4g}")
    for mode in parts.blind_lengths(*spec.timing.interval, rate, Search(), most=1):
        raise Unproven(f"flows of length {mode.gap:.5g} are blind")
    runs = sequences(spec, 2 * len(parts.F_n) + 2)
    sizes = {"runs": len(runs), "flows": runs.shape[1], "simulations": len(_SCHEDULES), "jumps": NOMINAL_JUMPS}
    if len(parts.F_n) and min(map(parts.gramian, runs)) < _WEAKEST:
        raise Unproven("the observability Gramian is singular on a sampled run of flows")
    if not isinstance(gains, KKLGains) or not len(parts.F_n):
        return Assumption.SAMPLES.stated(conditions="the observability Gramian", **sizes)
    observer = KKL(spec, gains)
    if not all(np.linalg.cond(observer.J_no @ observer.hidden_flow(gap)) < 1 / _WEAKEST for gap in runs[:_CONSTANT, 0]):
        raise Unproven("J_no is not invertible, which the KKL observer needs")
    for run in runs:
        T = observer.T0
        for gap in run:
            T = observer.next_T(T, gap)
        if not np.linalg.cond(T) < 1 / _WEAKEST:
            raise Unproven("the filter does not tell the hidden states apart on a sampled run of flows")
    return Assumption.SAMPLES.stated(conditions="the invertibility of J_no and of T", **sizes)


def check(spec: Hybrid, gains: Gains, rate: float, deadline: float) -> Guarantee:
    assumption, n, overshoot = _conditions(spec, gains, rate), len(spec.plant.F), 1.0
    for seed, schedule in enumerate(_SCHEDULES):
        error = np.random.default_rng(seed).standard_normal(n) * spec.scales
        trial = Trial(NOMINAL_JUMPS * spec.time_scale, schedule, None, seed, True, np.zeros(n), error, points=200)
        arc = simulate(spec, gains, replace(trial, deadline=deadline))[0]
        if time.monotonic() > deadline:
            raise OutOfTime
        weighted = arc.error_norm * np.exp(rate * arc.t) / arc.error_norm[0]
        # A quick first drop can mask a slow tail, so the last third of the run must also be below the middle one.
        middle, last = (weighted[arc.j >= arc.j[-1] * share].max() for share in (1 / 3, 2 / 3))
        settling = last < middle or last == 0
        if arc.stop is not Stop.FINISHED or not (
            settling and weighted[arc.j >= arc.j[-1] - 1].max() < 0.3 * weighted.max()
        ):
            raise Unproven(f"a run on the {schedule} schedule did not converge at the rate")
        overshoot = max(overshoot, float(weighted.max()))
    return Sampled.of(rate, overshoot, assumptions=(assumption,))
