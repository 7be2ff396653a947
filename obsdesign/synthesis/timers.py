"""Proposes timer certificates: the kernel's conditions for a clock-dependent storage, as one semidefinite program."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..kernel.storages.clock_dependent import corners
from ..kernel.storages.conditions import Decay, Dynamics, Information, Transition, Variance, split_by_own_slack
from ..kernel.storages.forms import ClockDependent, ClockTerm
from ..kernel.time_bases import nearest_step
from ..model.sampled import SampledSystem, Sensor
from ..numerics.floats import FLOAT
from ..numerics.linear import Matrix, Vector, block_diagonal, norm, symmetric
from ..numerics.lmi import Affine, Solution, Unknowns, at_least, maximise, minimise, spectral_bound
from ..numerics.search import Search

Layout = Sequence[tuple[int, int]]  # for each sensor, the number of pieces and their degree
_TOLERANCE = 2e-3  # of the optimum; stopping short of it leaves the judge a margin
_LARGE = 1000  # unknowns; for such programs the last percent is not worth its time
_CORNERS = 500  # beyond these, the least important sensors get a floor
_STRICT, _WIDEST = 1e-6, 1e4  # a margin for the judge, and a limit on Y, beside a view of unit size
_NEAR = 0.25  # a knot within this share of a piece from a required one makes way for it


def _knots(sensor: Sensor, pieces: int, turning: float) -> list[float]:
    """Closer together at first, where fresh information fades fastest, unless the plant turns all the while."""
    low, high = sensor.used_gaps[0][0], sensor.used_gaps[-1][1]
    needed = {0.0, high, sensor.oldest} | ({low} if sensor.gains is not None or low > 0.3 * high else set())
    free = high * np.linspace(0, 1, pieces + 1) ** (1.3 if turning * high > 2 else 2)
    spare = zip(free[1:-1], np.diff(free), strict=False)
    knots = needed | {float(knot) for knot, step in spare if min(abs(knot - x) for x in needed) > _NEAR * step}
    return sorted({nearest_step(knot, sensor.dt) for knot in knots})


def _effect(jump: Any) -> Matrix:
    """What a sample changes, in coordinates where the covariance is about the identity."""
    return jump.added if isinstance(jump, Information) else jump.T - np.eye(*jump.T.shape)


class Program:
    """Works in coordinates where `covariance` is the identity, and with the oldest age as the unit of time."""

    def __init__(self, plant: SampledSystem, covariance: Matrix, search: Search) -> None:
        self.plant, self.search, self.n = plant, search, len(plant.A)
        self.back = np.linalg.cholesky(covariance)
        self.T = np.linalg.inv(self.back)
        dynamics = self._dynamics(0.0)
        self.turning = float(np.abs(plant.poles.imag).max())
        sizes = [norm(_effect(jump)) for jump in dynamics.jumps]
        speed = norm(dynamics.A) + norm(dynamics.G) ** 2
        # How far each sensor's term must bend: the share of its samples, times the motion between two of them.
        self.bending = np.array(
            [min(x, 1) * (min(x, 3) + speed * s.oldest / plant.time) for x, s in zip(sizes, plant.sensors, strict=True)]
        )

    def _dynamics(self, rate: float) -> Dynamics:
        """For a bound on the variances, or for this rate if the plant has no noise."""
        claim = Decay(rate) if rate else Variance()
        dynamics = Dynamics.of(self.plant.error_system(FLOAT), claim)
        T, back, time = self.T, self.back, self.plant.time

        def moved(jump: Any) -> Information | Transition:
            if isinstance(jump, Information):
                return Information(back.T @ jump.added @ back)
            return Transition(T @ jump.T @ block_diagonal(back, np.eye(jump.T.shape[1] - self.n)))

        A, G = T @ dynamics.A @ back * time, T @ dynamics.G * math.sqrt(time)
        return replace(dynamics, A=A, G=G, jumps=[*map(moved, dynamics.jumps)], time_unit=time)

    def layouts(self) -> Iterator[Layout]:
        """Ever finer, where it matters most."""
        shares = np.maximum(np.sqrt(self.bending / (self.bending.max() or 1.0)), 0.23)
        for size in (3, 7, 12, 21, 36, 60):
            counts = np.maximum(1, np.round(size * shares)).astype(int).tolist()
            layout = [(math.ceil(count / 3), min(count, 3) if count != 4 else 2) for count in counts]
            yield layout if self.plant.dt is None else [(count, 1) for count in counts]

    def size(self, layout: Layout) -> int:
        """The number of unknowns. They are only counted, as building one matrix of them takes memory like n⁴."""
        sizes: list[int] = []
        self._timers(layout, self._dynamics(0.0), sizes.append)
        return sum(size * (size + 1) // 2 for size in sizes)

    def has_few_corners(self, layout: Layout) -> bool:
        """Whether every sum of the timers' coefficients can be bounded by itself, which is tighter than floors are."""
        timers = self._timers(layout, self._dynamics(0.0), lambda _: None)
        return math.prod(len(timer.Y) for timer in timers) <= _CORNERS

    def _unknowns(self, layout: Layout, dynamics: Dynamics, unknowns: Unknowns) -> list[ClockTerm[Any]]:
        return self._timers(layout, dynamics, unknowns.symmetric)

    def _timers(self, layout: Layout, dynamics: Dynamics, unknown: Callable[[int], Any]) -> list[ClockTerm[Any]]:
        """`unknown` is called for each symmetric matrix that is sought, with its size."""
        sensors, timers = self.plant.sensors, list[ClockTerm[Any]]()
        for sensor, (pieces, degree) in zip(sensors, layout, strict=True):
            knots = _knots(sensor, pieces, self.turning)
            Y = [unknown(self.n) for _ in range(degree * (len(knots) - 1))]
            # A constant can move from one term to another, so all but the first end at 0.
            Y.append(np.zeros((self.n, self.n)) if timers else unknown(self.n))
            others = (pair for pair in zip(sensors, dynamics.jumps, strict=True) if pair[0] is not sensor)
            jumps = {other.name: unknown(jump.T.shape[1]) for other, jump in others if isinstance(jump, Transition)}
            # With many sensors the first gets a share too, which keeps all the others out of its inequalities.
            timers.append(
                ClockTerm(knots, Y, unknown(sum(dynamics.G.shape)) if timers or len(sensors) > 3 else None, jumps)
            )
        count = 1
        for k in np.argsort(-self.bending):
            if (count := count * len(timers[k].Y)) > _CORNERS and count > len(timers[k].Y):
                timers[k] = replace(timers[k], floor=unknown(self.n))
        return timers

    def _inequalities(self, timers: list[ClockTerm[Any]], rate: float) -> list[Any]:
        stated = split_by_own_slack(self._dynamics(rate), ClockDependent(timers), FLOAT)
        return [M for _, M in self.search.in_time(stated)]

    def _in_user_units(self, timers: list[ClockTerm[Any]]) -> list[ClockTerm[Any]]:
        def moved(X: Matrix, flowing: bool) -> Matrix:
            root = math.sqrt(self.plant.time) if flowing else 1.0
            T = block_diagonal(self.T / root, np.eye(len(X) - self.n))
            return symmetric(T.T @ X @ T)

        return [_mapped(timer, moved) for timer in [replace(timers[0], flow=None), *timers[1:]]]

    def least_variances(self, layout: Layout, targets: Vector, weights: Vector) -> list[ClockTerm[Any]] | None:
        """Minimises the largest variance over its target, among the states of some weight, and then the others.

        A state's variance is at most its target over t where Y ⪰ t g gᵀ; that is asked at the corners that need it.
        """
        timers = self._unknowns(layout, self._dynamics(0.0), unknowns := Unknowns())
        solution = self._optimum(timers, self._inequalities(timers, 0.0), unknowns, targets, weights)
        if solution is None:
            return None
        self._latest = layout, _values(timers, solution), targets, weights
        return self._in_user_units(self._latest[1])

    def better_gains(self, reach: float) -> SampledSystem | None:
        """The gains that the latest program would prefer, to first order, within `reach` of each gain's own size."""
        (layout, latest, targets, weights), plant = self._latest, self.plant
        timers = self._unknowns(layout, self._dynamics(0.0), unknowns := Unknowns())
        stated, bounds, moves = self._inequalities(timers, 0.0), [], []
        for k, sensor in enumerate(plant.sensors):
            unit = np.linalg.inv(np.linalg.cholesky((C := sensor.C @ self.back) @ C.T + sensor.R))
            size = reach * norm(self.T @ sensor.L @ np.linalg.inv(unit))
            moves.append((self.back * size) @ (step := unknowns.matrix(*sensor.L.shape)) @ unit)
            bounds.append(spectral_bound(step, 1.0))
            ((first, directions),) = moves[-1].terms.items()
            # The inequalities are quadratic in a gain, so central differences give their slopes exactly.
            ends = [
                [self._with_gain(k, sensor.L + sign * D)._inequalities(latest, 0.0) for sign in (1, -1)]
                for D in directions
            ]
            for i, slopes in enumerate(
                zip(*([(a - b) / 2 for a, b in zip(*pair, strict=True)] for pair in ends), strict=True)
            ):
                stated[i] = (
                    stated[i] + Affine(0 * slopes[0], {first: np.array(slopes)}) if np.any(slopes) else stated[i]
                )
        if (solution := self._optimum(timers, stated + bounds, unknowns, targets, weights)) is None:
            return None
        return plant.with_sensors(
            [s.with_gain(s.L + solution[move]) for s, move in zip(plant.sensors, moves, strict=True)]
        )

    def _with_gain(self, k: int, L: Matrix) -> Program:
        other, sensors = copy.copy(self), list(self.plant.sensors)
        sensors[k] = sensors[k].with_gain(L)
        other.plant = self.plant.with_sensors(sensors)
        return other

    def _optimum(
        self, timers: list[ClockTerm[Any]], fixed: list[Any], unknowns: Unknowns, targets: Vector, weights: Vector
    ) -> Solution | None:
        rows = self.back / np.sqrt(targets)[:, None]
        points = [timer.Y if timer.floor is None else [timer.floor] for timer in timers]
        shape, t, least = [len(own) for own in points], [unknowns.number() for _ in rows], unknowns.number()
        # The other states count a little, up to their targets.
        fixed += [
            M
            for own, weight in zip(t, weights, strict=True)
            for M in (own - least * max(weight, 0.01), least + 1 - own)
        ]
        goal = least + sum(t) * (0.1 / self.n)
        oldest = tuple(count - 1 for count in shape)
        # A plant that turns within a gap can peak at any age. For a small one it is cheap to watch them all.
        cheap = sum(shape) * self.n**3 < 3000
        turns = [k for k, sensor in enumerate(self.plant.sensors) if cheap or self.turning * sensor.oldest > 0.7]
        first = {oldest, *((*oldest[:k], i, *oldest[k + 1 :]) for k in turns for i in range(shape[k]))}
        watched, best, lowest = {(j, corner) for j in range(self.n) for corner in first}, None, math.inf
        tolerance = _TOLERANCE * max(1.0, 3 * unknowns.count / _LARGE)
        for _ in range(4):
            at = {corner: sum(own[i] for own, i in zip(points, corner, strict=True)) for _, corner in watched}
            more = [at[corner] - t[j] * np.outer(rows[j], rows[j]) for j, corner in sorted(watched)]
            if not (solution := maximise(goal, fixed + more, unknowns, self.search, short_by=tolerance)):
                break
            values, vectors = np.linalg.eigh(corners(_values(timers, solution)))
            shares = ((rows @ vectors) ** 2 / np.maximum(values, 1e-12)[:, None, :]).sum(axis=2).reshape(*shape, self.n)
            largest = shares.reshape(-1, self.n).max(axis=0)
            if values.min() > 0 and (worst := (largest * weights).max()) < lowest:
                best, lowest = solution, worst
            seen = np.array([max(shares[corner][j] for k, corner in watched if k == j) for j in range(self.n)])
            if not len(missed := np.flatnonzero(largest > (1 + 8 * tolerance) * seen)) or self.search.expired:
                break
            for j in missed:
                top = np.argsort(-shares[..., j], axis=None)[:3]
                watched |= {(int(j), tuple(map(int, np.unravel_index(k, shape)))) for k in top}
        return best

    def decaying(self, layout: Layout, rate: float) -> list[ClockTerm[Any]] | None:
        """For a plant without noise: timers that prove the rate, with the widest margin."""
        timers, identity = self._unknowns(layout, self._dynamics(rate), unknowns := Unknowns()), np.eye(self.n)
        timers, margin = [replace(timer, floor=unknowns.symmetric(self.n)) for timer in timers], unknowns.number()
        stated: list[Any] = [*self._inequalities(timers, rate), _sum_of_floors(timers) * 0.1]
        bounded = identity - sum(timer.Y[0] for timer in timers)
        constraints: list[Any] = [bounded, *(at_least(M, margin) for M in stated)]
        solution = maximise(margin, constraints, unknowns, self.search, short_by=0.5)
        return self._in_user_units(_values(timers, solution)) if solution and solution.objective > 0 else None

    def least_overshoot(
        self, layout: Layout, rate: float, before: Matrix, after: Matrix
    ) -> list[ClockTerm[Any]] | None:
        """For a plant without noise: beforeᵀ before ⪯ Y and afterᵀ Y after ⪯ κ² I at every corner, with the least κ."""
        timers = self._unknowns(layout, self._dynamics(rate), unknowns := Unknowns())
        out, into = (M / norm(M) for M in (before @ self.back, self.T @ after))
        identity = np.eye(self.n)
        limits: list[Any] = []
        if self.has_few_corners(layout):
            bound: Any = unknowns.number()
            for Y in map(sum, itertools.product(*(timer.Y for timer in timers))):
                limits += [Y - out.T @ out, bound * identity - into.T @ Y @ into]
        else:  # the corners are too many, so each term gets a floor and a norm of its own, as in the proof
            timers = [replace(timer, floor=timer.floor or unknowns.symmetric(self.n)) for timer in timers]
            norms = [unknowns.number() for _ in timers]
            bound = sum(norms)
            limits.append(_sum_of_floors(timers) - out.T @ out)
            for timer, size in zip(timers, norms, strict=True):
                limits += [size * identity + into.T @ Y @ into * sign for Y in timer.Y for sign in (1, -1)]
        stated: list[Any] = [at_least(M, _STRICT) for M in self._inequalities(timers, rate)]
        stated += [*limits, _WIDEST * identity - sum(timer.Y[0] for timer in timers)]
        solution = minimise(bound, stated, unknowns, self.search, short_by=0.05)
        return self._in_user_units(_values(timers, solution)) if solution else None


def _sum_of_floors(timers: list[ClockTerm[Any]]) -> Any:
    floors: list[Any] = [timer.floor for timer in timers]
    return sum(floors)


def _values(timers: list[ClockTerm[Any]], solution: Solution) -> list[ClockTerm[Any]]:
    return [_mapped(timer, lambda X, _: solution[X]) for timer in timers]


def _mapped(timer: ClockTerm[Any], change: Any) -> ClockTerm[Any]:
    """`change` is also told whether the matrix belongs to the flow inequality."""
    return ClockTerm(
        timer.knots,
        [change(Y, False) for Y in timer.Y],
        None if timer.flow is None else change(timer.flow, True),
        {name: change(S, False) for name, S in (timer.jumps or {}).items()},
        None if timer.floor is None else change(timer.floor, False),
    )
