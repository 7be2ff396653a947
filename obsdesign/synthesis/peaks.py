"""Proposes certificates for the peak errors under bounded disturbances, and gains that keep those low."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize

from ..model.bounds import Bound, PeakBound, PeakTerm
from ..numerics.linear import Matrix, Vector
from ..numerics.search import GiveUp, Search
from ..proof.arithmetic import Unproven
from ..proof.peaks import PROCESS, Disturbed, term_peaks
from ..proof.precision import decide
from ..proof.responses import Responses
from ..proof.sensing import Sensed
from .accuracy import Bounds, kalman_candidates, with_holdoff

_CLOSE = (1.35, 1.6, 1.8)  # proven over attained, up to which each of the three groupings is not tried
_MOST_BOUNDS = 14
_SPARE = 0.9  # the share of the slowest decay found that the multipliers may use up
_LEAST_WEIGHT = 2e-3
_CAUTION = (1.0, 0.6, 0.25, 0.05)  # of the best multipliers: one P for all timings may not bear those
_POLISHED = 10  # entries of the gains, up to which a direct search improves them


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
            plant = self.part.as_noise(PeakTerm(**keys, bound=Bound(states=())))
            try:
                bounds = Bounds(plant, np.full(len(wanted), math.inf), False, self.search, self.P, wanted)
            except np.linalg.LinAlgError:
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
        gained[0] = rate if plant.dt is None else -math.expm1(-rate * plant.dt)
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


def _like_noise(part: Disturbed, lasting: float) -> Sensed:
    """White noise that does about as much as disturbances which keep their sign for this long."""
    plant, G = part.plant, part.G * part.sizes[PROCESS]
    sensors = [replace(sensor, R=np.diag(part.sizes[sensor.name] ** 2)) for sensor in plant.sensors]
    return replace(plant, W=G @ G.T * lasting / (plant.dt or 1.0), sensors=sensors)


def peak_gains(part: Disturbed, goals: Vector, rate: float, holdoff: float, search: Search) -> Iterator[Sensed]:
    """The plant with gains, best first: mostly Kalman gains for noise like the disturbances, the best improved."""
    whole, kept = search, 0.6 * min(search.remaining, 1e6)  # seconds for the proof
    search = replace(search, deadline=search.deadline - kept)
    plant = part.plant.with_sensors([with_holdoff(sensor, holdoff) for sensor in part.plant.sensors])
    part, sizes = replace(part, plant=plant), np.cumsum([sensor.C.size for sensor in plant.sensors])
    noisy = (_like_noise(part, plant.time * factor) for factor in (1.0, 0.1, 10.0, 0.003, 300.0))
    candidates = [
        np.concatenate([sensor.L.ravel() for sensor in own])
        for k, x in enumerate(noisy)
        if not (k and search.expired)
        for own in kalman_candidates(x, rate, whole, (0.75,))
    ]
    if len(plant.sensors) > 1:  # each sensor corrects only what it measures: no error passes from one to another
        inverses = (np.linalg.pinv(own.C) * (1 if own.free is None else own.free) for own in plant.sensors)
        direct = np.concatenate([L.ravel() for L in inverses])
        candidates += [0.5 * direct, 0.9 * direct]

    def with_gains(x: Vector) -> Sensed:
        gains = zip(plant.sensors, np.split(x, sizes[:-1]), strict=True)
        return plant.with_sensors([sensor.with_gain(L.reshape(sensor.C.T.shape)) for sensor, L in gains])

    def attained(x: Vector, effort: float) -> Vector:
        found = Responses(replace(part, plant=with_gains(x)), search, effort)
        slowest = min((-left / total[0] for total, left in found.cycles), default=math.inf)
        return found.peaks + 1e-300 if slowest > 1.15 * rate + 1e-3 / plant.time else np.full(len(goals), math.inf)

    peaks = np.array([attained(x, 0.1) for x in whole.in_time(candidates)])
    targets = np.where(np.isfinite(goals), goals, peaks.min(axis=0) * (3 if np.isfinite(goals).any() else 1))

    def cost(found: Vector) -> float:
        return float(
            np.nan_to_num(np.max(found / targets) + 0.1 * np.mean(found / targets), nan=math.inf, posinf=math.inf)
        )

    ranked = [candidates[k] for k in np.argsort([cost(own) for own in peaks]) if np.isfinite(peaks[k]).all()]
    if ranked and 0 < np.count_nonzero(ranked[0]) <= _POLISHED:
        best, own = ranked[0], np.flatnonzero(ranked[0])

        def moved(x: Vector) -> Vector:
            return best * (1 + np.bincount(own, x, len(best)))

        options = {
            "maxfev": 25 * len(own),
            "xatol": 0.02,
            "fatol": 0.005,
            "initial_simplex": 0.2 * np.eye(len(own) + 1, len(own)),
        }
        found = scipy.optimize.minimize(
            lambda x: 1e9 if search.expired else min(cost(attained(moved(x), 0.05)), 1e9),
            0.0 * own,
            method="Nelder-Mead",
            options=options,
        )
        ranked = (
            [moved(found.x), *ranked] if cost(attained(moved(found.x), 0.1)) < 0.97 * min(map(cost, peaks)) else ranked
        )
    yield from map(with_gains, ranked[:4])
