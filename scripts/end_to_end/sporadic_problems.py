"""Sporadic problems that combine features, with the round decimal times that people write."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg
from soundness.schedules import Data, Rng

TURN = 360.0
_GAPS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.7, 1.0, 1.1)
_BESIDE = (0.0, 5e-10, 5e-10, 1e-6, 1.5e-3, 1e-2)  # shares by which the edge of a table lies outside the allowed gaps
_WILD = 40.0  # times a good gain


@dataclass
class Sensor:
    """`timing` has the keys of a spec. `noise` and `bound` hold one number for all outputs, or 0."""

    name: str
    C: Any
    timing: Data
    noise: float = 0.0
    bound: float = 0.0
    is_angle: bool = False

    @property
    def outputs(self) -> list[str]:
        return [f"{self.name}{k + 1}" for k in range(len(self.C))]

    @property
    def most_lost(self) -> int:
        return int(self.timing.get("max_dropouts") or self.timing.get("losses", {}).get("at_most", 0))


@dataclass
class Model:
    """The true plant. Disturbances and noise enter through G. `keys` are further keys of the spec."""

    A: Any
    B: Any
    G: Any
    sensors: list[Sensor]
    dt: float | None = None
    noise: float = 0.0
    bound: float = 0.0
    initial: Any = None
    is_plain: bool = True
    keys: Data = field(default_factory=dict)

    @property
    def inputs(self) -> list[str]:
        return ["u"] * self.B.shape[1]

    def spec(self) -> Data:
        plant: Data = (
            {"A": self.A.tolist(), "G": self.G.tolist()} if self.noise or self.bound else {"A": self.A.tolist()}
        )
        plant |= {"B": self.B.tolist(), "inputs": self.inputs} if self.inputs else {}
        plant |= {"dt": self.dt} if self.dt else {}
        spec: Data = {"kind": "sporadic", "plant": plant, **self.keys}
        if self.noise:
            spec["noise"] = {"process": self.noise} | (
                {} if self.initial is None else {"initial": self.initial.tolist()}
            )
        if self.bound:
            spec["bounds"] = {"process": self.bound}
        for sensor in self.sensors:
            own = {"C": sensor.C.tolist(), "outputs": sensor.outputs}
            own |= {"wraps": {sensor.outputs[0]: TURN}} if sensor.is_angle else {}
            if self.is_plain:
                plant |= own
                spec["timing"] = dict(sensor.timing)
                spec.get("noise", {})["measurement"] = sensor.noise
                spec.get("bounds", {})["measurement"] = sensor.bound
            else:
                own |= {key: value for key, value in (("noise", sensor.noise), ("bound", sensor.bound)) if value}
                spec.setdefault("sensors", {})[sensor.name] = own | sensor.timing
        return spec


def _round(number: float) -> float:
    return float(f"{number:.9g}")


def _dynamics(rng: Rng) -> Any:
    """In units of the longest gap."""
    shape = rng.integers(5)
    if shape == 0:
        return np.array([[rng.choice([0.0, 0.15, -0.3])]])
    if shape == 1:
        return np.eye(int(rng.integers(2, 4)), k=1)
    if shape == 2:
        return np.array([[0, 1], [0, -rng.uniform(0, 1)]])
    turn = rng.uniform(0.3, 2.2)
    return np.array([[rng.uniform(-0.2, 0.1), turn], [-turn, 0.0]])


def _timing(rng: Rng, gap: float, dt: float | None) -> Data:
    low, high = gap, _round(gap * (rng.choice([1, 1, 2]) if dt else rng.choice([1, 1, 1.2, 2])))
    timing: Data = {"interval": [low, high]}
    if (draw := rng.random()) < 0.3:
        timing["max_dropouts"] = int(rng.integers(1, 3))
    elif draw < 0.45:
        at_most = int(rng.integers(1, 4))
        timing["losses"] = {"at_most": at_most, "in_any": at_most + int(rng.integers(2, 9))}
    if rng.random() < 0.45:
        timing["max_delay"] = _round(low * rng.choice([1, 1, 2] if dt else [0.5, 1, 1, 1.5]))
    return timing


def model(rng: Rng) -> Model:
    gap = float(rng.choice(_GAPS))
    dt = _round(gap / rng.choice([1, 1, 2])) if rng.random() < 0.25 else None
    shape = _dynamics(rng)
    n = len(shape)
    sensors = [Sensor("y", np.eye(n)[: 1 + (n > 1 and rng.random() < 0.15)], _timing(rng, gap, dt))]
    if rng.random() < 0.2:
        sensors.append(Sensor("z", np.eye(n)[-1:], _timing(rng, gap if dt else _round(gap / rng.choice([1, 2])), dt)))
    longest = sensors[0].timing["interval"][1] * (1 + sensors[0].most_lost) + sensors[0].timing.get("max_delay", 0)
    A = shape / longest
    B = np.eye(n)[:, -1:] / longest if rng.random() < 0.4 else np.zeros((n, 0))
    G = np.eye(n)[:, -1:] / longest
    if dt:
        A, B, G = scipy.linalg.expm(A * dt), B * dt, G * dt
    made = Model(A, B, G, sensors, dt, is_plain=len(sensors) == 1 and rng.random() < 0.7)
    sensors[0].is_angle = rng.random() < 0.25
    _choose_claims(made, rng, longest)
    return made


def _choose_claims(made: Model, rng: Rng, longest: float) -> None:
    """A rate alone, standard deviations under either method, or peaks."""
    claim, n = rng.choice(["rate", "rate", "std", "kalman", "peak", "peak"]), len(made.A)
    if claim in ("std", "kalman"):
        made.noise = _round(longest / (made.dt or 1.0))
        made.keys |= {"method": "kalman"} if claim == "kalman" else {}
        if claim == "kalman" or rng.random() < 0.5:
            root = np.round(rng.choice([1, 10]) * rng.standard_normal((n, n)), 1) + np.eye(n)
            made.initial = np.round(root @ root.T, 2)
    made.bound = float(claim == "peak")
    for sensor in made.sensors:
        sensor.noise = float(rng.choice([0.01, 0.3])) if made.noise else 0.0
        sensor.bound = float(rng.choice([0.001, 0.1])) if made.bound else 0.0
    if claim == "rate":
        made.keys["goal"] = {"decay_rate": "fastest" if made.is_plain and rng.random() < 0.4 else _round(0.1 / longest)}
        made.keys["goal"] |= {"scale": {f"x{k + 1}": 10.0**k for k in range(n)}} if rng.random() < 0.2 else {}
    if len(made.sensors) == 1 and claim in ("rate", "std") and rng.random() < 0.3:
        made.keys["gain_steps"] = 2


def can_be_fenced(made: Model) -> bool:
    (sensor, *others), plain_keys = made.sensors, made.keys.keys() <= {"goal"}
    return not others and made.is_plain and plain_keys and not made.dt and "losses" not in sensor.timing


def can_have_holdoff(made: Model) -> bool:
    timing = made.sensors[0].timing
    return timing.keys() == {"interval"} and timing["interval"][0] < timing["interval"][1]


def fenced(made: Model, L: Any, rng: Rng) -> Data:
    """A user's table: the gain L on the allowed gaps, and a wild one that begins just outside them.

    Where it can be, the interval is changed to begin at 0, with a holdoff that keeps the used gaps within the old one.
    """
    timing = made.sensors[0].timing
    low, high = timing["interval"]
    longest = _round(
        high * (1 + made.sensors[0].most_lost) + timing.get("max_delay", 0) * (timing.get("max_delay", 0) > low)
    )
    gains: Data = {}
    if can_have_holdoff(made):
        timing["interval"] = [0.0, _round(high - low)]
        gains["holdoff"] = {"sample": low}
    share = float(rng.choice(_BESIDE))
    below, above = math.nextafter(low * (1 - share), 0), math.nextafter(longest * (1 + share), math.inf)
    wild = (_WILD * np.asarray(L)).tolist()
    gains["by_gap"] = [{"up_to": below, "L": wild}, {"up_to": above, "L": L}, {"up_to": 2 * above, "L": wild}]
    made.keys.pop("goal", None)
    return gains


def with_ties(rng: Rng) -> tuple[Model, Data]:
    """A cart whose samples may be late by exactly one gap, and a user's bold gains, under which a tie matters."""
    gap = float(rng.choice(_GAPS))
    timing = {"interval": [gap, gap], "max_delay": gap}
    A, G = np.eye(2, k=1) / gap, np.array([[0], [1 / gap]])
    made = Model(A, np.zeros((2, 0)), G, [Sensor("y", np.eye(2)[:1], timing)], is_plain=rng.random() < 0.6)
    if rng.random() < 0.6:
        made.bound, made.sensors[0].bound = 1.0, 0.001
    else:
        made.noise, made.sensors[0].noise = gap, 0.01
    L = [[round(rng.uniform(0.8, 1.0), 2)], [round(rng.uniform(1.2, 1.9), 2)]]
    return made, {"L": L if made.is_plain else {"y": L}}
