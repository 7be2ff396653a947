"""Switched observers that take guards as measurements: their error, and whether a plant can run a given cycle.

The plants here have at most one transition from any mode to any other, and a longest stay.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linprog

from . import oracles
from .dynamics import Dynamics, Steps, corrected, flowing
from .precise import Flow, Inconclusive
from .schedules import ROUNDING, Data, Rng, Schedule, draw

_CYCLES = 30
_PIECES = 12  # of a stay, over each of which the input is constant
_ROUNDS = 4  # of a cycle, which is more than the choice of a first state can arrange without an input
_LARGEST = 1e4  # of a first state or an input; with no bound at all, the solver often ends without an answer
_INFEASIBLE = 2  # the status of `linprog` for constraints that nothing meets


def guard_terms(spec: Data, arc: Data) -> tuple[Any, float]:
    """c and d of the guard c·x + d, from the values of its formula."""
    n = len(spec["modes"][arc["from"]]["A"])
    names = spec.get("states") or [f"x{k + 1}" for k in range(n)]

    def value(x: Any) -> float:
        return float(eval(arc["guard"][0], {"__builtins__": {}}, dict(zip(names, x, strict=True))))

    d = value(np.zeros(n))
    return np.array([value(unit) - d for unit in np.eye(n)]), d


def _exits(spec: Data, schedule: Schedule) -> list[Data | None]:
    """The transition that ends each stay; None where the plant has none."""
    arcs = {(arc["from"], arc["to"]): arc for arc in spec["transitions"]}
    return [arcs.get(pair) for pair in itertools.pairwise([*schedule.modes, schedule.modes[0]])]


def _stays(spec: Data) -> tuple[float, float]:
    if "max_dwell" not in spec["timing"]:
        raise Inconclusive("the oracle for guards needs a longest stay")
    return spec["timing"].get("min_dwell", 0.0), spec["timing"]["max_dwell"]


def dynamics(file: Data) -> Dynamics:
    """At a guard, x̂ ← x̂ − K (c·x̂ + d) and c·x + d = 0, so the error jumps to (I − K c) e."""
    spec, gains = file["spec"], file["gains"]
    flows = {name: Flow(corrected(mode["A"], gains["L"][name], mode["C"])) for name, mode in spec["modes"].items()}
    n = len(next(iter(gains["L"].values())))

    def steps(schedule: Schedule) -> Steps:
        result = []
        for mode, stay, arc in zip(schedule.modes, schedule.gaps, _exits(spec, schedule), strict=True):
            result += flowing(flows[mode], stay)
            if arc and (K := gains.get("K", {}).get(mode, {}).get(arc.get("output"))):
                result.append((corrected(np.eye(n), K, guard_terms(spec, arc)[0][None]), 0.0))
        return result

    return Dynamics(steps, n)


def attack(file: Data, rng: Rng) -> str | None:
    """On every stay that `timing` allows, as the guarantee claims, whether or not the plant can bring it about."""
    low, high = _stays(file["spec"])
    schedules = []
    for _ in range(_CYCLES):
        modes = list(draw(file["spec"], rng).modes) * int(rng.integers(1, 3))
        stays = [float(rng.choice([low or high / 1000, high, rng.uniform(low, high)])) for _ in modes]
        schedules.append(Schedule(stays, modes))
    return oracles.attack(file, schedules, dynamics)


def can_occur(spec: Data, schedule: Schedule) -> bool:
    """Whether some first state and input take the plant round the cycle, with no guard above 0 before its time.

    That is a linear program. Each row of `state` gives one entry of x in terms of the first state and all inputs.
    """
    stays = list(zip(schedule.modes, schedule.gaps, _exits(spec, schedule), strict=True)) * _ROUNDS
    n = len(spec["modes"][schedule.modes[0]]["A"])
    m = max(np.shape(mode.get("B", [[]]))[1] for mode in spec["modes"].values())
    unknowns = n + m * _PIECES * len(stays)
    state, inputs = np.eye(n, unknowns), iter(np.eye(unknowns)[n:].reshape(_PIECES * len(stays), m, unknowns))
    below, at_zero = [], []
    for name, stay, taken in stays:
        mode = spec["modes"][name]
        generator = np.block([[np.array(mode["A"]), np.array(mode.get("B", np.zeros((n, m))))], [np.zeros((m, n + m))]])
        step = expm(generator * stay / _PIECES)[:n]
        guards = [guard_terms(spec, arc) for arc in spec["transitions"] if arc["from"] == name and "guard" in arc]
        for _ in range(_PIECES):
            state = step @ np.vstack([state, next(inputs)])
            below += [[*c @ state, -d] for c, d in guards]
        if "guard" in taken:
            c, d = guard_terms(spec, taken)
            at_zero.append([*c @ state, -d])
    upper, equal = (np.reshape(rows, (-1, unknowns + 1)) for rows in (below, at_zero))
    found = linprog(np.zeros(unknowns), upper[:, :-1], upper[:, -1], equal[:, :-1], equal[:, -1], (-_LARGEST, _LARGEST))
    if not found.success and found.status != _INFEASIBLE:
        raise Inconclusive(f"the search for an input failed: {found.message}")
    return bool(found.success)


def replay(spec: Data, gains: Data, witness: Data, rate: float) -> str | None:
    """What is wrong with a refuting cycle, if anything is."""
    low, high = _stays(spec)
    schedule = Schedule(witness["gaps"], witness["modes"])
    in_time = all(low * (1 - ROUNDING) <= stay <= high * (1 + ROUNDING) for stay in schedule.gaps)
    if not (in_time and all(_exits(spec, schedule))):
        return "the witness is no admissible timing"
    if oracles.dies_out({"spec": spec, "gains": gains}, [schedule], rate, dynamics):
        return f"the error dies out, where the witness claims a rate of {witness['decay_rate']:.4g}"
    return None if can_occur(spec, schedule) else f"no input takes the plant through its guards on {schedule}"
