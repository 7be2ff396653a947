"""Gains by descent on the error's true growth along periodic schedules, to which the worst one found is added.

The load of `frequency.py` guards against any staleness that Wirtinger's inequality allows. Where it stays above 1, the
gains of least load often diverge while others converge on every schedule. These are for certificates on the exact flow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from ...model.outcome import Counterexample
from ...numerics.linear import Matrix, Vector
from ...numerics.minimise import minimise, soft_maximum
from ...numerics.search import Search
from .balanced import Balanced, Setting, Steps
from .schedules import slowest

Schedule = list[tuple[float, list[int]]]  # one period: each wait, and the agents that update at its end

_HORIZON = 24.0  # longest gaps over which growth is taken: a shorter one also counts the transient, as a proof does
_SHARPNESS = 40.0
_SPRING = 1e-4  # keeps the gains from drifting where the growth does not depend on them
_ROUNDS, _ITERATIONS = 6, 40
_TINY = 1e-30  # the imaginary step that differentiates the flow by h


def hardened(network: Balanced, setting: Setting, ample: float, search: Search) -> tuple[Setting, float]:
    """The gains that decay fastest on the worst schedule found, and that rate. The search ends at the rate `ample`."""
    schedules, best, fastest = _plain_schedules(network), setting, -math.inf
    steps, x = Steps(network, setting), np.zeros(network.mask.sum() + 1 + network.count)

    def cost(x: Vector) -> tuple[float, Vector, bool]:
        value, slope = growth(network, steps.moved(x), schedules)
        return value + _SPRING * x @ x / 2, steps.pulled(slope) + _SPRING * x, False

    for _ in range(_ROUNDS):
        x = minimise(cost, x, _ITERATIONS, search)[0]
        if (worst := slowest(network.spec, network.gains(steps.moved(x)), search)) is None:
            break
        search.report(f"descent on schedules: rate {worst.decay_rate:.4g}")
        rate = worst.decay_rate * network.time
        if rate > fastest:
            best, fastest = steps.moved(x), rate
        if rate >= min(ample, -growth(network, steps.moved(x), schedules)[0]) or search.expired:
            break
        schedules.append(_schedule(network, worst))
    return best, fastest


def _plain_schedules(network: Balanced) -> list[Schedule]:
    """At the gaps that all agents allow, or nearly: in lockstep, in turn, and with one agent twice as often."""
    everyone, high = list(range(network.count)), float(network.longest.min())
    low = min(max(0.1 * high, *(gaps[0][0] / network.time for gaps in network.spec.gaps)), high)
    found = [[(gap, everyone)] for gap in sorted({low, high})]
    for order in (everyone, everyone[::-1])[: network.count - 1]:
        found.append([(high / network.count, [i]) for i in order])
    return found + [[(high / 2, [i]), (high / 2, everyone)] for i in everyone if low <= high / 2]


def _schedule(network: Balanced, witness: Counterexample) -> Schedule:
    events, period = list((witness.events or {}).values()), witness.period or 0.0
    times = sorted({time for own in events for time in own})
    waits = np.diff([times[-1] - period, *times]) / network.time
    return [(wait, [i for i, own in enumerate(events) if time in own]) for wait, time in zip(waits, times, strict=True)]


def growth(network: Balanced, setting: Setting, schedules: Sequence[Schedule]) -> tuple[float, Setting]:
    """A smoothed maximum of log ‖Mᵏ‖ over the time of k periods, where M takes (e, −η) once round; and its gradient."""
    system, size = network.loop(setting), len(network.A)
    owners, fresh = np.repeat(np.arange(network.count), network.n), np.hstack([system.K, 0 * system.K])
    generator = system.between_events + 1j * _TINY * np.diag(np.repeat([0.0, 1.0], size))
    waits = {wait for schedule in schedules for wait, _ in schedule}
    flows = {wait: scipy.linalg.expm(generator * wait) for wait in waits}
    values, by_loop, by_h = [], np.zeros((len(schedules), size, size)), np.zeros((len(schedules), 2 * size))
    for k, schedule in enumerate(schedules):
        M, trail = np.eye(2 * size), []
        for wait, agents in schedule:
            rows, flowed = np.flatnonzero((owners[:, None] == agents).any(axis=1)), flows[wait].real @ M
            trail.append((flows[wait], rows, M, flowed[:size]))
            M = flowed.copy()
            M[size + rows] = fresh[rows] @ flowed
        value, slope = _growth_of_powers(M, sum(wait for wait, _ in schedule))
        values.append(value)
        for flow, rows, before, errors in reversed(trail):
            by_loop[k, rows] += slope[size + rows] @ errors.T
            slope[:size] += system.K[rows].T @ slope[size + rows]
            slope[size + rows] = 0.0
            by_h[k] += np.sum(slope * (flow.imag / _TINY @ before), axis=1)  # agent i's rows depend on hᵢ alone
            slope = flow.real.T @ slope
    value, shares = soft_maximum(np.array(values), _SHARPNESS)
    by_K, h = np.tensordot(shares, by_loop, 1), (shares @ by_h).reshape(2, network.count, -1).sum(axis=(0, 2))
    return value, replace(setting, K=-by_K @ network.C.T, gamma=-float(np.sum(by_K * network.laplacian)), h=h)


def _growth_of_powers(M: Matrix, period: float) -> tuple[float, Matrix]:
    """log ‖Mᵏ‖ / (k · period) in the Frobenius norm, by squaring up to the horizon; and its gradient."""
    squarings, powers, value = max(0, round(math.log2(_HORIZON / period))), [], 0.0
    for j in range(squarings + 1):
        size = np.linalg.norm(M) + _TINY
        powers.append((M / size, size))
        M, value = powers[-1][0] @ powers[-1][0], value + math.log(size) / 2**j
    slope = powers[-1][0] / powers[-1][1]
    for unit, size in powers[-2::-1]:
        slope = (slope @ unit.T + unit.T @ slope) / (2 * size)
    return value / period, slope / period
