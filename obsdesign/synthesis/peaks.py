"""Proposes certificates for the peak errors under bounded disturbances, and gains that keep those low."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize

from ..kernel.arithmetic.base import Unproven
from ..kernel.arithmetic.precision import NUMERICAL, decide
from ..kernel.system import PROCESS
from ..model.accuracy import term_peaks
from ..model.bounds import Bound, PeakBound, PeakTerm
from ..model.sampled import Disturbed, SampledSystem, Sensor
from ..numerics.linear import Matrix, Vector
from ..numerics.search import GiveUp, Search
from ..search.responses import Responses
from .accuracy import Bounds, kalman_candidates, with_holdoff

_CLOSE = (1.35, 1.6, 1.8)  # proven over attained, up to which each of the three groupings is not tried
_MOST_BOUNDS = 14
_SPARE = 0.9  # the share of the slowest decay found that the multipliers may use up
_LEAST_WEIGHT = 2e-3
_CAUTION = (1.0, 0.6, 0.25, 0.05)  # of the best multipliers: one P for all timings may not bear those
_POLISHED = 10  # entries of the gains, up to which a direct search improves them
_WORTH_IMPROVING = 0.97  # the share of the cost that it must get below
_HOPELESS = 1e9  # the cost that it sees in place of an infinite one
_LASTING = (1.0, 0.1, 10.0, 0.003, 300.0)  # in longest gaps: for how long a disturbance is taken to keep its sign
_RANKING_EFFORT = 0.1  # of a full search for the worst disturbance
_RATE_SPARE = 1.15  # of the required rate: a certificate proves less than the slowest timing has
_SLOWEST = 1e-8  # decay within a gap, below which the rounding of a proof would hide it
_TRIED = 4  # gains of one ranking for which a proof is sought


class PeakBounds:
    """Certificates for the peaks of a part, and the least that they prove together."""

    def __init__(self, part: Disturbed, goals: Vector, polish: bool, search: Search, P: Matrix | None = None) -> None:
        self.part, self.search, self.P, self.responses = part, search, P, Responses(part, search, 0.5)
        self.found, self.peaks, attained = list[PeakBound](), np.full(len(goals), math.inf), self.responses.peaks
        self.keys = [PROCESS, *(sensor.name for sensor in part.plant.sensors)]
        self.active = np.concatenate([part.sizes[key] for key in self.keys]) > 0
        if not self.active.any():
            self.peaks[:] = 0.0
        tried = 0
        for groups, close in zip(self._groupings() if self.active.any() else (), _CLOSE, strict=False):
            for state in np.argsort(-np.isfinite(goals).astype(float), kind="stable").tolist():
                loose = attained[state] > 0 and self.peaks[state] > close * attained[state] and tried < _MOST_BOUNDS
                wanted = not self.found or self.peaks[state] > goals[state] >= attained[state] or (polish and loose)
                if wanted and not search.expired and (self.found or tried < 3):
                    tried += len(groups)
                    with contextlib.suppress(GiveUp) if self.found else contextlib.nullcontext():
                        self._offer([self._term(state, group) for group in groups])

    def _groupings(self) -> Iterator[list[Vector]]:
        """All disturbances together; those of the state and of each sensor apart; each by itself."""
        numbers, firsts, count = np.arange(len(self.active)), self.responses.firsts, 0
        for labels in (0 * numbers, np.searchsorted(firsts, numbers, side="right"), numbers):
            groups = [self.active & (labels == label) for label in np.unique(labels[self.active])]
            if count < (count := len(groups)) <= _MOST_BOUNDS / 2:
                yield groups

    def _offer(self, terms: Sequence[tuple[PeakTerm, Vector] | None]) -> None:
        if None not in terms:
            peaks = np.sum([term[1] for term in terms if term], axis=0)
            if (peaks < 0.98 * self.peaks).any():
                kept = self.found if (peaks > self.peaks).any() else []
                self.found = [*kept, PeakBound(terms=tuple(term[0] for term in terms if term))]
                self.peaks = np.minimum(self.peaks, peaks)

    def _term(self, state: int, group: Vector) -> tuple[PeakTerm, Vector] | None:
        self.search.report(f"peak bound for state {self.part.plant.states[state] + 1}")
        sensors, wanted = self.part.plant.sensors, np.arange(len(self.peaks)) == state
        # Timers cannot count the samples of a fast sensor, so shares serve only the slowest one.
        kinds = np.flatnonzero(np.add.reduceat(group, self.responses.firsts[:-1])).tolist()
        by_time = len(sensors) > 1 and kinds != [1 + int(np.argmax([sensor.shortest for sensor in sensors]))]
        best = self._multipliers(state, group, by_time)
        for caution in self.search.in_time(_CAUTION):
            keys = self._keys(state, caution * best, group, by_time)
            plant = self.part.as_noise(PeakTerm(**keys, bound=Bound(states=())).weighting)
            try:
                bounds = Bounds(plant, np.full(len(wanted), math.inf), False, self.search, self.P, wanted)
            except NUMERICAL:
                continue
            if bounds.found:
                return self._read_again(PeakTerm(**keys, bound=bounds.found[-1]), np.sqrt(bounds.variances), state)
        return None

    def _read_again(self, term: PeakTerm, peaks: Vector, state: int) -> tuple[PeakTerm, Vector]:
        """With the last sample counted exactly, where that can matter and does."""
        if term.bound.P is not None and term.measurement and peaks[state] > self.responses.peaks[state] / 2:
            other = term.model_copy(update={"last_sample": True})
            with contextlib.suppress(Unproven):
                lower = decide(functools.partial(term_peaks, self.part, other), self.search.proof_deadline)[0]
                return (other, lower) if (lower < 0.97 * peaks).any() else (term, peaks)
        return term, peaks

    def _sums(self, state: int, exponents: Vector) -> Vector:
        """By disturbance, its share in the variance that stands for the squared peak, before its weight."""
        if state not in self.responses.worst:
            return np.ones(len(self.active))
        _, effects, sources, lengths, since, _ = self.responses.worst[state].pulses
        return np.bincount(sources, effects[state] ** 2 / lengths * np.exp(exponents @ since), len(self.active))

    def _roots(self, state: int, exponents: Vector, group: Vector, by_time: bool) -> Vector:
        """By disturbance, the peak that would be proven for it alone."""
        plant, rate = self.part.plant, exponents[0]
        gained = -np.expm1(-rate * np.array([0.0, *(own.shortest for own in plant.sensors)]) if by_time else -exponents)
        gained[0] = float(plant.time_base.fading(rate))
        each = np.repeat(gained, np.diff(self.responses.firsts))
        return np.sqrt(self._sums(state, exponents) * group / np.maximum(each, 1e-300))

    def _multipliers(self, state: int, group: Vector, by_time: bool) -> Vector:
        """The rate and each sensor's −log(1 − share) that are best on the worst timing found, and bear all others."""
        firsts = self.responses.firsts
        used = np.arange(len(self.keys)) == 0 if by_time else np.add.reduceat(group, firsts[:-1]) > 0
        totals, rooms = (np.array(column) for column in zip(*self.responses.cycles, strict=True))
        prices = totals / np.maximum(-2 * _SPARE * rooms, 1e-12)[:, None]

        def exponents(x: Vector) -> Vector:
            found = np.zeros(len(used))
            found[used] = np.exp(np.clip(x, -12, 12)) / prices.max(axis=0)[used]
            return found / (1 + (prices @ found).max())

        def squared_peak(x: Vector) -> float:
            roots = np.add.reduceat(self._roots(state, exponents(x), group, by_time), firsts[:-1])
            return math.log((roots.sum() ** 2 if by_time else roots @ roots) + 1e-300) + 1e-4 * float(x @ x)

        start = np.zeros(used.sum())
        options = {"xatol": 0.05, "fatol": 2e-3, "initial_simplex": np.vstack([start, -np.eye(len(start))])}
        return exponents(scipy.optimize.minimize(squared_peak, start, method="Nelder-Mead", options=options).x)

    def _keys(self, state: int, exponents: Vector, group: Vector, by_time: bool) -> dict[str, Any]:
        roots, weights, shares = self._roots(state, exponents, group, by_time), {}, {}
        for key, exponent, ends in zip(self.keys, exponents, itertools.pairwise(self.responses.firsts), strict=True):
            if (own := group[slice(*ends)]).any():
                largest = (roots if by_time else roots[slice(*ends)]).max() or 1.0
                weights[key] = (np.maximum(roots[slice(*ends)] / largest, _LEAST_WEIGHT) * own).round(4)
                shares[key] = min(-math.expm1(-exponent), 0.999)
        keys = {"rate": float(exponents[0]), "process": weights.pop(PROCESS, None), "measurement": weights or None}
        return keys | {"share": None if by_time else {key: shares[key] for key in weights} or None}


