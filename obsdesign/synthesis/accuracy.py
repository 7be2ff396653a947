"""Which gains and certificates are tried for the accuracy of one part of a plant, and when to stop."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..kernel.arithmetic.base import Unproven
from ..kernel.arithmetic.precision import decide
from ..kernel.clocks import ANY_SIZE
from ..kernel.views import View
from ..model import accuracy
from ..model.bounds import Bound
from ..model.sampled import SampledSystem, Sensor
from ..numerics.floats import FLOAT, float_map
from ..numerics.linear import Matrix, Vector, rounded
from ..numerics.scaling import row_sizes
from ..numerics.search import Aim, GiveUp, Search
from ..search.attained import Attained, covariances_before_samples
from ..search.gap_maps import gap_maps
from ..search.slowest import slowest_schedule
from ..search.usual import invertible_noise
from . import one_sensor, timers
from .one_sensor import PROGRAM_STATES, kalman_gain
from .problem import FASTEST, Piece
from .regularising import with_regularised_noise
from .routes import find_certificate, find_gain
from .tuning import tuned

_TIMER_HOLDOFF = 0.15  # timers lose more to very short gaps than to a longest gap that grows by this share
_HOLDOFF = 0.01  # of the longest gap: where gaps may be 0, samples that follow one another sooner are ignored
_CLOSE_ENOUGH = 1.03  # proven over attained standard deviation, at which no finer timers are tried
_STALLED = 0.985  # finer timers that gain less than this end the refinement
_QUICK = 350  # unknowns, up to which finer timers for the overshoot are worth their time
_CHEAP, _COSTLY, _MOST_UNKNOWNS = 700, 1100, 6500  # the work of an iteration grows with the cube of these
# The ratios that are accepted rather than solve a costly program, and one three times that size.
_TOLERABLE_KALMAN, _TOLERABLE_FIXED, _TOLERABLE_LARGE = 1.05, 1.12, 1.25
_REACHES, _TUNED_STATES = (0.25, 0.12), 8  # the steps by which gains are tuned, and up to what size
# The noise that a certificate adds to each state within a gap, over that state's variance. It builds up over the
# observer's memory, so for a slow observer it is a share of what the error shrinks within a gap.
_EXTRA_NOISE, _EXTRA_SHARE = 1e-7, 1e-3
_EFFORT = 0.3


def holdoff_share(parts: Sequence[SampledSystem]) -> float:
    """One for all parts, since a sample is used or ignored as a whole."""
    return _TIMER_HOLDOFF if any(len(part.sensors) > 1 for part in parts) else _HOLDOFF


def with_holdoff(sensor: Sensor, share: float = _HOLDOFF) -> Sensor:
    short = sensor.gaps[0][0] == 0 and not sensor.holdoff
    return replace(sensor, holdoff=rounded(share * sensor.gaps[0][1], 2, up=False)) if short else sensor


def with_plain_noise(plant: SampledSystem, measurement: float = 0.1) -> SampledSystem:
    """For a spec without noise: of one size on every balanced state."""
    scales = plant.scales
    sensors = [replace(sensor, R=measurement * np.diag(row_sizes(sensor.C * scales) ** 2)) for sensor in plant.sensors]
    return replace(plant, W=np.diag(scales**2) * plant.per_gap, sensors=sensors)


def _regularised(plant: SampledSystem, search: Search) -> tuple[SampledSystem, Attained]:
    """The plant with some noise on every state, and the variances that it attains."""
    found = Attained(plant, search, _EFFORT)
    regular = with_regularised_noise(plant, found.covariance, search)
    return regular, found if regular is plant else Attained(regular, search, _EFFORT)


def _after_sample(plant: SampledSystem, found: Attained) -> Matrix:
    """A guess at the covariance after a sample of the only sensor."""
    (sensor,), X = plant.sensors, found.covariance
    L = kalman_gain(X, sensor.C, sensor.R) if sensor.gains is None else sensor.gains[-1][1]
    kept = np.eye(len(X)) - L @ sensor.C
    after = kept @ X @ kept.T + L @ sensor.R @ L.T
    return after + 1e-9 * np.diag(after.diagonal()) + 1e-14 * np.diag(X.diagonal())


def _weighed(goals: Vector, attained: Vector) -> tuple[Vector, Vector]:
    """Targets and weights that favour the states with a goal."""
    wanted = np.isfinite(goals)
    return np.where(wanted, goals, attained), wanted.astype(float)


def kalman_candidates(
    plant: SampledSystem, rate: float, search: Search, positions: Sequence[float] = (1.0, 0.75, 0.4)
) -> list[Sequence[Sensor]]:
    """The Kalman filter's gains, averaged over timings this far along the intervals, and hastened for a rate."""
    plant = plant.with_sensors([replace(own, R=invertible_noise(plant, own), gains=None) for own in plant.sensors])
    regular, candidates = _regularised(plant, search)[0], list[Sequence[Sensor]]()
    special = any(sensor.lossy or sensor.free is not None for sensor in plant.sensors)
    for shift in search.in_time(
        [0.0, 1.1 * rate, 1.5 * rate, 2.5 * rate] if rate else [0.0, *[0.05 / plant.time] * special]
    ):
        hastened = _regularised(replace(regular, shift=shift), search)[0] if shift else regular
        for position in positions:
            before = covariances_before_samples(hastened, position)
            gains = (kalman_gain(X, own.C, own.R, own.free) for X, own in zip(before, plant.sensors, strict=True))
            candidates.append([sensor.with_gain(L) for sensor, L in zip(plant.sensors, gains, strict=True)])
        if special and (better := tuned(hastened.with_sensors(candidates[-1]), before[0].diagonal(), search)):
            candidates.append(better.sensors)
    return candidates


