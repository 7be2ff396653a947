"""The error variances that timings attain: a search for the worst, and its confirmation. No true bound is lower."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from flint import arb

from ..numerics.discretisation import Discretisation
from ..numerics.linear import Matrix, spectral_radius, symmetric
from ..numerics.search import Search
from .arithmetic import FLOAT, Arithmetic, Unproven
from .precision import decide
from .refutation import TIE
from .sensing import Sensed, Sensor

Event = tuple[float, int]  # when, and which sensor
_DOUBLINGS = 24  # the schedule is repeated up to 2 to this power times
_MOST_EVENTS = 5000
_WORK = 12_000  # events that the search may follow, for a small plant
_FITS = 1e-12  # how far rounding may move a gap out of its interval


class Stretch(NamedTuple):
    """What some time, with its samples, does to the covariance: X ↦ H + A X (I + G X)⁻¹ Aᵀ."""

    A: Matrix
    G: Matrix | None
    H: Matrix

    def then(self, later: Stretch, arithmetic: Arithmetic) -> Stretch:
        if later.G is None:
            return Stretch(later.A @ self.A, self.G, later.H + later.A @ self.H @ later.A.T)
        M = arithmetic.inverse(self.H @ later.G + np.eye(len(self.A)))
        G = self.A.T @ later.G @ M @ self.A
        return Stretch(
            later.A @ M @ self.A, G if self.G is None else G + self.G, later.H + later.A @ M @ self.H @ later.A.T
        )

    def applied(self, X: Matrix) -> Matrix:
        """In floating point."""
        X = X if self.G is None else np.linalg.solve(X @ self.G + np.eye(len(X)), X)
        return self.H + self.A.dot(X).dot(self.A.T)


@dataclass(frozen=True)
class Schedule:
    """Each sensor's sampling times in (0, period], to be repeated for ever; or, unless it `repeats`, run once."""

    times: tuple[tuple[float, ...], ...]
    period: float
    repeats: bool = True

    def events(self, until: Sequence[float] | None = None) -> list[Event]:
        """One period's; or, for each sensor, all those before its entry of `until`."""
        if until is None:
            return sorted((time, i) for i, own in enumerate(self.times) for time in own)
        rounds = range(math.ceil(max(until) / self.period) + 1 if self.repeats else 1)
        later = ((time + k * self.period, i) for k in rounds for time, i in self.events())
        return [(time, i) for time, i in later if time < until[i] * (1 - _FITS)]


class Peak(NamedTuple):
    """The variance at `time`, when the schedule has settled and then `events` have arrived."""

    variance: float
    schedule: Schedule
    events: Sequence[Event]
    time: float


def _step(sensor: Sensor, gap: float) -> int:
    """Which of the sensor's gains follows the allowed gap that is nearest to this one."""
    if sensor.gains is None or len(sensor.gains) == 1:
        return 0
    allowed = min((min(max(gap, low), high) for low, high in _ranges(sensor)), key=lambda other: abs(other - gap))
    return sum(above < allowed for (above, _), _ in sensor.gains) - 1


class _Recursion:
    def __init__(self, plant: Sensed, arithmetic: Arithmetic) -> None:
        self.plant, self.arithmetic, self.identity = plant, arithmetic, arithmetic.lift(np.eye(len(plant.A)))
        self.zero, self._in_floats = self.identity * 0.0, Discretisation(plant.A, plant.W)
        self.flow, self._sample = functools.lru_cache(2000)(self._flowing), functools.cache(self._sampling)

    def _flowing(self, duration: float) -> Stretch:
        A, W, lift = self.plant.A, self.plant.W, self.arithmetic.lift
        exact = self.arithmetic is not FLOAT
        E, Q = self.arithmetic.flow_and_noise(lift(A), lift(W), duration) if exact else self._in_floats.at(duration)
        return Stretch(E, None, Q)

    def _sampling(self, i: int, step: int) -> Stretch:
        sensor, R = self.plant.sensors[i], self.arithmetic.lift(self.plant.sensors[i].R)
        if sensor.gains is None:
            return Stretch(self.identity, sensor.C.T @ self.arithmetic.inverse(R) @ sensor.C, self.zero)
        L = sensor.gains[step][1]
        return Stretch(self.arithmetic.minus_product(self.identity, L, sensor.C), None, L @ R @ L.T)

    def stretches(self, schedule: Schedule, events: Sequence[Event], end: float) -> list[Stretch]:
        """A flow, then a sample and a flow for each event."""
        last, now, found = [own[-1] - schedule.period if own else 0.0 for own in schedule.times], 0.0, []
        for time, i in events:
            step = _step(self.plant.sensors[i], time - last[i])
            found += [self._between(now, time), self._sample(i, step)]
            now = last[i] = time
        return [*found, self._between(now, end)]

    def _between(self, start: float, end: float) -> Stretch:
        return self.flow(float(f"{end - start:.13g}"))  # equal gaps then share their matrices

    def joined(self, stretches: Sequence[Stretch]) -> Stretch:
        half = len(stretches) // 2
        return (
            self.joined(stretches[:half]).then(self.joined(stretches[half:]), self.arithmetic) if half else stretches[0]
        )

    def settled(self, schedule: Schedule) -> Stretch:
        """From no error, until the covariance has settled or is huge. It only rises on the way."""
        if not schedule.repeats:
            return Stretch(self.identity, None, self.zero)
        total = self.joined(self.stretches(schedule, schedule.events(), schedule.period))
        for _ in range(_DOUBLINGS):
            twice = total.then(total, self.arithmetic)
            before, after = (self.arithmetic.middle(stretch.H).diagonal() for stretch in (total, twice))
            if not max(np.abs(self.arithmetic.middle(twice.A)).max(), after.max()) < 1e60:
                break
            if (total := twice) and (after <= before * (1 + 1e-9)).all():
                break
        return total