def _like_noise(part: Disturbed, lasting: float) -> SampledSystem:
    """White noise that does about as much as disturbances which keep their sign for this long."""
    plant, G = part.plant, part.G * part.sizes[PROCESS]
    sensors = [replace(sensor, R=np.diag(part.sizes[sensor.name] ** 2)) for sensor in plant.sensors]
    return replace(plant, W=G @ G.T * lasting / plant.time_base.unit, sensors=sensors)


class _GainSearch:
    """Compares gains by the peaks that they attain. The gains of all sensors are laid end to end in one vector."""

    def __init__(self, part: Disturbed, rate: float, search: Search) -> None:
        self.part = part
        self.rate = rate
        self.search = search

    def with_gains(self, x: Vector) -> SampledSystem:
        sensors = self.part.plant.sensors
        pieces = np.split(x, np.cumsum([sensor.C.size for sensor in sensors])[:-1])
        return self.part.plant.with_sensors(
            [sensor.with_gain(L.reshape(sensor.C.T.shape)) for sensor, L in zip(sensors, pieces, strict=True)]
        )

    def attained(self, x: Vector, effort: float = _RANKING_EFFORT) -> Vector:
        """The peak of each state; infinite if the error decays too slowly."""
        found = Responses(replace(self.part, plant=self.with_gains(x)), self.search, effort)
        slowest = min((-left / total[0] for total, left in found.cycles), default=math.inf)
        if not slowest > _RATE_SPARE * self.rate + _SLOWEST / self.part.plant.time:
            return np.full(len(found.peaks), math.inf)
        peaks = found.peaks + 1e-300
        for state, response in found.worst.items():
            # Only so many disturbances are followed, which would flatter a gain that remembers older ones.
            followed = response.schedule.period * 2**response.doublings
            peaks[state] /= -math.expm1(-slowest * followed)
        return peaks

    def ranked(self, candidates: Sequence[Vector], peaks: Matrix, targets: Vector) -> list[Vector]:
        """The candidates under which the error decays, best first, after an improvement on the best if there is one."""
        costs = np.array([_cost(own, targets) for own in peaks])
        ranked = [candidates[k] for k in np.argsort(costs) if np.isfinite(peaks[k]).all()]
        if not ranked or not 0 < np.count_nonzero(ranked[0]) <= _POLISHED:
            return ranked
        improved = self._improved(ranked[0], targets)
        pays = _cost(self.attained(improved), targets) < _WORTH_IMPROVING * costs.min()
        return [improved, *ranked] if pays else ranked

    def _improved(self, start: Vector, targets: Vector) -> Vector:
        """Nelder and Mead's direct search, on the relative changes of the entries that are not 0."""
        entries = np.flatnonzero(start)

        def moved(changes: Vector) -> Vector:
            return start * (1 + np.bincount(entries, changes, len(start)))

        def cost(changes: Vector) -> float:
            if self.search.expired:
                return _HOPELESS
            return min(_cost(self.attained(moved(changes), _RANKING_EFFORT / 2), targets), _HOPELESS)

        options = {
            "maxfev": 25 * len(entries),
            "xatol": 0.02,
            "fatol": 0.005,
            "initial_simplex": 0.2 * np.eye(len(entries) + 1, len(entries)),
        }
        return moved(scipy.optimize.minimize(cost, np.zeros(len(entries)), method="Nelder-Mead", options=options).x)


