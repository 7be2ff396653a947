"""What gains achieve on given schedules, and whether that breaks the claim of a gain file. All in ball arithmetic."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import arb

from .dynamics import Dynamics, covariance, dynamics
from .precise import Inconclusive, above, blocks, cells, exact, identity, matrix, norm, settled, spectral_radius
from .residuals import right_residual, wrong_residual
from .schedules import Data, Schedule

TOLERANCE = 1e-7  # relative; the times of a schedule are floats, and may miss the timing set by a rounding
_ENVELOPE_STEPS = 60
_ENVELOPE_SCHEDULES = 8
Model = Callable[[Data], Dynamics]  # the error dynamics of a gain file


def growth(system: Dynamics, schedule: Schedule, rate: float) -> arb:
    """What a cycle multiplies the error by, beyond what the rate allows."""
    return spectral_radius(system.over(schedule)) * (arb(rate) * schedule.period).exp()


def peak(system: Dynamics, schedule: Schedule, rate: float) -> arb:
    """The largest |e(t)| exp(rate·t) / |e(0)| over the first steps."""
    steps = system.steps(schedule)
    transition = exact(np.eye(steps[0][0].nrows(), system.size))
    error, largest = transition.transpose(), arb(1)
    for M, time in itertools.islice(itertools.cycle(steps), _ENVELOPE_STEPS):
        transition = M * transition * (arb(rate) * time).exp()
        largest = largest.max(norm(error * transition))
    return largest


def variance(system: Dynamics, schedule: Schedule) -> arb:
    """The mean of |e|² over the samples of a cycle, in the long run. The cycle must contract."""
    whole, steps = cells(system.over(schedule)), system.steps(schedule)
    periodic = (identity(system.size) - matrix(whole[:-1, :-1])).solve(matrix(whole[:-1, -1:]))
    state, total, n = blocks([[periodic], [identity(1)]]), arb(0), math.isqrt(system.size)
    for M, _ in steps:
        state = M * state
        total += sum(state[k * (n + 1), 0] for k in range(n))
    return total / len(steps)


def _largest(values: Sequence[arb], schedules: Sequence[Schedule]) -> tuple[float, Schedule]:
    value, schedule = max(zip(values, schedules, strict=True), key=lambda pair: float(pair[0].upper()))
    if not value.rel_accuracy_bits() > -math.log2(TOLERANCE):
        raise Inconclusive("the worst schedule's figure has too few digits")
    return float(value), schedule


def achieved(file: Data, figure: str, schedules: Sequence[Schedule]) -> tuple[float, Schedule]:
    """The worst value of a guarantee's figure on these schedules, and where. No true claim is better."""

    def compute() -> tuple[float, Schedule]:
        if figure == "error_variance":
            spread = covariance(file["spec"], file["gains"])
            return _largest([variance(spread, x) for x in schedules], schedules)
        system = dynamics(file)
        if figure == "overshoot":
            return _largest([peak(system, x, file["guarantee"]["decay_rate"]) for x in schedules], schedules)
        radii = [spectral_radius(system.over(x)) for x in schedules]
        rates = [
            -float(r.upper().log()) / x.period if r != 0 else math.inf for r, x in zip(radii, schedules, strict=True)
        ]
        worst = int(np.argmin(rates))
        _largest([radii[worst]], [schedules[worst]])
        return rates[worst], schedules[worst]

    return settled(compute)


def _broken_threshold(file: Data) -> str | None:
    threshold = file["spec"]["detection"]["threshold"]
    if above(residual := right_residual(file), threshold * (1 + TOLERANCE)):
        return f"the true mode's residual is still {float(residual):.6g}, above the threshold"
    if (bound := wrong_residual(file)) is not None and bound < threshold:
        return f"a wrong mode's residual stays under {float(bound):.6g}, below the threshold"
    return None


def _first_above(
    measure: Callable[[Schedule], arb], limit: float, schedules: Sequence[Schedule], message: str
) -> str | None:
    for schedule in schedules:
        if above(value := measure(schedule), limit * (1 + TOLERANCE)):
            return f"{message} by a factor of {float(value) / (limit or math.nan):.9g} on {schedule}"
    return None


def attack(file: Data, schedules: Sequence[Schedule], model: Model = dynamics) -> str | None:
    """How the file's claim fails, if it does on these schedules. Either answer rests on enclosures."""
    claim, rate = file["guarantee"], file["guarantee"]["decay_rate"]

    def compute() -> str | None:
        system = model(file)
        growths = {id(x): growth(system, x, rate) for x in schedules}
        ranked = sorted(schedules, key=lambda x: -float(growths[id(x)]))
        few = ranked[:3] + ranked[3 :: max(1, len(ranked) // (_ENVELOPE_SCHEDULES - 3))]
        fault = _first_above(lambda x: growths[id(x)], 1.0, ranked, "a cycle exceeds the rate") or _first_above(
            lambda x: peak(system, x, rate), claim["overshoot"], few, "the error leaves the envelope"
        )
        if not fault and rate > 0 and "error_variance" in claim:
            spread, bound = covariance(file["spec"], file["gains"]), claim["error_variance"]
            fault = _first_above(lambda x: variance(spread, x), bound, ranked, "the variance exceeds its bound")
        return fault or (_broken_threshold(file) if file["gains"].get("signatures") else None)

    return settled(compute)


def dies_out(file: Data, schedules: Sequence[Schedule], rate: float, model: Model = dynamics) -> bool:
    """Whether the error surely decays faster than the rate on all these schedules."""

    def compute() -> bool:
        system = model(file)
        return not any(above(growth(system, x, rate), 1 - TOLERANCE) for x in schedules)

    return settled(compute)