class Attained:
    """The largest variance found for each state, in `peaks`; and `covariance`, a typical large one."""

    def __init__(self, plant: Sensed, search: Search, effort: float = 1.0) -> None:
        self.plant, self._recursion, n = plant, _Recursion(plant, FLOAT), len(plant.A)
        self.peaks: list[Peak | None] = [None] * n
        self.variances, self.covariance = np.zeros(n), np.zeros((n, n))
        self._turning = float(np.abs(np.linalg.eigvals(plant.A).imag).max())
        work = effort * _WORK / (1 + (n / 25) ** 3)
        for count, schedule in enumerate(schedules(plant.sensors)):
            if count and (work < 0 or search.expired):
                break
            work -= sum(map(len, schedule.times)) * (1 + any(sensor.delay for sensor in plant.sensors)) + 40
            self.follow(schedule)

    def follow(self, schedule: Schedule) -> None:
        recursion, delays = self._recursion, [sensor.delay for sensor in self.plant.sensors]
        start, views = recursion.settled(schedule).H, [(schedule.events(), schedule.period)]
        for time in sorted({schedule.period + delay for delay in delays if delay and schedule.repeats}):
            views.append((schedule.events([time - delay for delay in delays]), time))
        for events, end in views:
            state, times = start, [0.0, *(time for time, _ in events), end]
            for k, stretch in enumerate(recursion.stretches(schedule, events, end)):
                if k % 2 == 0 and (turn := (span := times[k // 2 + 1] - times[k // 2]) * self._turning) > 0.3:
                    inner, count = state, min(40, math.ceil(turn / 0.3))
                    for j in range(1, count):  # an oscillating state can peak between two samples
                        inner = recursion.flow(span / count).applied(inner)
                        self._note(inner, schedule, events, k // 2, times[k // 2] + j * span / count)
                state = stretch.applied(state)
                self._note(state, schedule, events, (k + 1) // 2, times[k // 2 + 1])

    def _note(self, X: Matrix, schedule: Schedule, events: Sequence[Event], count: int, time: float) -> None:
        if (higher := X.diagonal() > self.variances).any() and np.isfinite(X).all():
            self.variances = np.maximum(self.variances, X.diagonal())
            if (X.diagonal() >= 0.7 * self.variances).mean() >= 0.5:
                self.covariance = symmetric(X)
            for j in np.flatnonzero(higher):
                self.peaks[j] = Peak(float(X[j, j]), schedule, events[:count], time)

    def surely_above(self, state: int, std: float, deadline: float) -> bool:
        """Whether the worst timing found for a state takes its standard deviation above `std`."""
        if (peak := self.peaks[state]) is None or not (peak.variance > std**2 and is_literal(self.plant)):
            return False

        def check(arithmetic: Arithmetic) -> None:
            recursion = _Recursion(self.plant, arithmetic)
            rest = recursion.joined(recursion.stretches(peak.schedule, peak.events, peak.time))
            variance = recursion.settled(peak.schedule).then(rest, arithmetic).H[state : state + 1, state : state + 1]
            if not arithmetic.positive(variance - arithmetic.lift(arb(std) ** 2 * (1 + 1000 * TIE))):
                raise Unproven("the variance is not shown to be above the goal")

        try:
            decide(check, deadline)
        except Unproven:
            return False
        return True


def growth(plant: Sensed, schedule: Schedule, arithmetic: Arithmetic) -> Matrix:
    """What one period does to the error under fixed gains."""
    recursion = _Recursion(plant.noiseless(), arithmetic)
    return recursion.joined(recursion.stretches(schedule, schedule.events(), schedule.period)).A


def slowest_schedule(plant: Sensed, search: Search, effort: float = 1.0) -> tuple[float, Schedule | None]:
    """The decay rate of fixed gains on the slowest schedule found."""
    found: tuple[float, Schedule | None] = math.inf, None
    recursion, work = _Recursion(plant.noiseless(), FLOAT), effort * _WORK / (1 + (len(plant.A) / 25) ** 3)
    for schedule in schedules(plant.sensors):
        radius = spectral_radius(recursion.joined(recursion.stretches(schedule, schedule.events(), schedule.period)).A)
        if (rate := -math.log(min(max(radius, 1e-300), 1e300)) / schedule.period) < found[0]:
            found = rate, schedule if schedule.repeats else None
        if (work := work - sum(map(len, schedule.times)) - 20) < 0 or search.expired:
            break
    return found


def covariances_before_samples(plant: Sensed, position: float) -> list[Matrix]:
    """For each sensor, the mean covariance that its samples meet, when gaps are this far along their intervals."""
    spans = ((sensor, sensor.shortest, sensor.gaps[-1][1]) for sensor in plant.sensors)
    sensors = [replace(sensor, gaps=[(low, low + position * (high - low))]) for sensor, low, high in spans]
    recursion, schedule = _Recursion(plant, FLOAT), next(schedules(sensors))
    state, events, met = recursion.settled(schedule).H, schedule.events(), [list[Matrix]() for _ in sensors]
    for k, stretch in enumerate(recursion.stretches(schedule, events, schedule.period)):
        if k % 2:
            met[events[k // 2][1]].append(state)
        state = stretch.applied(state)
    return [np.mean(own if schedule.repeats else own[len(own) // 2 :], axis=0) for own in met]


def _ranges(sensor: Sensor) -> list[tuple[float, float]]:
    """Gaps after which the sample is surely used, and not so short that a schedule has no end of events."""
    least = max(sensor.holdoff * (1 + 1e-9), sensor.gaps[0][1] / 50 if sensor.gaps[0][0] == 0 else 0.0)
    thinned = sensor.gaps[-1][1] * (math.floor(sensor.holdoff / sensor.gaps[-1][1]) + 1)
    return [(max(low, least), high) for low, high in sensor.gaps if high >= least] or [(thinned, thinned)]


def is_literal(plant: Sensed) -> bool:
    """Whether schedules list all samples. Where a holdoff outlasts every gap they list only those used."""
    return all(_ranges(sensor)[-1][1] <= sensor.gaps[-1][1] for sensor in plant.sensors)


def _filling(sensor: Sensor, period: float, density: float, rng: np.random.Generator | None) -> list[float] | None:
    """Gaps that add up to the period: few or, by `density`, many; the longest last, unless they are shuffled."""
    for low, high in _ranges(sensor)[:: 1 if density else -1]:
        fewest, most = math.ceil(period / high * (1 - _FITS)), math.floor(period / low * (1 + _FITS))
        if fewest <= most and fewest <= _MOST_EVENTS:
            count = fewest + round(density * (min(most, max(fewest, _MOST_EVENTS // 10)) - fewest))
            extra = np.clip(period - count * low - (high - low) * np.arange(count), 0, high - low)[::-1]
            return (low + (extra if rng is None else rng.permutation(extra))).tolist()
    return None


def schedules(sensors: Sequence[Sensor]) -> Iterator[Schedule]:
    """First all gaps at their longest and ending together; then bursts, other gaps and phases, at random."""
    rng, slowest, made = np.random.default_rng(0), max(sensors, key=lambda sensor: sensor.longest), set[Schedule]()
    for attempt in range(150):
        leader = slowest if attempt < 6 or rng.random() < 0.7 else sensors[int(rng.integers(len(sensors)))]
        (low, _), (_, high) = _ranges(leader)[0], _ranges(leader)[-1]
        free = rng.uniform(*_ranges(leader)[rng.integers(len(_ranges(leader)))])
        shorts, longs = (int(2 ** rng.uniform(0, top)) for top in (4, 2))
        patterns = [
            [high],
            [low, high],
            [low],
            [low] * 8 + [high],
            [low] * shorts + [high] * longs,
            [free],
            [free, high],
        ]
        pattern = patterns[attempt] if attempt < 4 else patterns[rng.integers(4, 7) if attempt % 4 else 0]
        densities = rng.choice([0, 0, 0.1, 0.5, 1], len(sensors)) * (attempt >= 4)
        for rounds in range(1, 41):
            period, shuffled = rounds * sum(pattern), rng if attempt % 3 == 2 else None
            gaps = [
                pattern * rounds if s is leader else _filling(s, period, x, shuffled)
                for s, x in zip(sensors, densities, strict=True)
            ]
            if None not in gaps:
                shifts = rng.random(len(sensors)) * (attempt >= 4 and rng.random() < 0.5)
                times = (
                    period - np.cumsum([x * own[0], *own[:0:-1]])
                    for own, x in zip(filter(None, gaps), shifts, strict=True)
                )
                if (schedule := Schedule(tuple(tuple(own[::-1].tolist()) for own in times), period)) not in made:
                    made.add(schedule)
                    yield schedule
                break
        else:
            yield from [_all_longest(sensors)] if attempt == 0 else ()


def _all_longest(sensors: Sequence[Sensor]) -> Schedule:
    """For sensors whose gaps fit no common period."""
    longest = [_ranges(sensor)[-1][1] for sensor in sensors]
    end = _MOST_EVENTS / sum(1 / gap for gap in longest)
    times = (itertools.takewhile(lambda t: t > 0, (end - k * gap for k in itertools.count())) for gap in longest)
    return Schedule(tuple(tuple(sorted(own)) for own in times), end, repeats=False)
