"""Seeded problems about accuracy: one to three sensors, either method, and a goal either side of what is attained."""

from __future__ import annotations

import math

import numpy as np

from .accuracy import worst_std
from .problems import FAMILIES, Plant, Problem, plant_of
from .schedules import Data, Rng

FORMS = {"plant.C": 1, "1 sensor": 1, "2 sensors": 2, "3 sensors": 3}  # and how many sensors each has
KINDS = [(method, form) for form in FORMS for method in ("kalman", "fixed")]
_RUNS = 3  # of the search for what is attained


def _timing(high: float, rng: Rng) -> Data:
    return {
        "interval": [high * float(rng.choice([0, 0.2, 0.5, 0.5, 0.8, 1])), high],
        "max_dropouts": int(rng.random() < 0.2),
        "max_delay": high * float(rng.choice([0, 0, 0, 0.1, 0.5, 1.5])),
    }


def _in_form(form: str, A: np.ndarray, W: np.ndarray, sensors: list[Data]) -> Data:
    if form != "plant.C":
        return {"plant": {"A": A}, "noise": {"process": W}, "sensors": {f"s{i}": x for i, x in enumerate(sensors)}}
    (timing,) = sensors
    plant, noise = {"A": A, "C": timing.pop("C")}, {"process": W, "measurement": timing.pop("noise")}
    return {"plant": plant, "noise": noise, "timing": timing}


def _walks(plant: Plant, method: str, form: str) -> Problem:
    """A random walk for each sensor. The first is worst on the longest gaps, where its variance has a closed form."""
    rng, n = plant.rng, FORMS[form]
    (q, r), L, high = 10 ** rng.uniform(-1, 1, 2), rng.uniform(0.2, 1.6), plant.high
    delay = high / 2 * float(rng.choice([0, 0.9]))
    timings = [{"interval": [high / 2, high], "max_delay": delay}, *(_timing(high, rng) for _ in range(n - 1))]
    sensors = [timing | {"C": np.eye(n)[[i]], "noise": r} for i, timing in enumerate(timings)]
    spec, added = _in_form(form, np.zeros((n, n)), q * np.eye(n), sensors), q * high
    if method == "kalman":
        after = (math.sqrt(added**2 + 4 * added * r) - added) / 2
    else:
        after = ((1 - L) ** 2 * added + L**2 * r) / (1 - (1 - L) ** 2)
        gains = {name: L * sensor["C"].T for name, sensor in spec.get("sensors", {}).items()}
        spec["gains"] = {"L": gains or [[L]]}
    goal, missed = plant.beside(math.sqrt(after + added + q * delay))
    return Problem(spec | {"method": method, "goal": {"std": {"x1": goal}}}, not missed)


def _sensor(plant: Plant, index: int) -> Data:
    rng = plant.rng
    high = plant.high * plant.time * (float(rng.choice([1, 0.5, 0.25, 0.25, 0.5**0.5])) if index else 1.0)
    C, R = plant.sensor(index), 10 ** rng.uniform(-3, 0.5) * np.eye(1)
    if rng.random() < 0.15:  # a second output, with noise that is tied to the first one's
        C, R = np.vstack([C, plant.sensor(index + 1)]), R * np.array([[1, 0.6], [0.6, 2]])
    return _timing(high, rng) | {"C": C * (index < 2 or rng.random() < 0.85), "noise": R}  # a third may see nothing


def _with_goal(spec: Data, plant: Plant) -> Problem:
    """No linear observer meets a goal below what the Kalman filter attains."""
    rng, state = plant.rng, int(plant.rng.integers(plant.n))
    attained = worst_std(spec, {}, np.eye(plant.n)[state], rng, _RUNS)[0][state]
    if not 0 < attained < 1e50 or rng.random() < 0.4:
        return Problem(spec)
    below = rng.random() < 0.4
    goal = attained * (1 - 10 ** rng.uniform(-5, -0.3) if below else 1 + 10 ** rng.uniform(-1.3, 0.3))
    return Problem(spec | {"goal": {"std": {f"x{state + 1}": goal}}}, False if below else None)


def problem(seed: int, number: int, family: str | None = None) -> tuple[str, str, Problem]:
    """The method and form, the family and the problem with this number. Without a `family`, they take turns."""
    (method, form), family = KINDS[number % len(KINDS)], family or FAMILIES[number % len(FAMILIES)]
    plant = plant_of(rng := np.random.default_rng([seed, number, 3]), family, 3)
    if family == "by a limit":
        made = _walks(plant, method, form)
    else:
        driven = 10 ** rng.uniform(-2, 0, plant.n) * ((np.arange(plant.n) == plant.n - 1) | (rng.random() < 0.7))
        W = (G := plant.basis * np.sqrt(driven / plant.time)) @ G.T
        sensors = [_sensor(plant, index) for index in range(FORMS[form])]
        made = _with_goal(_in_form(form, plant.dynamics(), (W + W.T) / 2, sensors) | {"method": method}, plant)
    return f"{method}, {form}", family, Problem({"kind": "sporadic", **made.spec}, made.holds)
