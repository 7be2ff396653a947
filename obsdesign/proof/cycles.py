"""The counterexample search: a cycle of gaps along which the error decays too slowly, or grows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..numerics.linear import EPS, Matrix, norm, spectral_radius
from .gapmap import GapMap

Step = tuple[int, float]  # which map, and the gap


@dataclass(frozen=True)
class Cycle:
    steps: tuple[Step, ...]
    decay_rate: float

    @property
    def gaps(self) -> tuple[float, ...]:
        return tuple(gap for _, gap in self.steps)


def product(factors: Sequence[Matrix]) -> Matrix:
    """The factors applied first to last."""
    result = factors[0]
    for factor in factors[1:]:
        result = factor @ result
    return result


def cycle_rate(factors: Sequence[Matrix], duration: float) -> float:
    """The decay rate of repeating the factors; infinite if the product is useless."""
    total = product(factors)
    if duration <= 0 or not np.isfinite(total).all():
        return math.inf
    radius = np.abs(np.linalg.eigvals(total)).max()
    return -math.log(radius) / duration if radius > 0 else math.inf


def surely_slower(factors: Sequence[Matrix], duration: float, rate: float) -> bool:
    """Whether the cycle decays more slowly than `rate` by more than rounding can explain."""
    total = product(factors)
    if not np.isfinite(total).all():
        return False
    sizes = product([np.abs(factor) for factor in factors])
    if not np.isfinite(sizes).all():
        return False
    scale = scipy.linalg.matrix_balance(sizes, permute=False, separate=True)[1][0]
    units = np.outer(1 / scale, scale)
    total, noise = total * units, 1000 * EPS * len(factors) * norm(sizes * units)
    shake = np.random.default_rng(0).standard_normal((4, *total.shape)) * noise
    radii = np.abs(np.linalg.eigvals(np.concatenate([total[None], total + shake]))).max(axis=1)
    return bool(radii[0] - 2 * np.abs(radii - radii[0]).max() > math.exp(-rate * duration) * (1 + 1e-9))


def climb(
    values: list[float], bounds: Sequence[tuple[float, float]], cost: Callable[[list[float]], float], rounds: int
) -> tuple[list[float], float]:
    """Lowers `cost` by a compass search within bounds."""
    best, reach = cost(values), 1 / 8
    for _ in range(rounds):
        moved = False
        for i, (low, high) in enumerate(bounds):
            for sign in (1, -1):
                trial = [*values[:i], min(high, max(low, values[i] + sign * reach * (high - low))), *values[i + 1 :]]
                if trial[i] != values[i] and (value := cost(trial)) < best:
                    values, best, moved = trial, value, True
                    break
        reach /= 1 if moved else 3
    return values, best


def slowest_cycle(maps: Sequence[GapMap]) -> Cycle:
    """Constant gaps on a fine grid, short cycles over the ends and the worst gaps, then local refinement."""
    n = len(maps[0].left)
    small = n <= 12
    per_map = max(2, (129 if small else 33 if n <= 60 else 9) // len(maps))
    cache: dict[Step, Matrix] = {}

    def rate(steps: Sequence[Step]) -> float:
        factors = [cache[step] if step in cache else maps[step[0]](step[1]) for step in steps]
        return cycle_rate(factors, sum(gap for _, gap in steps))

    def bounds(index: int) -> tuple[float, float]:
        return maps[index].low or maps[index].high * 1e-4, maps[index].high

    grid = [(i, float(gap)) for i in range(len(maps)) for gap in np.unique(np.linspace(*bounds(i), per_map))]
    spread = np.linspace(0, len(grid) - 1, 7 if small else 3).round().astype(int)
    constant = min(grid, key=lambda step: rate([step]))
    letters = sorted({constant, *(grid[i] for i in spread)})
    cache.update({step: maps[step[0]](step[1]) for step in letters})
    words: list[tuple[Step, ...]] = [(step,) for step in letters]
    for length in range(2, 4 if n <= 60 else 3):
        words += [word for word in itertools.product(letters, repeat=length) if _is_first_rotation(word)]
    if n <= 60:
        pairs = itertools.permutations(sorted({letters[0], letters[-1], constant}), 2)
        runs = [(i, j) for i in (3, 4, 5, 6, 8, 12, 20) for j in (1, 2, 3)] + [(2, 2)]
        words += [(a,) * i + (b,) * j for a, b in pairs for i, j in runs]
    ranked = sorted(words, key=rate)
    best = Cycle(ranked[0], rate(ranked[0]))
    for word in [word for word in ranked if len(word) <= 8][: 4 if small else 1]:
        indices = [index for index, _ in word]
        gaps, value = climb(
            [gap for _, gap in word],
            [bounds(index) for index in indices],
            lambda gaps, indices=indices: rate(list(zip(indices, gaps, strict=True))),  # type: ignore[misc]
            14 if small else 4,
        )
        if value < best.decay_rate - 1e-9 * abs(best.decay_rate):
            best = Cycle(tuple(zip(indices, gaps, strict=True)), value)
    return best


def _is_first_rotation(word: tuple[Step, ...]) -> bool:
    return all(word < word[i:] + word[:i] for i in range(1, len(word)))


def breaking_cycle(maps: Sequence[GapMap], rate: float) -> Cycle | None:
    """A cycle along which the error surely decays more slowly than `rate`."""
    cycle = slowest_cycle(maps)
    factors = [maps[index](gap) for index, gap in cycle.steps]
    slower = cycle.decay_rate < rate and surely_slower(factors, sum(cycle.gaps), rate)
    return cycle if slower and _survives_rounding(maps, cycle, rate) else None


def _survives_rounding(maps: Sequence[GapMap], cycle: Cycle, rate: float) -> bool:
    """Whether the cycle stays too slow when each M(v) is off by what computing it may have cost.

    `surely_slower` takes its factors as exact. They are not: the exponential of a stiff or nearly defective
    generator loses digits, and a gain that cancels a fast-growing mode leaves rounding errors of that mode's size.
    """
    rng, duration = np.random.default_rng(0), sum(cycle.gaps)
    radius, radii = math.exp(-cycle.decay_rate * duration), []
    for _ in range(6):
        factors = {step: maps[step[0]].shaken(step[1], rng) for step in dict.fromkeys(cycle.steps)}
        radii.append(spectral_radius(product([factors[step] for step in cycle.steps])))
    return radius - 2 * max(abs(other - radius) for other in radii) > math.exp(-rate * duration)


def surely_slow_mode(A: Matrix, eigenvalue: complex, rate: float) -> bool:
    """Whether this computed eigenvalue of A shows a mode that misses `rate`, or does not decay at all.

    A mode that decays at exactly the rate meets it. Rounding scatters a defective eigenvalue, and the
    scatter must not pass for a slow mode.
    """
    if eigenvalue.real == 0:
        return True
    shakes = 16 * EPS * np.random.default_rng(0).standard_normal((6, *A.shape))
    scatter = np.abs(np.linalg.eigvals(A * (1 + shakes)) - eigenvalue).min(axis=1).max()
    return bool(eigenvalue.real - 3 * scatter > -rate * (1 - 1e-9))
