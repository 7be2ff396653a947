"""The benchmark's problems: tasks on a folder of plants, and generated families."""

from __future__ import annotations

import csv
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

import obsdesign


def plant_tasks(folder: Path) -> dict[str, Any]:
    """cases.csv has the columns plant, tier, shortest_gap, longest_gap, decay_rate; each plant is a JSON file."""
    tasks = {}
    with (folder / "cases.csv").open(newline="") as stream:
        for row in csv.DictReader(stream):
            plant = json.loads((folder / f"{row['plant']}.json").read_text())
            tasks[f"{row['plant']}/{row['tier']}"] = obsdesign.Sporadic(
                plant={"A": plant["A"], "C": plant["C"]},
                interval=(row["shortest_gap"], row["longest_gap"]),
                decay_rate=row["decay_rate"],
            )
    return tasks


def in_random_units(name: str, spec: Any, seed: int) -> Any:
    """Each state in a unit from 1e-2 to 1e2, and time in one from 1e-3 to 1e3."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    units, time = 10 ** rng.uniform(-2, 2, len(spec.plant.A)), 10 ** rng.uniform(-3, 3)
    return obsdesign.Sporadic(
        plant={"A": spec.plant.A * np.outer(units, 1 / units) / time, "C": spec.plant.C / units},
        interval=tuple(time * gap for gap in spec.timing.interval),
        decay_rate=spec.required_rate / time,
    )


def chain(states: int) -> Any:
    """Unit masses and springs between two walls, damping 0.01 of the stiffness, every second position measured."""
    m = states // 2
    stiffness = 2 * np.eye(m) - np.eye(m, k=1) - np.eye(m, k=-1)
    A = np.block([[np.zeros((m, m)), np.eye(m)], [-stiffness, -0.01 * stiffness]])
    return obsdesign.Sporadic(plant={"A": A, "C": np.eye(states)[:m:2]}, interval=(0.1, 0.5), decay_rate=0.05)


def network(count: int, reach: tuple[int, ...]) -> dict[str, Any]:
    """Agent i hears i ± each reach; the sensors cycle through x1, x2, x3 and none."""
    agents = {f"a{i}": {"C": np.eye(3)[[i % 4]]} if i % 4 < 3 else {} for i in range(count)}
    edges = [[f"a{(i + step) % count}", f"a{i}"] for i in range(count) for step in reach]
    plant = {"A": [[0, 0.1, 0], [-0.1, 0, 0], [0, 0, 0.1]]}
    return {"plant": plant, "agents": agents, "graph": {"edges": edges, "directed": False}, "decay_rate": 0.02}


def switched(count: int, labels: int, seed: int = 0) -> Any:
    """Random modes of 4 states and 1 output, on a ring with as many random transitions again."""
    rng = np.random.default_rng(seed)
    modes = {f"q{i}": {"A": rng.standard_normal((4, 4)), "C": rng.standard_normal((1, 4))} for i in range(count)}
    arcs = [(i, j) for i in range(count) for j in ((i + 1) % count, int(rng.integers(count))) if i != j]
    transitions = [{"from": f"q{i}", "to": f"q{j}", "output": f"e{j % labels}"} for i, j in arcs]
    return obsdesign.Switched(modes=modes, transitions=transitions, min_dwell=1.0, decay_rate=0.2)