def _cost(peaks: Vector, targets: Vector) -> float:
    """Mostly the largest peak over its target. The others count a little."""
    ratios = peaks / targets
    return float(np.nan_to_num(ratios.max() + 0.1 * ratios.mean(), nan=math.inf, posinf=math.inf))


def _laid_out(sensors: Sequence[Sensor]) -> Vector:
    return np.concatenate([sensor.L.ravel() for sensor in sensors])


def peak_gains(
    part: Disturbed, goals: Vector, rate: float, holdoff: float, search: Search, rivals: Iterable[SampledSystem] = ()
) -> Iterator[SampledSystem]:
    """The plant with gains, best first: mostly Kalman gains for noise like the disturbances, the best improved.

    `rivals` hold the gains of other designs, which compete with these. For a goal that the first gains miss, there
    follow those of a design without the goal, and the rivals: a bound can be closer to its peak for one gain than
    for another.
    """
    time_for_proof = 0.6 * min(search.remaining, 1e6)
    hurried = replace(search, deadline=search.deadline - time_for_proof)
    plant = part.plant.with_sensors([with_holdoff(sensor, holdoff) for sensor in part.plant.sensors])
    part = replace(part, plant=plant)
    candidates: list[Vector] = []
    for lasting in _LASTING:
        if candidates and hurried.expired:
            break
        with contextlib.suppress(*NUMERICAL):
            noisy = _like_noise(part, lasting * plant.time)
            candidates += map(_laid_out, kalman_candidates(noisy, rate, search, (0.75,)))
    if len(plant.sensors) > 1:  # each sensor corrects only what it measures: no error passes from one to another
        inverses = (np.linalg.pinv(own.C) * (1 if own.free is None else own.free) for own in plant.sensors)
        direct = np.concatenate([L.ravel() for L in inverses])
        candidates += [0.5 * direct, 0.9 * direct]
    others = [_laid_out(rival.sensors) for rival in rivals]
    candidates += others
    if not candidates:
        return
    gains = _GainSearch(part, rate, hurried)
    peaks = np.array([gains.attained(x) for x in search.in_time(candidates)])
    least = peaks.min(axis=0)

    def in_order() -> Iterator[Vector]:
        if np.isfinite(goals).any():
            yield from gains.ranked(candidates, peaks, np.where(np.isfinite(goals), goals, 3 * least))[:_TRIED]
        yield from gains.ranked(candidates, peaks, least)[:_TRIED]
        yield from others

    seen: set[bytes] = set()
    for x in in_order():
        if x.tobytes() not in seen:
            seen.add(x.tobytes())
            yield gains.with_gains(x)
