"""Searches timings against standard deviations and against the decay under sensors, and replays their witnesses."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from flint import arb

from .filters import Filter
from .oracles import TOLERANCE
from .precise import Inconclusive, above, floats, settled, spectral_radius
from .schedules import ROUNDING, Data, Rng, Schedule
from .sensors import Event, Habit, Run, Sensor, cycles, draw_habit, evenly, in_order, repeatable, run_of

RUNS = 24  # in a search
_HORIZON = 30  # longest gaps in a run
_LOOKS = 4  # at a flow, near the end of a run
_REPLAY_LOOKS = 64
_REPLAY_SAMPLES = 20_000
_COINCIDING = 1e-12  # time stamps this near, relatively, are the same
_NEAR = 1e-3  # a peak between two looks may be missed by this share


def needs_filter(spec: Data, gains: Data) -> bool:
    """Whether no single gap map describes the observer."""
    return "sensors" in spec or spec.get("method") == "kalman" or bool(gains.get("holdoff"))


def state_names(spec: Data) -> list[str]:
    return spec["plant"].get("states") or [f"x{k + 1}" for k in range(len(spec["plant"]["A"]))]


def _arrived(own: dict[str, Sensor], events: Iterable[Event], end: float) -> Run:
    """Each sample that may still be on its way just before the end is left out."""
    return Run([(time, name) for time, name in events if time < (end - own[name].delay) * (1 - _COINCIDING)], end)


def _first_samples(own: dict[str, Sensor], rng: Rng) -> Iterator[Run]:
    """Short runs: all first samples as late as can be, or one sensor's early."""
    slow = {name: [k * sensor.longest for k in range(1, _HORIZON)] for name, sensor in own.items()}
    for end in sorted({k * sensor.longest + sensor.delay for sensor in own.values() for k in (1, 3)}):
        if end <= min(times[-1] for times in slow.values()):
            yield _arrived(own, in_order(slow), end)
    for name, sensor in own.items():
        for first in (x for x in (*sensor.edges, sensor.low / 10) if x < sensor.longest):
            others = {key: Habit([other.longest]) for key, other in own.items() if key != name}
            end = first + sensor.longest
            rest = run_of(own, others, end, rng) if others else Run([], end)
            if first <= rest.end:
                yield Run(sorted([(first, name), *rest.events]), rest.end)


def _search(system: Filter, score: Callable[[Run], float], rng: Rng, count: int) -> tuple[float, Run]:
    """Starts with all gaps at their longest, and changes the habit of one sensor of the worst run, or of all."""
    own, end = system.sensors, _HORIZON * system.time
    habits = {name: Habit([sensor.longest]) for name, sensor in own.items()}
    best = score(run := run_of(own, habits, end, rng)), run
    for _ in range(count):
        changed = own if rng.random() < 0.3 else [list(own)[rng.integers(len(own))]]
        trial = habits | {name: draw_habit(own[name], rng) for name in changed}
        if (value := score(run := run_of(own, trial, end, rng))) > best[0]:
            best, habits = (value, run), trial
    return max([best, *((score(run), run) for run in _first_samples(own, rng))], key=lambda pair: pair[0])


def worst_std(spec: Data, gains: Data, weights: Any, rng: Rng, count: int = RUNS) -> tuple[Any, Run]:
    """Each state's largest standard deviation on the run found with the largest weighted one. No true bound is less."""

    def compute() -> tuple[Any, Run]:
        system = Filter(spec, gains)

        def stds(run: Run) -> Any:
            return system.largest_std(run, _LOOKS, run.end - 2 * system.time)

        run = _search(system, lambda run: float(np.nanmax(stds(run) * weights)), rng, count)[1]
        return stds(run), run

    return settled(compute)


