"""Seeded problems with discrete plants, rules for losses, bounds, tolerances and forced zeros."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .inexact import slowest_rate, worst
from .inexact_errors import Errors
from .problems import FAMILIES, Plant, Problem, plant_of
from .schedules import Data, Rng

_ASKED = ("rate", "std", "kalman", "peak", "peak")
KINDS = [(motion, asked, count) for count in (1, 2) for asked in _ASKED for motion in ("discrete", "continuous")]
_RUNS = 12  # of the search for what is attained


def _timing(high: float, dt: float | None, lossy: bool, rng: Rng) -> Data:
    """With `dt`, the ends of the interval are whole steps or lie a little outside them."""
    low = high * float(rng.choice([0, 0.3, 0.5, 0.5, 0.8, 0.8, 1, 1]))
    if dt:
        outside = float(rng.choice([0, 0, 0.4]))
        low, high = max(0, np.ceil(low / dt - 1e-6) - outside) * dt, (np.ceil(high / dt - 1e-6) + outside) * dt
    timing = {"interval": [float(low), float(high)], "max_delay": high * float(rng.choice([0, 0, 0, 0.2, 0.5, 1.5]))}
    if lossy:
        at_most = int(rng.integers(1, 4))
        return timing | {"losses": {"at_most": at_most, "in_any": at_most + int(rng.choice([1, 2, 4, 7]))}}
    return timing | {"max_dropouts": int(rng.random() < 0.2)}


def _spec(plant: Plant, motion: str, asked: str, count: int) -> Data:
    """The family `by a limit` has a random walk, whose certificates are tight."""
    rng, time = plant.rng, plant.high * plant.time / 2
    if walk := plant.family == "by a limit":
        plant.n, plant.basis = 1, np.eye(1)
    A, n = np.zeros((1, 1)) if walk else plant.dynamics(), plant.n
    G = plant.basis @ (np.eye(n) if rng.random() < 0.5 else rng.standard_normal((n, 1)))
    keys: Data = {"A": A, "G": G}
    if dt := time / int(rng.choice([1, 2, 3, 6])) if motion == "discrete" else None:
        keys |= {"A": scipy.linalg.expm(A * dt), "dt": dt}
        if rng.random() < 0.2:  # a singular matrix
            keys["A"][-1] = 0.0
    spec, sensors, per_time = {"plant": keys}, {}, (dt or 1.0) / plant.time
    for k in range(count):
        lossy = rng.random() < (0.4 if dt or asked == "peak" else 0.9)
        sensors[f"s{k}"] = _timing(time / (1 + k * int(rng.integers(2))), dt, lossy, rng)
        sensors[f"s{k}"]["C"] = np.eye(1) if walk else plant.sensor(k)
    if asked in ("std", "kalman"):
        spec["noise"] = {"process": np.diag(10 ** rng.uniform(-2, 0, G.shape[1])) * per_time}
        spec["method"] = "kalman" if asked == "kalman" else "fixed"
        sensors = {name: own | {"noise": 10 ** rng.uniform(-3, 0.5)} for name, own in sensors.items()}
    elif asked == "peak":
        spec["bounds"] = {"process": 10 ** rng.uniform(-2, 0, G.shape[1]) * per_time * (rng.random() < 0.9)}
        sensors = {name: own | {"bound": 10 ** rng.uniform(-2, 0)} for name, own in sensors.items()}
        if rng.random() < 0.35:
            keys["tolerance"] = {"A": 0.03 * abs(plant.jump(rng.random((n, n)))) * per_time}
            keys["tolerance"] |= {"C": 0.02 * abs(np.vstack([own["C"] for own in sensors.values()]))}
            spec["bounds"]["state"] = abs(plant.basis).sum(axis=1)
    else:
        spec["goal"] = plant.goal()
    if asked != "kalman" and n > 1 and rng.random() < 0.25:
        spec["gain_pattern"] = {name: 1.0 * (np.arange(n) != rng.integers(n))[:, None] for name in sensors}
    return spec | {"sensors": sensors}


def _in_plain_form(spec: Data) -> Data:
    """The only sensor as plant.C and timing."""
    (timing,) = spec.pop("sensors").values()
    spec["plant"]["C"] = timing.pop("C")
    for key, section in (("noise", "noise"), ("bound", "bounds")):
        if key in timing:
            spec[section]["measurement"] = timing.pop(key)
    if "gain_pattern" in spec:
        (spec["gain_pattern"],) = spec["gain_pattern"].values()
    return spec | {"timing": timing}


def _own_gains(spec: Data, plant: Plant) -> Data:
    """Kalman gains for some noise and gap; often with a holdoff, or with edges at multiples of the longest gap."""
    rng, system, L, patterns = plant.rng, Errors(spec, {}), {}, spec.get("gain_pattern", {})
    for name, own in system.sensors.items():
        E, W = np.linalg.matrix_power(system.A, round(own.high)), plant.basis @ plant.basis.T
        E, X, R = E if system.dt else scipy.linalg.expm(system.A * own.high), W, 10 ** rng.uniform(-1, 1)
        for _ in range(12):
            L[name] = X @ own.C.T / (own.C @ X @ own.C.T + R)
            X = E @ (X - L[name] @ own.C @ X) @ E.T + W
        L[name] = L[name] * (patterns.get(name, 1) if isinstance(patterns, dict) else patterns)
    gains, high, choice = {"L": L if "sensors" in spec else L[name]}, own.high * system.unit, rng.random()
    edge, other = high * float(rng.choice([0.3, 0.7, 1, 1, 2])), L[name] * rng.uniform(0.3, 1.5)
    if choice < 0.35 and len(L) == 1:
        gains = {"by_gap": [{"up_to": edge, "L": L[name]}, {"up_to": 2 * edge, "L": other}]}
    elif choice < 0.5:
        gains["recovery"] = {name: [{"above": edge * float(rng.choice([1, 2, 5])), "L": other}]}
    return gains | ({"holdoff": {name: high * float(rng.choice([0.3, 0.6, 1, 1.4]))}} if rng.random() < 0.25 else {})


def _with_goal(spec: Data, asked: str, plant: Plant) -> Problem:
    """Beside what the spec's own gains or the Kalman filter attain. A goal that they miss cannot be proven."""
    rng, gains, state = plant.rng, spec.get("gains", {}), int(plant.rng.integers(plant.n))
    missed = rng.random() < 0.4
    factor = 1 - 10 ** rng.uniform(-4, -0.3) if missed else 1 + 10 ** rng.uniform(-1.3, 0.3)
    if asked == "rate":
        if not gains or not 0 < (rate := slowest_rate(spec, gains, rng)[0]) < 1e50:
            return Problem(spec)
        return Problem(spec | {"goal": {"decay_rate": rate / factor}}, False if missed else None)
    figure, known = "peak" if asked == "peak" else "std", bool(gains) or asked != "peak"
    attained = worst(
        spec, gains or ({} if known else _own_gains(spec, plant)), figure, np.eye(plant.n)[state], rng, _RUNS
    )
    if not 0 < (value := float(attained[0][state])) < 1e50 or rng.random() < 0.3:
        return Problem(spec)
    goal = {figure: {f"x{state + 1}": value * factor}}
    return Problem(spec | {"goal": goal}, False if missed and known else None)


def problem(seed: int, number: int, family: str | None = None, own_gains: bool = True) -> tuple[str, str, Problem]:
    """The kind, the family and the problem with this number. Without a `family`, they take turns."""
    (motion, asked, count), family = KINDS[number % len(KINDS)], family or FAMILIES[number % len(FAMILIES)]
    plant = plant_of(rng := np.random.default_rng([seed, number, 4]), family, 3)
    spec = {"kind": "sporadic"} | _spec(plant, motion, asked, count)
    spec = _in_plain_form(spec) if count == 1 and rng.random() < 0.6 else spec
    with np.errstate(all="ignore"):
        if own_gains and asked != "kalman" and rng.random() < 0.5:
            spec["gains"] = _own_gains(spec, plant)
        return f"{motion}, {asked}, {count} sensor{'s' * (count > 1)}", family, _with_goal(spec, asked, plant)
