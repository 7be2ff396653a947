"""Seeded problems of every kind, in seven families. Those by a limit come with their known answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from . import practice
from .schedules import Rng

FAMILIES = ("random", "stiff", "defective", "nearly blind", "badly scaled", "by a limit", "from practice")
MOST_STATES, MOST_AGENTS = 12, 8  # of a large problem


@dataclass(frozen=True)
class Problem:
    """`holds` is whether the spec's own gains meet its goal, where a closed form says so."""

    spec: dict[str, Any]
    holds: bool | None = None


class Plant:
    """A family's dynamics, and the change to the units and basis in which the spec states them."""

    most_agents = 3

    def __init__(self, rng: Rng, family: str, states: int | None = None) -> None:
        self.rng, self.family = rng, family
        self.n = states or (2 if family == "by a limit" else int(rng.integers(2, 4)))
        self.basis, self.time = np.linalg.qr(rng.standard_normal((self.n, self.n)))[0], 1.0
        if family == "badly scaled":
            self.basis, self.time = 10 ** rng.uniform(-4, 4, (self.n, 1)) * self.basis, 10 ** rng.uniform(-4, 4)
        elif rng.random() < 0.4:
            self.basis = np.eye(self.n)
        self.high = float(rng.uniform(0.1, 1.0))
        self.low = self.high * float(rng.choice([0.1, 0.4, 1.0]))

    def dynamics(self) -> Any:
        rng, n = self.rng, self.n
        A = 0.6 * rng.standard_normal((n, n))
        if self.family == "stiff":
            A[-1, -1] = -(10 ** rng.uniform(2, 6))
        elif self.family == "defective":
            A = rng.choice([0.0, 0.3, -0.2]) * np.eye(n) + np.eye(n, k=1) * 10 ** rng.uniform(-1, 1)
        elif self.family == "nearly blind" and rng.random() < 0.5:
            turn = math.pi / self.high * (1 + rng.choice([-1, -1, 1]) * 10 ** rng.uniform(-9, -0.5))
            A = scipy.linalg.block_diag([[0, turn], [-turn, 0]], -np.eye(n - 2))
        elif self.family == "nearly blind":
            A[:-1, -1], A[-1, -1] = rng.choice([0, 1, 1, 1]) * 10 ** rng.uniform(-9, -1), rng.uniform(-0.3, 0.3)
        return self.flow(A)

    def sensor(self, index: int = 0) -> Any:
        plain = self.family in ("nearly blind", "defective")
        return self.output(np.eye(self.n)[[index % (self.n - 1)]] if plain else self.rng.standard_normal((1, self.n)))

    def agents(self, count: int) -> list[dict[str, Any]]:
        return [{"C": self.sensor(i)} if i == 0 or self.rng.random() < 0.6 else {} for i in range(count)]

    def link_chance(self, count: int) -> float:
        """That an agent hears another one than its predecessor."""
        return 0.5

    def leading_states(self) -> Any:
        return self.output(np.eye(self.n)[:1])

    def jump(self, M: Any) -> Any:
        return self.basis @ M @ np.linalg.inv(self.basis)

    def flow(self, A: Any) -> Any:
        return self.jump(A) / self.time

    def output(self, C: Any) -> Any:
        return C @ np.linalg.inv(self.basis)

    def timing(self, from_zero: bool = False) -> dict[str, Any]:
        return {"interval": [0.0 if from_zero else self.low * self.time, self.high * self.time]}

    def goal(self) -> dict[str, Any]:
        return {"decay_rate": float(self.rng.uniform(0.01, 0.2)) / self.time}

    def beside(self, limit: float) -> tuple[float, bool]:
        """A value just below or just above a limit, and whether it is below."""
        below = bool(self.rng.random() < 0.5)
        return limit * (1 + (-1 if below else 1) * 10 ** self.rng.uniform(-9, -1)), below

    def reset(self) -> Any:
        n = self.n
        return self.jump(np.eye(n) + self.rng.choice([0, 0.4]) * self.rng.standard_normal((n, n)))