def worst_overshoot(spec: Data, gains: Data, rate: float, rng: Rng, count: int = RUNS // 3) -> tuple[float, Run]:
    """The largest |e(t)| exp(rate·t) / |e(0)| found."""

    def compute() -> tuple[float, Run]:
        system = Filter(spec, gains)

        def peak(run: Run) -> float:
            maps = np.array([floats(M * (arb(rate) * time).exp()) for time, _, M in system.follow(run)])
            return float(np.linalg.norm(maps, 2, axis=(1, 2)).max()) if np.isfinite(maps).all() else math.inf

        return _search(system, peak, rng, count)

    return settled(compute)


def _growth(system: Filter, cycle: Schedule, rate: float) -> arb:
    return spectral_radius(system.once_round(cycle)) * (arb(rate) * cycle.period).exp()


def slowest_rate(spec: Data, gains: Data, rng: Rng, count: int = RUNS) -> tuple[float, Schedule | None]:
    """The least decay rate found on a cycle, with a tolerance added. No true claim is above it."""

    def compute() -> tuple[float, Schedule | None]:
        system = Filter(spec, gains)
        radii = [(_growth(system, x, 0.0).lower() * (1 - TOLERANCE), x) for x in cycles(system.sensors, rng, count)]
        rates = [(-float(radius.log()) / x.period, x) for radius, x in radii if radius > 0]
        return min(rates, key=lambda pair: pair[0], default=(math.inf, None))

    return settled(compute)


def attack_std(file: Data, rng: Rng) -> str | None:
    """How a standard deviation that the file claims, or that its spec asks for, fails."""
    spec, names = file["spec"], state_names(file["spec"])
    claimed, goals = file["guarantee"].get("std", {}), spec.get("goal", {}).get("std", {})
    if not claimed and not goals:
        return None
    bounds = np.array([min(claimed.get(name, math.inf), goals.get(name, math.inf)) for name in names])
    found, run = worst_std(spec, file["gains"], 1 / np.maximum(bounds, 1e-300), rng)
    for k in np.flatnonzero(found > bounds * (1 + TOLERANCE)):
        return f"the standard deviation of {names[k]} reaches {found[k]:.9g}, above {bounds[k]:.9g}, on {run}"
    return None


def attack_decay(file: Data, rng: Rng, slowest: Any = slowest_rate, worst: Any = worst_overshoot) -> str | None:
    """`slowest` and `worst` are an oracle's searches for the rate and the overshoot."""
    spec, gains, claim = file["spec"], file["gains"], file["guarantee"]
    if "decay_rate" not in claim:
        return None
    rate, cycle = slowest(spec, gains, rng)
    if rate < claim["decay_rate"]:
        return f"a cycle exceeds the rate: it decays at {rate:.9g} on {cycle}"
    peak, run = worst(spec, gains, claim["decay_rate"], rng)
    if peak > claim["overshoot"] * (1 + TOLERANCE):
        return f"the error leaves the envelope by a factor of {peak / claim['overshoot']:.9g} on {run}"
    return None


def _repeated(own: dict[str, Sensor], events: Data, period: float, rounds: int, late: float) -> Run:
    """Until `late` after the last round."""
    end, stamps = rounds * period + late, in_order(events)
    every = ((k * period + time, name) for k in range(math.ceil(end / period)) for time, name in stamps)
    return _arrived(own, every, end)


def replay_std(spec: Data, verdict: Data) -> str | None:
    """The witness of a missed goal.std must take its state above the goal, if need be with samples late."""
    witness, gains = verdict["counterexample"], {} if "Kalman" in verdict["reason"] else verdict["gains"]
    (state,), events = witness["states"], witness.get("events", {})
    period = witness.get("period") or max(times[-1] for times in events.values())
    k, goal = state_names(spec).index(state), spec["goal"]["std"][state]

    def compute() -> str | None:
        own = (system := Filter(spec, gains)).sensors

        def allowed(name: str, gaps: Any) -> bool:
            return all(own[name].allows(gap) or own[name].may_use_after(gap) for gap in gaps)

        if not all(
            allowed(name, np.diff(times))
            and max(times[0], period - times[-1]) <= (own[name].longest + own[name].holdoff) * (1 + ROUNDING)
            for name, times in events.items()
        ):
            return "the witness is no admissible timing"
        repeats = all(allowed(name, [times[0] + period - times[-1]]) for name, times in events.items())
        lates = {0.0, *(sensor.delay for sensor in own.values() if repeats)}
        rounds, before, samples = 1, -1.0, max(1, sum(map(len, events.values())))
        while True:
            runs = [_repeated(own, events, period, rounds, late) for late in lates]
            looks = min(_REPLAY_LOOKS, max(_LOOKS, _REPLAY_SAMPLES // samples))
            if (std := max(system.largest_std(run, looks, (rounds - 1) * period)[k] for run in runs)) > goal:
                return None
            if not repeats or std <= before * (1 + ROUNDING):
                break
            if (rounds := 4 * rounds) * samples > _REPLAY_SAMPLES:
                raise Inconclusive("the covariance still rises after many rounds of the witness")
            before = std
        if std > goal * (1 - _NEAR):
            raise Inconclusive("the witness may pass the goal between two looks")
        return f"the witness takes {state} to {std:.9g} only, where the goal is {goal:.9g}"

    return settled(compute)


def replay_decay(spec: Data, verdict: Data, rate: float, rng: Rng) -> str | None:
    """Weighted by exp(rate·t), the error must not die out. A mode that the sensors miss defeats any gains."""
    witness, gains = verdict["counterexample"], verdict.get("gains") or {}

    def compute() -> str | None:
        system = Filter(spec, gains)
        if "eigenvalue" in witness:
            mild = {name: rng.uniform(0.05, 0.2) * np.linalg.pinv(x.C) for name, x in system.sensors.items()}
            system = Filter(spec, {"L": mild})
        own, period = system.sensors, witness.get("period") or sum(witness["gaps"])
        events = witness.get("events", dict.fromkeys(own, np.cumsum(witness["gaps"]).tolist()))
        if not repeatable(own, Schedule([period], events=events)):
            if "eigenvalue" not in witness:
                return "the witness is no admissible timing"
            period, events = system.time, {}  # then the mode must be hidden on any timing
        cycle = Schedule([period], events=events | {x: evenly(own[x], period) for x in own if x not in events})
        if not above(_growth(system, cycle, rate), 1 - TOLERANCE):
            return f"the error dies out, where the witness claims a rate of {witness['decay_rate']:.4g}"
        return None

    return settled(compute)
