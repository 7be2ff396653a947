"""Bounds for several sensors, from a matrix Y = Σ Yᵢ(τᵢ) that depends on the age τᵢ of each sensor's last sample.

If the inequalities hold, an error covariance below Y⁻¹ stays so on every timing. Each Yᵢ is a polynomial between
knots, in Bernstein form. The inequalities are linear in Yᵢ and its slope, so the coefficients decide them; and
slack matrices split them by sensor, so their number grows with the sum of the coefficients and not their product.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from ..numerics.linear import Matrix, Vector
from ..numerics.steps import nearest_step
from .arithmetic import Arithmetic, Unproven
from .scalars import times, upper
from .sensing import Sensed, Sensor, inverse_factors, noise_factor
from .views import View

_SUMMED = 500
MOST_CORNERS = 4000


@dataclass(frozen=True, eq=False)
class Timer:
    """One sensor's term: the coefficients `Y`, of which neighbouring pieces share one, and the slack matrices.

    `flow` bounds its share of the flow inequality; the first sensor needs none, and takes what the others leave.
    `jumps` bounds its share of each other sensor's jump inequality. `floor`, if given, is below every coefficient.
    """

    knots: Sequence[float]
    Y: Sequence[Any]
    flow: Any = None
    jumps: Mapping[str, Any] | None = None
    floor: Any = None

    @property
    def degree(self) -> int:
        return (len(self.Y) - 1) // (len(self.knots) - 1)

    def with_slopes(self, number: Callable[[arb], Any]) -> Iterator[tuple[Any, Any]]:
        """The coefficients of Y and of Y', both of the same degree, piece by piece."""
        d = self.degree
        for piece, (start, end) in enumerate(itertools.pairwise(self.knots)):
            Y, unit = self.Y[piece * d : (piece + 1) * d + 1], number(1 / (arb(end) - start))
            for k in range(d + 1):
                steps = [(Y[j + 1] - Y[j]) * weight for j, weight in ((k - 1, k), (k, d - k)) if weight]
                yield Y[k], sum(steps[1:], steps[0]) * unit

    def with_steps(self, dt: float, number: Callable[[arb], Any]) -> Iterator[tuple[Any, Any]]:
        """For a Y that is linear on each piece: its value after the piece's last and first step, and its slope."""
        for piece, (start, end) in enumerate(itertools.pairwise(self.knots)):
            count, change = round(end / dt) - round(start / dt), self.Y[piece + 1] - self.Y[piece]
            slope = change * number(1 / (arb(dt) * count))
            yield self.Y[piece + 1], slope
            if count > 1:
                yield self.Y[piece] + slope * (1 / number(1 / arb(dt))), slope

    def covering(self, gaps: Sequence[tuple[float, float]]) -> list[int]:
        """The coefficients in whose convex hull Y lies at these ages."""
        d, found = self.degree, set[int]()
        for low, high in gaps:
            found.update(d * k for k, knot in enumerate(self.knots) if low <= knot <= high)
            for k, (start, end) in enumerate(itertools.pairwise(self.knots)):
                found.update(range(d * k, d * (k + 1) + 1) if start < high and low < end else ())
        return sorted(found)


class Matrices(NamedTuple):
    """What the inequalities need: A, G with G Gᵀ ⪰ W, and each sensor's jump.

    That is Cᵀ R⁻¹ C for the Kalman filter, and [I − L C, L R^½] for a fixed gain. For a plant that moves in
    steps of length h, A and G stand for (A − I) / h and G / √h.
    """

    A: Any
    G: Any
    jumps: Sequence[Any]
    h: Any = None

    @classmethod
    def of(cls, plant: Sensed, rate: float, arithmetic: Arithmetic) -> Matrices:
        lift, identity = arithmetic.lift, np.eye(len(plant.A))

        def jump(sensor: Sensor) -> Matrix:
            root = lift(noise_factor(sensor.R, arithmetic))
            if sensor.gains is not None:
                return np.hstack([sensor.kept(sensor.L, arithmetic), sensor.L @ root])
            whitened = arithmetic.inverse(root) @ sensor.C
            return whitened.T @ whitened

        A, G, jumps = (
            plant.generator(arithmetic, rate),
            lift(noise_factor(plant.W, arithmetic)),
            [*map(jump, plant.sensors)],
        )
        if plant.dt is None:
            return cls(A, G, jumps)
        return cls((A - identity) * lift(1 / arb(plant.dt)), G * lift(1 / arb(plant.dt).sqrt()), jumps, lift(plant.dt))