class PracticalPlant(Plant):
    """Its basis only changes the units and the order of the states, so a triangular matrix stays so."""

    def __init__(self, rng: Rng, family: str, most_states: int) -> None:
        self.rng, self.family = rng, family
        self.n = min(int(rng.choice([2, 3, 3, 3, 4])), most_states)
        self.shape = practice.SHAPES[rng.integers(len(practice.SHAPES))]
        units = rng.choice(practice.UNITS, self.n) if rng.random() < 0.5 else np.ones(self.n)
        self.basis, self.time = np.diag(units)[:: rng.choice([1, 1, 1, -1])], float(rng.choice(practice.TIME_UNITS))
        self.high = float(rng.choice([0.1, 0.25, 0.5, 1.0, 1.0]))
        self.low = self.high * float(rng.choice([0.2, 0.9, 1.0, 1.0]))

    def dynamics(self) -> Any:
        A = self.shape(self.rng, self.n)
        if self.shape is not practice.sensor_bias and self.rng.random() < 0.2:  # a weak path back
            A[-1, 0] = -(10 ** self.rng.uniform(-16, -3))
        return self.flow(A)

    def sensor(self, index: int = 0) -> Any:
        C = np.eye(self.n)[[index % self.n]]
        C[0, -1] += index == 0 and self.shape is practice.sensor_bias
        return self.output(C)

    def reset(self) -> Any:
        """A bounce, a partial dump, or no change."""
        return self.jump(np.diag(self.rng.choice([1.0, 1.0, -0.8, 0.5], self.n)))


class LargePlant(Plant):
    """Small plants of a family side by side, each with one output. Those without a structure drive each other."""

    most_agents = MOST_AGENTS

    def __init__(self, rng: Rng, family: str) -> None:
        states = int(rng.integers(2, MOST_STATES + 1))
        super().__init__(rng, family, states)
        sizes = [len(share) for share in np.array_split(range(states), math.ceil(states / 3))]
        self.parts = [plant_of(rng, family, size) for size in sizes]
        if family == "from practice":
            self.basis, self.time = np.diag(rng.choice(practice.UNITS, states)), self.parts[0].time
        for part, size in zip(self.parts, sizes, strict=True):
            part.n, part.basis, part.time, part.high = size, np.eye(size), 1.0, self.high
        if family == "nearly blind":  # with several such parts, nearly every plant would be blind
            for part in self.parts[1:]:
                part.family = "random"

    def _side_by_side(self, matrix: Callable[[Plant], Any]) -> Any:
        return scipy.linalg.block_diag(*map(matrix, self.parts))

    def dynamics(self) -> Any:
        A = self._side_by_side(lambda part: part.dynamics())
        if self.family in ("random", "stiff", "badly scaled"):
            A += 0.5 * self.rng.standard_normal(A.shape) / math.sqrt(self.n)
        return self.flow(A)

    def sensor(self, index: int = 0) -> Any:
        return self.output(self._side_by_side(lambda part: part.sensor()))

    def agents(self, count: int) -> list[dict[str, Any]]:
        """Each output goes to some agent, and a few go to several."""
        C = self.sensor()
        reads = self.rng.random((count, len(C))) < 0.2
        reads[self.rng.integers(count, size=len(C)), range(len(C))] = True
        return [{"C": C[rows]} if rows.any() else {} for rows in reads]

    def link_chance(self, count: int) -> float:
        return min(0.5, 1.5 / count)

    def leading_states(self) -> Any:
        return self.output(self._side_by_side(lambda part: np.eye(part.n)[:1]))

    def reset(self) -> Any:
        return self.jump(self._side_by_side(lambda part: part.reset()))


