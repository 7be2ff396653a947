"""Seeded problems for the certificates that `problems` seldom or never reaches.

Each generator takes a numpy random generator, and returns a spec without gains, made of plain lists and numbers.
The plants have states and time constants near 1, so that a simulation in floating point can follow them.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .problems import Problem
from .schedules import Data, Rng


def _plain(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return data.tolist() if isinstance(data, np.ndarray | np.generic) else data


def _interval(rng: Rng, shortest: float, longest: float) -> list[float]:
    """Gaps whose upper end lies between these two lengths. Both ends are round decimals."""
    high = round(rng.uniform(shortest, longest), 2)
    return [round(high * rng.choice([0.3, 0.6, 0.9, 1.0]), 3), high]


def _oscillator(rng: Rng) -> Any:
    """Two states that turn, and slowly grow or decay."""
    growth, turn = rng.uniform(-0.15, 0.1), rng.uniform(0.5, 1.5)
    return np.array([[growth, turn], [-turn, growth]])


def hybrid_kalman(rng: Rng) -> Data:
    """A plant with outputs in flows, at jumps or both. One jump map in four is singular."""
    n = int(rng.integers(2, 4))
    J = np.eye(n) + rng.choice([0, 0.3]) * rng.standard_normal((n, n))
    if rng.random() < 0.25:
        J[-1] = 0.0
    outputs = [("Hc",), ("Hd",), ("Hc", "Hd")][rng.integers(3)]
    plant = {"F": 0.6 * rng.standard_normal((n, n)), "J": J} | {key: rng.standard_normal((1, n)) for key in outputs}
    keys = {"timing": {"interval": _interval(rng, 0.3, 1.0)}, "goal": {"decay_rate": rng.uniform(0.05, 0.6)}}
    return _plain({"kind": "hybrid", "plant": plant, "method": "kalman", **keys})


def hybrid_kkl(rng: Rng) -> Data:
    """Flows hide the last one or two states exactly. They show at jumps, through the jump map or an output."""
    seen, hidden = (int(size) for size in rng.integers(1, 3, size=2))
    n = seen + hidden
    F = 0.4 * rng.standard_normal((n, n))
    F[:seen, seen:] = 0.0
    if hidden == 2:
        F[seen:, seen:] = _oscillator(rng)
    J = np.diag(rng.choice([1.0, 1.0, -0.8, 0.7], n))
    J[seen:, seen:] = J[-1, -1] * np.eye(hidden)
    plant = {"F": F, "J": J, "Hc": np.eye(n)[:1]}
    if rng.random() < 0.5:
        J[0, seen] = rng.uniform(0.5, 1.5)
    else:
        plant["Hd"] = np.eye(n)[[seen]]
    keys = {"timing": {"interval": _interval(rng, 0.6, 1.0)}, "goal": {"decay_rate": rng.uniform(0.02, 0.3)}}
    return _plain({"kind": "hybrid", "plant": plant, "method": "kkl", **keys})


def _ring(rng: Rng, A: Any, count: int) -> Data:
    """Agents that each hear the one before. The first has a sensor, and some others do."""
    names = [f"a{i}" for i in range(count)]
    sensing = [i == 0 or rng.random() < 0.6 for i in range(count)]
    agents = {
        name: {"C": rng.choice([-1, 1], (1, len(A))) * rng.uniform(0.5, 1.5, (1, len(A)))} if has_sensor else {}
        for name, has_sensor in zip(names, sensing, strict=True)
    }
    edges = [[source, to, rng.choice([1.0, 1.0, 0.5, 2.0])] for source, to in itertools.pairwise([*names, names[0]])]
    return {"plant": {"A": A}, "agents": agents, "graph": {"edges": edges}}


def ages(rng: Rng) -> Data:
    """Agents with their own clocks, to be proven by the clock-dependent Lyapunov function in their ages."""
    scalar = rng.random() < 0.5
    A = np.array([[rng.uniform(-0.1, 0.4)]]) if scalar else _oscillator(rng)
    network = _ring(rng, A, int(rng.integers(2, 4)) if scalar else 2)
    timing = {
        "interval": _interval(rng, 0.1, 0.5),
        "clock_skew": rng.choice([0, 0, 0.1]),
        "max_dropouts": int(rng.random() < 0.2),
    }
    rate = "fastest" if rng.random() < 0.3 else rng.uniform(0.02, 0.3)
    keys = {"timing": timing, "goal": {"decay_rate": rate}, "share_measurements": rng.random() < 0.7}
    return _plain({"kind": "intermittent-network", **network, **keys, "proof": "ages"})


def guards(rng: Rng) -> Data:
    """A level that is never measured goes up and down between two limits, which the guards report.

    The last state is a measured flow. In one plant in four no input drives it, so the plant fixes its own stays.
    """
    n = int(rng.integers(2, 4))
    driven = rng.random() < 0.75
    modes = {}
    for name, direction in (("rising", 1.0), ("falling", -1.0)):
        A = np.diag([rng.choice([0.0, 0.0, 0.05, -0.05]), *-rng.uniform(0.5, 2, n - 1)]) + np.eye(n, k=1)
        A[0, 1] = direction * rng.uniform(0.5, 2)
        modes[name] = {"A": A, "C": np.eye(n)[-1:]} | ({"B": np.eye(n)[:, -1:]} if driven else {})
    low = round(rng.uniform(0.5, 1.5), 1)
    high = round(low + rng.uniform(0.5, 2), 1)
    lead = rng.choice([0.0, 0.1])  # the limit switches may also feel the flow
    transitions = [
        {"from": "rising", "to": "falling", "output": "high", "guard": f"x1 + {lead} * x2 - {high}"},
        {"from": "falling", "to": "rising", "output": "low", "guard": f"{low} - x1 - {lead} * x2"},
    ]
    shortest = round(rng.uniform(0.3, 1), 1)
    timing = {"min_dwell": shortest, "max_dwell": round(shortest * rng.uniform(1.5, 6), 1)}
    keys = {"use_guards": True, "timing": timing, "goal": {"decay_rate": rng.uniform(0.05, 0.45)}}
    return _plain({"kind": "switched", "modes": modes, "transitions": transitions, **keys})


def _motors(rng: Rng) -> list[Data]:
    """Both states are measured, and the load changes the friction."""
    lag = rng.uniform(1, 3)
    frictions = rng.uniform(0.1, 0.4) + np.arange(rng.integers(2, 4)) * rng.uniform(1, 2)
    return [{"A": [[-lag, -1], [1, -friction]], "B": [[lag], [0]], "C": np.eye(2)} for friction in frictions]


def _weak_links(rng: Rng) -> list[Data]:
    """One mode barely shows its second state, so the other mode drives that mode's generator far from the state."""
    links = (1.0, 10 ** rng.uniform(-2.5, -0.5))
    return [{"A": [[-1, link], [0, -lag]], "B": [[0], [1]], "C": [[1, 0]]} for lag, link in enumerate(links, 1)]


