"""Attacks claims about discrete plants, rules for losses, peaks and forced zeros, and replays their witnesses."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .accuracy import attack_decay, state_names
from .inexact_errors import Errors
from .inexact_timings import SLACK, Plan, changed_plan, channels, cycles, cyclic_gaps, evenly, run_of
from .precise import Inconclusive
from .schedules import Data, Rng
from .sensors import Run, in_order, sensor_keys

FIGURES = ("std", "peak")
RUNS = 40  # in a search
TOLERANCE = 1e-6
_HORIZON = 25  # longest gaps in a run
_REPLAY_SLICES = 48
_REPLAY_SAMPLES = 3000
_NEAR = 0.01  # other slices than the witness's own may miss its figure by this share


def is_inexact(spec: Data) -> bool:
    """Whether the spec has a key that only this oracle knows."""
    if spec.get("kind") != "sporadic":
        return False
    keys = {*spec, *spec["plant"], *(key for own in sensor_keys(spec).values() for key in own)}
    return bool(keys & {"dt", "G", "losses", "bounds", "bound", "gain_pattern"})


def _search(system: Errors, score: Callable[[Run], float], rng: Rng, count: int) -> tuple[float, Run]:
    """Starts with the longest gaps and the most losses. Each step changes one sensor's plan, and maybe the end."""
    own, end = system.sensors, _HORIZON * system.time
    plans = {name: Plan([(x.high, True)]) for name, x in own.items()}
    firsts = (run_of(own, plans, until) for until in (end, system.time))
    best = max(((score(run), run) for run in firsts), key=lambda pair: pair[0])
    for _ in range(count):
        name = list(own)[rng.integers(len(own))]
        trial = plans | {name: changed_plan(plans[name], own[name], rng)}
        until = end if rng.random() < 0.75 else own[name].whole(system.time * rng.uniform(0.6, 3))
        if (value := score(run := run_of(own, trial, until))) > best[0]:
            best, plans = (value, run), trial
    return best


def worst(spec: Data, gains: Data, figure: str, weights: Any, rng: Rng, count: int = RUNS) -> tuple[Any, Run]:
    """Each state's `std` or `peak` on the run found with the largest weighted one. No true bound is less."""
    measure = getattr(system := Errors(spec, gains), figure)
    run = _search(system, lambda run: float(np.nan_to_num(measure(run) * weights).max()), rng, count)[1]
    return measure(run), run