def sporadic(plant: Plant) -> Problem:
    rng = plant.rng
    if plant.family == "by a limit":  # the measured mode grows by exp(a v) and shrinks by |1 − L|
        a, L = rng.uniform(0.2, 2), rng.uniform(0.2, 1.8)
        high, holds = plant.beside(-math.log(abs(1 - L)) / a)
        model = {"A": plant.flow(np.diag([a, -1.0])), "C": plant.output(np.eye(2)[:1])}
        return Problem(
            {"plant": model, "timing": {"interval": [high / 3, high]}, "gains": {"L": plant.basis[:, :1] * L}}, holds
        )
    timing = plant.timing() | {
        "max_dropouts": int(rng.random() < 0.2),
        "max_delay": plant.low * plant.time * rng.choice([0, 0, 0.9]),
    }
    steps = {"gain_steps": 2} if rng.random() < 0.1 else {}
    spec = {"plant": {"A": plant.dynamics(), "C": plant.sensor()}, "timing": timing, "goal": plant.goal(), **steps}
    if plant.family == "from practice" and not steps and rng.random() < 0.4:
        process = plant.basis @ plant.basis.T / plant.time
        spec["noise"] = {"process": process, "measurement": 10 ** rng.uniform(-6, 0)}
    return Problem(spec)


def _network(plant: Plant) -> dict[str, Any]:
    rng, count = plant.rng, int(plant.rng.integers(2, plant.most_agents + 1))
    agents, chance = {f"a{i}": agent for i, agent in enumerate(plant.agents(count))}, plant.link_chance(count)
    ring = count > Plant.most_agents  # few links are left to chance, so the last agent talks to the first
    pairs = [
        (i, j)
        for i in range(count)
        for j in range(count)
        if i != j and rng.random() < (0.95 if j == ((i + 1) % count if ring else i + 1) else chance)
    ]
    edges = [[f"a{i}", f"a{j}", float(rng.choice([1, 1, 0.5, 2]))] for i, j in pairs]
    return {"plant": {"A": plant.dynamics()}, "agents": agents, "graph": {"edges": edges}, "goal": plant.goal()}


def _leader_and_listener(plant: Plant) -> tuple[dict[str, Any], float, float, bool]:
    """Two held integrators in a row: the loops of gain k and γ bear gaps up to 2 / k and 2 / γ."""
    k, gamma = plant.rng.uniform(0.5, 3, 2)
    high, holds = plant.beside(2 / max(k, gamma))
    keys = {"plant": {"A": 0}, "agents": {"a0": {"C": 1}, "a1": {}}, "graph": {"edges": [["a0", "a1"]]}}
    return keys | {"timing": {"interval": [high / 3, high]}}, k, gamma, holds


def sampled_network(plant: Plant) -> Problem:
    if plant.family == "by a limit":
        keys, k, gamma, holds = _leader_and_listener(plant)
        return Problem(keys | {"gains": {"gamma": gamma, "L": {"a0": k}}}, holds)
    return Problem(_network(plant) | {"timing": plant.timing(plant.rng.random() < 0.5)})


def intermittent_network(plant: Plant) -> Problem:
    if plant.family == "by a limit":
        keys, k, gamma, holds = _leader_and_listener(plant)
        return Problem(keys | {"gains": {"gamma": gamma, "K": {"a0": {"a0": k}}}}, holds)
    timing = plant.timing() | {"clock_skew": float(plant.rng.choice([0, 0, 0.1]))}
    return Problem(_network(plant) | {"timing": timing, "share_measurements": bool(plant.rng.random() < 0.7)})


def hybrid(plant: Plant) -> Problem:
    rng = plant.rng
    if plant.family == "by a limit":  # the first mode grows by exp(a v) and shrinks by |j − L|
        a, j, L = rng.uniform(0.2, 2), rng.uniform(1, 1.5), rng.uniform(0.7, 0.9)
        high, holds = plant.beside(-math.log(j - L) / a)
        model = {
            "F": plant.flow(np.diag([a, -1.0])),
            "J": plant.jump(np.diag([j, 0.5])),
            "Hd": plant.output(np.eye(2)[:1]),
        }
        return Problem(
            {"plant": model, "timing": {"interval": [high / 3, high]}, "gains": {"Ld": plant.basis[:, :1] * L}}, holds
        )
    model = {"F": plant.dynamics(), "J": plant.reset()}
    outputs = [("Hc",), ("Hd",), ("Hc", "Hd")][rng.integers(3)]
    method = "flow-jump"
    if rng.random() < 0.4:  # flows hide the last state
        F, method, outputs = np.linalg.inv(plant.basis) @ model["F"] @ plant.basis, "decomposition", outputs[1:]
        F[:-1, -1] = 0.0
        model |= {"F": plant.jump(F), "Hc": plant.leading_states()}
    model |= {key: plant.sensor() for key in outputs}
    return Problem({"plant": model, "timing": plant.timing(), "goal": plant.goal(), "method": method})