def fixed_gains(
    plant: SampledSystem, goals: Vector, rate: float, holdoff: float, search: Search
) -> Iterator[SampledSystem]:
    """The plant with gains, best first."""
    plant = plant.with_sensors([with_holdoff(sensor, holdoff) for sensor in plant.sensors])
    (regular, best), (first, *others) = _regularised(plant, search), plant.sensors
    targets = np.minimum(goals, 1.3 * best.variances) if np.isfinite(goals).any() else best.variances
    candidates: list[Sequence[Sensor]] = [
        [sensor.with_gain(other.L) for sensor, other in zip(plant.sensors, own, strict=True)]
        for own in kalman_candidates(plant, rate, search)
    ]
    candidates.append([own.with_gain(kalman_gain(best.covariance, own.C, own.R, own.free)) for own in plant.sensors])
    convex = not others and first.free is None and len(plant.A) <= PROGRAM_STATES
    if (
        convex
        and first.shortest == first.longest
        and slowest_schedule(plant.with_sensors(candidates[0]), search)[0] > rate
    ):
        yield plant.with_sensors(candidates[0])  # the steady-state Kalman filter
    if convex:
        sensors = [replace(candidates[-1][0], lossy=None)]
        program = one_sensor.Program(regular.with_sensors(sensors), _after_sample(regular, best), search, 1.05 * rate)
        if found := program.least_variances(targets, np.ones(len(targets)), gain=True):
            candidates.append([first.with_gain(found.L)])
            yield from () if first.lossy else [plant.with_sensors(candidates.pop())]

    def cost(sensors: Sequence[Sensor]) -> float:
        trial = regular.with_sensors(sensors)
        if rate and not slowest_schedule(trial, search, _EFFORT / 2)[0] > 1.05 * rate:
            return math.inf
        return float(np.max(Attained(trial, search, _EFFORT / 2).variances / targets))

    costs = [cost(sensors) for sensors in search.in_time(candidates)]
    yield from (
        plant.with_sensors(candidates[k]) for k in np.argsort(costs)[: 5 if first.lossy else 3] if costs[k] < 1e12
    )
    if not others and first.free is not None:
        pieces = [
            Piece(float_map(plant.generator(FLOAT), low, high, dt=plant.dt), first.C)
            for low, high, _ in first.pieces_of(first.used_gaps)
        ]
        points = itertools.islice(find_gain(pieces, plant.scales, Aim(rate), search, free=first.free), 2)
        yield from (plant.with_sensors([first.with_gain(point.L)]) for point in points)