def _oscillators(rng: Rng) -> list[Data]:
    """Their states differ in scale. Their frequencies differ clearly, or by less than the noise lets one see."""
    detuning = 1 + 10 ** rng.choice([rng.uniform(-8, -6), rng.uniform(-0.5, 0.3)])
    scale = rng.uniform(1, 2)
    return [{"A": A, "C": [[1, 0]]} for A in ([[0, 1], [-1, 0]], [[0, scale], [-detuning / scale, 0]])]


def noisy_signatures(rng: Rng) -> Data:
    """Modes in a ring of silent transitions, which only residuals can find, under bounded noise."""
    shape = (_motors, _motors, _weak_links, _oscillators)[rng.integers(4)]
    modes = {f"q{i}": mode for i, mode in enumerate(shape(rng))}
    transitions = [{"from": source, "to": to} for source, to in itertools.pairwise([*modes, "q0"])]
    noise = 10 ** (rng.uniform(-5, -3) if shape is _motors else rng.uniform(-9, -7))
    bounds = {"measurement": noise} | ({"process": noise} if rng.random() < 0.5 else {})
    detection = {"delay": rng.choice([0.2, 0.4]), "state_bound": round(rng.uniform(1.5, 3), 1)}
    if "B" in modes["q0"]:
        detection["input_bound"] = 1.0
    keys = {"timing": {"min_dwell": rng.choice([2.0, 4.0])}, "goal": {"decay_rate": rng.uniform(0.2, 1)}}
    plant = {"modes": modes, "transitions": transitions, "bounds": bounds, "detection": detection}
    return _plain({"kind": "switched", **plant, **keys})


def _follower(rng: Rng, A: Any) -> Data:
    """A copy of the plant that tracks all of its state, or another system that tracks one output of it."""
    if rng.random() < 0.4:
        return {"A": A, "B": rng.standard_normal((len(A), 1))}
    size = int(rng.integers(1, 3))
    own = np.eye(size, k=1) + np.diag(rng.uniform(-1, 0.3, size))
    follower = {"A": own, "B": np.eye(size)[:, -1:], "F": np.eye(size)[:1], "Y": rng.standard_normal((1, len(A)))}
    return follower | ({"D": [[rng.uniform(0.1, 0.5)]]} if rng.random() < 0.3 else {})


def followers(rng: Rng) -> Data:
    """Agents that sample together, of which some steer a follower by their estimate."""
    A = _oscillator(rng)
    network = _ring(rng, A, int(rng.integers(2, 4)))
    for i, agent in enumerate(network["agents"].values()):
        if i == 1 or rng.random() < 0.5:
            agent["follower"] = _follower(rng, A)
    keys = {"timing": {"interval": _interval(rng, 0.1, 0.4)}, "goal": {"decay_rate": rng.uniform(0.05, 0.3)}}
    return _plain({"kind": "sampled-network", **network, **keys})


GENERATORS: dict[str, Callable[[Rng], Data]] = {
    "kalman": hybrid_kalman,
    "kkl": hybrid_kkl,
    "ages": ages,
    "guards": guards,
    "signatures": noisy_signatures,
    "followers": followers,
}


def problem(seed: int, number: int, family: str | None = None) -> tuple[str, str, Problem]:
    """The kind, the family and the problem with this number. Without a `family`, the generators take turns."""
    family = family or list(GENERATORS)[number % len(GENERATORS)]
    spec = GENERATORS[family](np.random.default_rng([seed, number]))
    return spec["kind"], family, Problem(spec)