def _gearbox(rng: Rng) -> Problem:
    """A speed behind a lagging drive, in three gears. A shift is reported, but only a signature tells which way."""
    friction, lag = rng.uniform(0.2, 1), rng.uniform(1, 5)
    modes = {
        name: {"A": [[-friction, ratio], [0, -lag]], "B": [[0], [lag]], "C": [[1, 0]]}
        for name, ratio in (("low", rng.uniform(2, 4)), ("middle", 1.0), ("high", rng.uniform(0.3, 0.6)))
    }
    transitions = [{"from": "middle", "to": name, "output": "shift"} for name in ("low", "high")]
    transitions += [{"from": name, "to": "middle", "output": "back"} for name in ("low", "high")]
    detection = {"delay": 0.1, "threshold": 10 ** rng.uniform(-8, -6), "state_bound": 2, "input_bound": 1}
    keys = {"timing": {"min_dwell": 2}, "goal": {"decay_rate": 0.5}}
    return Problem({"modes": modes, "transitions": transitions, "detection": detection, **keys})


def switched(plant: Plant) -> Problem:
    rng, count = plant.rng, int(plant.rng.integers(2, 5))
    names = [f"q{i}" for i in range(count)]
    arcs = {(i, (i + 1) % count) for i in range(count)} | {
        tuple(rng.integers(count, size=2)) for _ in range(count // 2)
    }
    keys: dict[str, Any] = {
        "transitions": [{"from": names[i], "to": names[j], "output": f"e{j}"} for i, j in sorted(arcs)]
    }
    if plant.family == "by a limit":  # every mode is a damped rotation, so the rate is the least damping
        damping, turns = rng.uniform(0.2, 2, count), rng.uniform(-3, 3, count)
        rate, holds = plant.beside(damping.min())
        modes = {q: {"A": [[0, w], [-w, -d]], "C": [[1, 0]]} for q, d, w in zip(names, damping, turns, strict=True)}
        gains = {"L": {q: [[d], [0]] for q, d in zip(names, damping, strict=True)}}
        return Problem(keys | {"modes": modes, "goal": {"decay_rate": rate}, "gains": gains}, holds)
    if plant.family == "from practice" and rng.random() < 0.3:
        return _gearbox(rng)
    keys["modes"] = {name: {"A": plant.dynamics(), "C": plant.sensor()} for name in names}
    return Problem(
        keys | {"timing": {"min_dwell": plant.high * plant.time * rng.choice([0, 1, 1, 2])}, "goal": plant.goal()}
    )


KINDS = {
    "sporadic": sporadic,
    "sampled-network": sampled_network,
    "intermittent-network": intermittent_network,
    "hybrid": hybrid,
    "switched": switched,
}


def plant_of(rng: Rng, family: str, most_states: int) -> Plant:
    return PracticalPlant(rng, family, most_states) if family == "from practice" else Plant(rng, family)


def problem(seed: int, number: int, family: str | None = None, large: bool = False) -> tuple[str, str, Problem]:
    """The kind, the family and the problem with this number. Without a `family`, they take turns.

    Problems by a limit are never `large`: their closed forms are for two states.
    """
    kind, family = list(KINDS)[number % len(KINDS)], family or FAMILIES[number // len(KINDS) % len(FAMILIES)]
    rng, most_states = np.random.default_rng([seed, number]), 3 if kind.endswith("network") else 4
    plant = LargePlant(rng, family) if large and family != "by a limit" else plant_of(rng, family, most_states)
    made = KINDS[kind](plant)
    return kind, family, Problem({"kind": kind, **made.spec}, made.holds)