def inequalities(
    plant: Sensed, matrices: Matrices, timers: Sequence[Timer], number: Callable[[arb], Any]
) -> Iterator[tuple[str, Any]]:
    """Matrices whose symmetric parts must be positive definite, each with what it stands for.

    flow           [[Y' + Y A + AᵀY, Y G], [GᵀY, −I]] ≺ 0
    step           the same with Y after the step, plus h [A, G]ᵀ Y [A, G]
    Kalman jump    Yᵢ(0) ≺ Yᵢ(τ) + Cᵀ R⁻¹ C
    fixed gain     Tᵀ Y⁺ T ≺ diag(Y, I), with T = [I − L C, L R^½]
    """
    n, m = matrices.G.shape
    state, noise = np.vsplit(np.eye(n + m), [n])
    motion = matrices.A @ state + matrices.G @ noise if m else matrices.A
    shares = [timer.flow for timer in timers]
    rest = sum((-share for share in shares[1:]), noise.T @ noise)
    if shares[0] is None:
        shares[0] = rest
    else:
        yield "the sum of the flow's shares", rest - shares[0]
    for sensor, timer, share in zip(plant.sensors, timers, shares, strict=True):
        for Y, slope in timer.with_slopes(number) if plant.dt is None else timer.with_steps(plant.dt, number):
            room = share - state.T @ (slope @ state + Y @ motion * 2)
            room = room if plant.dt is None else room - motion.T @ Y @ motion * matrices.h
            yield f"the flow in the age of `{sensor.name}`", room
        for Y in timer.Y if timer.floor is not None else ():
            yield f"the floor of `{sensor.name}`", Y - timer.floor
    for sensor, timer, T in zip(plant.sensors, timers, matrices.jumps, strict=True):
        what, ages = f"the jump at a sample of `{sensor.name}`", timer.covering(sensor.used_or_tied_gaps)
        if sensor.gains is None:  # at the age 0 it holds by itself
            yield from ((what, timer.Y[k] - timer.Y[0] + T) for k in ages if k)
            continue
        state, noise = np.vsplit(np.eye(T.shape[1]), [n])
        room = noise.T @ noise - T.T @ timer.Y[0] @ T
        for other in (other for other in timers if other is not timer):
            share = (other.jumps or {})[sensor.name]
            yield from ((what, share + state.T @ Y @ state - T.T @ Y @ T) for Y in other.Y)
            room = room - share
        yield from ((what, room + state.T @ timer.Y[k] @ state) for k in ages)


def corners(timers: Sequence[Timer]) -> Matrix:
    """Matrices whose convex hull lies below every value of Y."""
    total: Any = None
    for timer in timers:
        own = np.stack(list(timer.Y) if timer.floor is None else [timer.floor])
        total = own if total is None else (total[:, None] + own[None]).reshape(-1, *own.shape[1:])
    return total