class Bounds:
    """Certificates for the variances of a part, and the least that they prove together. `goals` are variances too.

    `wanted` marks the states that matter, where not all do.
    """

    def __init__(
        self,
        plant: SampledSystem,
        goals: Vector,
        polish: bool,
        search: Search,
        P: Matrix | None = None,
        wanted: Vector | None = None,
    ) -> None:
        self.plant, self.goals, self.polish, self.search = plant, goals, polish, search
        self.weights = np.ones(len(goals)) if wanted is None else wanted.astype(float)
        self.found: list[Bound] = []
        self.program: timers.Program | None = None
        self.attained = np.full(len(goals), math.inf)
        self.variances = np.full(len(goals), math.inf)
        if len(plant.sensors) == 1:
            self._for_one_sensor(P)
        else:
            self._for_several()

    @property
    def met(self) -> bool:
        return bool(self.found) and bool((self.variances <= self.goals).all())

    def with_better_gains(self) -> Bounds:
        """Where fixed gains are much better than their bound, gains that suit the certificate prove more."""
        best, targets = self, np.minimum(self.goals, self.attained)

        def ratio(bounds: Bounds) -> float:
            return math.sqrt(np.max(bounds.variances / (self.attained if self.met and bounds.met else targets)))

        tunable = len(self.goals) <= _TUNED_STATES and all(sensor.free is None for sensor in self.plant.sensors)
        for reach in _REACHES if self.polish and self.found and tunable else ():
            if best.program is None or (best.met and ratio(best) < _TOLERABLE_FIXED) or self.search.expired:
                break
            if (plant := best.program.better_gains(reach)) is not None:
                other = Bounds(plant, self.goals, self.polish, self.search)
                best = min(best, other, key=lambda bounds: (not bounds.met, ratio(bounds)))
        return best

    def _offer(self, bound: Bound) -> None:
        try:
            variances = decide(
                lambda arithmetic: accuracy.variances(self.plant, bound, arithmetic), self.search.proof_deadline
            )[0]
        except Unproven:
            return
        if (variances < self.variances).any():
            # The earlier ones are dropped unless a goal needs them, or they are clearly better on some state.
            needed = (variances > np.minimum(1.03 * self.variances, np.maximum(self.goals, self.variances))).any()
            self.found = [*self.found, bound] if needed else [bound]
            self.variances = np.minimum(self.variances, variances) if needed else variances

    def _aims(self, attained: Vector) -> Iterator[tuple[Vector, Vector]]:
        """All states alike, and then the goals if that has missed them."""
        if self.polish or not np.isfinite(self.goals).any():
            yield attained, self.weights
        if np.isfinite(self.goals).any() and not self.met:
            yield _weighed(self.goals, attained)

    def _for_one_sensor(self, contracting: Matrix | None) -> None:
        (sensor,), n = self.plant.sensors, len(self.plant.A)
        # The Kalman filter is no worse than if it ignored samples that follow one another closely.
        sensor = with_holdoff(sensor) if self.plant.is_kalman else sensor
        plant, found = _regularised(self.plant.with_sensors([sensor]), self.search)
        after = _after_sample(plant, found)
        # A little noise on every state keeps one that has died out from needing very short cells.
        shrinking = one_sensor.Program(plant, after, self.search).contraction * plant.time
        share = min(_EXTRA_NOISE, _EXTRA_SHARE * shrinking) if shrinking > 0 else _EXTRA_NOISE
        extra = (plant.W - self.plant.W).diagonal() + share * after.diagonal() * plant.per_gap
        program = one_sensor.Program(replace(plant, W=self.plant.W + np.diag(extra)), after, self.search)
        keys = {
            "states": plant.states,
            "extra_noise": extra,
            "holdoff": sensor.holdoff if plant.is_kalman and sensor.holdoff else None,
        }
        for targets, weights in self._aims(found.variances) if n <= PROGRAM_STATES else ():
            if solution := program.least_variances(targets, weights):
                self._offer(Bound(**program.keys(solution.P), **keys))
        if not self.found and not program.window and (P := program.repaired(contracting)) is not None:
            self._offer(Bound(P=P, **keys))

    def _for_several(self) -> None:
        plant, found = _regularised(self.plant, self.search)
        program, previous, stalls = timers.Program(plant, found.covariance, self.search), math.inf, 0
        program.plant, self.program, self.attained = self.plant, program, found.variances
        for layout, size in _affordable(program):
            ratio = math.sqrt(np.max(self.variances / found.variances))
            tolerable = _TOLERABLE_KALMAN if self.plant.is_kalman else _TOLERABLE_FIXED
            if self.met and size > _COSTLY and ratio < (_TOLERABLE_LARGE if size > 3 * _COSTLY else tolerable):
                break
            self.search.report(f"timer certificate with {size} unknowns")
            for targets, weights in self._aims(found.variances):
                if solution := program.least_variances(layout, targets, weights):
                    self._offer(Bound.of_terms(self.plant.states, self.plant.sensors, solution, None))
            ratio = math.sqrt(
                np.max(self.variances / (found.variances if self.met else _weighed(self.goals, self.variances)[0]))
            )
            stalls, previous = stalls + (math.inf > ratio > _STALLED * previous), ratio
            if (
                self.search.expired
                or stalls > (not self.met)
                or (self.met and (ratio < _CLOSE_ENOUGH or not self.polish))
            ):
                break