def worst_overshoot(spec: Data, gains: Data, rate: float, rng: Rng, count: int = RUNS // 2) -> tuple[float, Run]:
    system = Errors(spec, gains)
    return _search(system, lambda run: system.overshoot(run, rate), rng, count)


def slowest_rate(spec: Data, gains: Data, rng: Rng, count: int = RUNS) -> tuple[float, Data | None]:
    """The least decay rate found on a cycle, with a tolerance added. No true claim is above it."""
    system = Errors(spec, gains, slices=1)
    found = [(system.rate(events, period), events) for events, period in cycles(system.sensors, rng, count)]
    rate, events = min(found, key=lambda pair: pair[0], default=(math.inf, None))
    return rate + TOLERANCE / (system.time * system.unit), events


def broken_zero(spec: Data, gains: Data) -> str | None:
    patterns = spec.get("gain_pattern", {})
    for name, own in channels(spec, gains).items():
        pattern = patterns.get(name) if isinstance(patterns, dict) else patterns
        if pattern is not None and any(L[np.array(pattern) == 0].any() for _, L in own.table):
            return f"a gain of {name} is not 0 where gain_pattern is"
    return None


def attack(file: Data, rng: Rng) -> str | None:
    """How a claim of the gain file fails, or a goal of its spec."""
    spec, gains, claim, names = file["spec"], file["gains"], file["guarantee"], state_names(file["spec"])
    for figure in FIGURES:
        limits = claim.get(figure, {}), spec.get("goal", {}).get(figure, {})
        bounds = np.array([min(own.get(name, math.inf) for own in limits) for name in names])
        if any(limits):
            found, run = worst(spec, gains, figure, 1 / np.maximum(bounds, 1e-300), rng)
            for k in np.flatnonzero(found > bounds * (1 + TOLERANCE)):
                return f"the {figure} of {names[k]} reaches {found[k]:.9g}, above {bounds[k]:.9g}, on {run}"
    return attack_decay(file, rng, slowest_rate, worst_overshoot) or broken_zero(spec, gains)


def _illegal(system: Errors, witness: Data, events: Data, period: float) -> str | None:
    repeats, gaps = witness.get("repeats", True), [gap / system.unit for gap in witness["gaps"]]
    for name, times in events.items():
        own = system.sensors[name]
        if not own.allows(cyclic_gaps(times, period)[not repeats :], repeats):
            return "the witness is no admissible timing"
    if "lost" in witness and not next(iter(system.sensors.values())).allows(gaps, repeats, witness["lost"]):
        return f"the losses of the witness are not legal: {witness['lost']}"
    return None


def _replay_goal(system: Errors, spec: Data, witness: Data, events: Data, period: float) -> str | None:
    """With all samples on time or all late, the witness must take its state above the goal."""
    (state,), figure, own = witness["states"], next(key for key in FIGURES if key in witness), system.sensors
    k, goal = state_names(spec).index(state), spec["goal"][figure][state]
    repeats, rounds, before = witness.get("repeats", True), 1, -1.0
    while True:
        end = next(iter(own.values())).whole(rounds * repeats * period + witness["time"] / system.unit)
        starts = period * np.arange(end // period + 1 if repeats else 1)
        stamps = {name: np.arange(x.high, end, x.high).tolist() for name, x in own.items()}
        stamps |= {name: np.add.outer(starts, times).ravel().tolist() for name, times in events.items()}
        every = in_order({name: [own[name].whole(time) for time in times] for name, times in stamps.items()})
        prompt = [event for event in every if event[0] <= end * (1 + 1e-12)]
        late = [(time, name) for time, name in every if time < (end - own[name].delay) * (1 - 1e-12)]
        if (found := max(getattr(system, figure)(Run(x, end))[k] for x in (prompt, late))) > goal:
            return None
        if not repeats or found <= before * (1 + SLACK):
            break
        if len(every) > _REPLAY_SAMPLES:
            raise Inconclusive("the error still rises after many rounds of the witness")
        rounds, before = 4 * rounds, found
    if found > goal * (1 - _NEAR) and not system.dt:
        raise Inconclusive("the witness may pass the goal with other slices")
    return f"the witness takes the {figure} of {state} to {found:.9g} only, where the goal is {goal:.9g}"


def _hidden(spec: Data, witness: Data, rng: Rng) -> tuple[Errors, Data, float]:
    """A mode that the sensors miss defeats any gains. Unless its gap is allowed, it must do so on another too."""
    mild = {name: rng.uniform(0.05, 0.2) * np.linalg.pinv(x["C"]) for name, x in sensor_keys(spec).items()}
    system = Errors(spec, {"L": mild}, slices=1)
    gap = witness["gaps"][0] / system.unit
    if not all(own.allows([gap]) for own in system.sensors.values()):
        gap = 1.0 if system.dt else 0.37 * gap
    return system, {name: [gap] for name in mild}, gap


def replay(spec: Data, verdict: Data, rate: float, rng: Rng) -> str | None:
    """What is wrong with the witness of a verdict, as `--json` prints it."""
    witness, gains = verdict["counterexample"], {} if "Kalman" in verdict["reason"] else verdict.get("gains", {})
    if "eigenvalue" in witness:
        system, events, period = _hidden(spec, witness, rng)
    else:
        for_goal = any(key in witness for key in FIGURES)
        system = Errors(spec, gains, _REPLAY_SLICES if for_goal else 1, tolerance=False)
        given = witness.get("events", dict.fromkeys(system.sensors, np.cumsum(witness["gaps"])))
        events = {name: [time / system.unit for time in times] for name, times in given.items()}
        period = (witness.get("period") or sum(witness["gaps"])) / system.unit
        if fault := _illegal(system, witness, events, period):
            return fault
        if for_goal:
            return _replay_goal(system, spec, witness, events, period)
        events = {
            name: [own.whole(time) for time in events.get(name) or evenly(own, period, own.high)]
            for name, own in system.sensors.items()
        }
    if (found := system.rate(events, period)) > rate + TOLERANCE / (period * system.unit):
        return f"the error dies out at {found:.9g}, where the witness claims a rate of {witness['decay_rate']:.9g}"
    return None