def _lifted(plant: Sensed, matrices: Matrices, timers: Sequence[Timer], arithmetic: Arithmetic) -> list[Timer]:
    """The timers in the arithmetic, once they are seen to be complete."""
    n, m = matrices.G.shape

    def lift(M: Matrix | None, size: int, what: str) -> Matrix:
        if M is None or M.shape != (size, size) or not np.array_equal(M, M.T):
            raise Unproven(f"{what} must be a symmetric matrix of size {size}", rounding=False)
        return arithmetic.lift(M)

    def complete(sensor: Sensor, timer: Timer) -> Timer:
        knots, what = timer.knots, f"the timer of `{sensor.name}`"
        if len(knots) < 2 or knots[0] != 0 or knots[-1] < sensor.oldest or min(np.diff(knots)) <= 0:
            raise Unproven(f"{what} needs knots that rise from 0 to {sensor.oldest:g}", rounding=False)
        if len(timer.Y) < len(knots) or (len(timer.Y) - 1) % (len(knots) - 1):
            raise Unproven(f"{what} needs as many coefficients for each piece", rounding=False)
        if plant.dt is not None and (len(timer.Y) > len(knots) or any(x != nearest_step(x, plant.dt) for x in knots)):
            raise Unproven(f"{what} needs knots at whole steps, and one coefficient for each", rounding=False)
        sizes = {s.name: T.shape[1] for s, T in zip(plant.sensors, matrices.jumps, strict=True) if s.gains is not None}
        return Timer(
            knots,
            [lift(Y, n, f"each Y in {what}") for Y in timer.Y],
            None if sensor is plant.sensors[0] else lift(timer.flow, n + m, f"flow in {what}"),
            {
                k: lift((timer.jumps or {}).get(k), size, f"jumps.{k} in {what}")
                for k, size in sizes.items()
                if k != sensor.name
            },
            None if timer.floor is None else lift(timer.floor, n, f"floor in {what}"),
        )

    if math.prod(len(timer.Y) for timer in timers if timer.floor is None) > MOST_CORNERS:
        raise Unproven(f"the timers without a floor make over {MOST_CORNERS} combinations", rounding=False)
    return [complete(*pair) for pair in zip(plant.sensors, timers, strict=True)]


def lifted(plant: Sensed, timers: Sequence[Timer], arithmetic: Arithmetic) -> list[Timer]:
    return _lifted(plant, Matrices.of(plant, 0.0, arithmetic), timers, arithmetic)


def _proven(
    plant: Sensed, timers: Sequence[Timer], rate: float, arithmetic: Arithmetic
) -> tuple[list[Timer], Matrix, Vector]:
    """The timers, once every inequality holds, and `inverse_factors` of their corners."""
    matrices = Matrices.of(plant, rate, arithmetic)
    timers = _lifted(plant, matrices, timers, arithmetic)
    for what, M in inequalities(plant, matrices, timers, arithmetic.lift):
        if not arithmetic.positive(M):
            raise Unproven(f"the inequality for {what} does not hold")
    B, factors = inverse_factors(corners(timers), arithmetic)
    if not np.isfinite(factors).all():
        raise Unproven("the sum of the timers' matrices is not positive definite")
    return timers, B, factors


def variances(plant: Sensed, timers: Sequence[Timer], arithmetic: Arithmetic) -> Vector:
    """Bounds on each state's error variance. The diagonal of Y⁻¹ is convex in Y, so it is largest at a corner."""
    _, B, factors = _proven(plant, timers, 0.0, arithmetic)
    squares = (arithmetic.lift(B) * B).reshape(-1, B.shape[2]) @ np.ones((B.shape[2], 1))
    return times(arithmetic.magnitudes(squares).reshape(B.shape[:2]), factors[:, None]).max(axis=0)


def overshoot(plant: Sensed, timers: Sequence[Timer], rate: float, view: View, arithmetic: Arithmetic) -> float:
    """κ with |e(t)| ≤ κ exp(−rate·t) |e(0)|. Without noise, the inequalities say that exp(2·rate·t) eᵀ Y e falls."""
    timers, B, factors = _proven(plant.noiseless(), timers, rate, arithmetic)
    before, after = view.sides(len(plant.A))
    sizes = arithmetic.norms(before @ arithmetic.lift(B))
    largest = sum(arb(arithmetic.norms(after @ np.stack(list(timer.Y)) @ after).max()) for timer in timers)
    if math.prod(len(timer.Y) for timer in timers) <= _SUMMED:  # the terms partly cancel, so their sums are smaller
        sums = corners([replace(timer, floor=None) for timer in timers])
        largest = arb(min(upper(largest), arithmetic.norms(after @ sums @ after).max()))
    return upper((largest * times(sizes, sizes, factors).max()).sqrt())