def _affordable(program: timers.Program) -> list[tuple[timers.Layout, int]]:
    """Layouts with their sizes. The coarsest is skipped where the next is cheap."""
    sized = [(layout, size) for layout in program.layouts() if (size := program.size(layout)) <= _MOST_UNKNOWNS]
    if not sized:
        plant, fix = program.plant, "Use fewer sensors or states" if program.plant.is_kalman else "Try `method: kalman`"
        raise GiveUp(
            f"{len(plant.A)} coupled states with {len(plant.sensors)} sensors are too many for a certificate. {fix}"
        )
    return sized[1:] if len(sized) > 1 and sized[1][1] <= _CHEAP else sized


def decay_bound(plant: SampledSystem, aim: Aim, search: Search) -> Bound | None:
    """A certificate that fixed gains make the error decay: at a good rate, and at least at the aim's."""
    if len(plant.sensors) == 1 and (bound := _decay_under_losses(plant, aim, search)):
        return bound
    if len(plant.sensors) == 1:
        maps, goal = gap_maps(plant, plant.sensors[0].used_gaps), Aim(aim.rate, fastest=aim.polish)
        for point in itertools.islice(find_certificate(maps, plant.scales, goal, search), 6):
            bound = Bound(
                states=plant.states, P=point.P, decay_rate=max(rounded(0.97 * point.rate, 4, up=False), aim.rate, 0.0)
            )
            if point.rate > aim.rate and _proves_decay(plant, bound, search):
                return bound
        return None
    slowest = slowest_schedule(plant, search, _EFFORT)[0]
    rates = [max(rounded(share * min(slowest, 5 / plant.time), 3, up=False), aim.rate) for share in (0.7, 0.3, 0.05)]
    program = _decay_program(plant, search)
    for layout, _ in _affordable(program)[:4] if slowest > aim.rate else ():
        for rate in search.in_time(dict.fromkeys(rates if aim.polish else rates[-1:])):
            search.report(f"timer certificate for a rate of {rate:.4g}")
            if (found := program.decaying(layout, rate)) and _proves_decay(
                plant, bound := Bound.of_terms(plant.states, plant.sensors, found, rate), search
            ):
                return bound
    return None


def _decay_program(plant: SampledSystem, search: Search) -> timers.Program:
    frame = _regularised(plant if plant.W.any() else with_plain_noise(plant), search)[1].covariance
    return timers.Program(plant.noiseless(), frame, search)


def least_timer_overshoot(plant: SampledSystem, rate: float, view: View, search: Search) -> Bound | None:
    """For several sensors. Even the coarsest timers gain much, so those are tried unless their program is costly."""
    program = _decay_program(plant, search)
    coarsest, finer = itertools.islice(program.layouts(), 2)
    layouts = [finer] if program.size(finer) <= _QUICK and program.has_few_corners(finer) else []
    layouts += [coarsest] if program.size(coarsest) <= _COSTLY else []
    for layout in layouts:
        if found := program.least_overshoot(layout, rate, *view.sides(len(plant.A))):
            return Bound.of_terms(plant.states, plant.sensors, found, rate)
    return None


def _decay_under_losses(plant: SampledSystem, aim: Aim, search: Search) -> Bound | None:
    """A bound on the covariance of the error times exp(rate · t), under any noise, proves that rate."""
    if not plant.sensors[0].window(ANY_SIZE) or not (slowest := slowest_schedule(plant, search, _EFFORT)[0]) > aim.rate:
        return None
    slowest, noisy = min(slowest, FASTEST / plant.time), with_plain_noise(plant)
    shares = (0.9, 0.7, 0.4, 0.1, 0.01) if aim.polish else (0.01,)
    for rate in search.in_time(dict.fromkeys(max(rounded(x * slowest, 3, up=False), aim.rate) for x in shares)):
        search.report(f"graph of recent losses for a rate of {rate:.4g}")
        found = Attained(replace(noisy, shift=rate), search, _EFFORT / 2)
        if not (program := one_sensor.Program(noisy, _after_sample(noisy, found), search, rate)).window:
            return None
        if solution := program.least_variances(found.variances, np.ones(len(plant.A))):
            bound = Bound(states=plant.states, decay_rate=rate, **program.keys(solution.P))
            if _proves_decay(plant, bound, search):
                return bound
    return None


def _proves_decay(plant: SampledSystem, bound: Bound, search: Search) -> bool:
    try:
        return decide(lambda arithmetic: accuracy.overshoot(plant, bound, arithmetic), search.proof_deadline)[0] < 1e100
    except Unproven:
        return False
