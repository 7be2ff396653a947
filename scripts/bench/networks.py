"""Network design on buildings, platoons and power networks in real units, over rings, stars and grids.

Run it as `python -m bench.networks` in `scripts/`.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

import obsdesign
from obsdesign.numerics.linear import Matrix

from .measure import isolated, table

KINDS = ("sampled-network", "intermittent-network")
SHAPES = ("ring", "star", "grid")
SIZES = ((4, 4), (6, 6), (9, 9), (16, 4), (30, 3))  # agents, and units of the plant: an estimate has two states a unit


def links(shape: str, count: int) -> list[tuple[int, int]]:
    if shape == "ring":
        return [(i, (i + 1) % count) for i in range(count)]
    if shape == "star":
        return [(0, i) for i in range(1, count)]
    width = math.ceil(math.sqrt(count))
    across = [(i, i + 1) for i in range(count - 1) if (i + 1) % width]
    return across + [(i, i + width) for i in range(count - width)]


def _laplacian(shape: str, count: int) -> Matrix:
    adjacency = np.zeros((count, count))
    for i, j in links(shape, count):
        adjacency[i, j] = adjacency[j, i] = 1
    return np.diag(adjacency.sum(axis=1)) - adjacency


def building(shape: str, rooms: int) -> tuple[Matrix, Matrix, float, float]:
    """A, a sensor a row, the longest gap and the rate. Air and wall temperatures in seconds; the air is measured.

    The rate is 16 times that at which the building cools by itself.
    """
    A = np.kron(np.eye(rooms), [[-1.04e-3, 1e-3], [3.75e-5, -4e-5]])
    return A - np.kron(_laplacian(shape, rooms), np.diag([1.3e-4, 0])), np.eye(2 * rooms)[::2], 60.0, 6e-5


def platoon(shape: str, cars: int) -> tuple[Matrix, Matrix, float, float]:
    """Metres and seconds. The first car measures its position, each other the distance to the car ahead."""
    C = np.kron(np.eye(cars) - np.eye(cars, k=-1), [[1, 0]])
    return np.kron(np.eye(cars), [[0, 1], [0, -0.02]]), C, 0.05, 0.05


def power(shape: str, machines: int) -> tuple[Matrix, Matrix, float, float]:
    """Swing equations at 50 Hz: angles in radians, which are measured, and speeds per unit. Inertias are 4 to 7 s."""
    inertia = np.diag(1 / (2 * np.linspace(4, 7, machines)))
    A = np.kron(np.eye(machines), [[0, 100 * math.pi], [0, 0]]) - np.kron(2 * inertia, np.diag([0, 1]))
    return A - np.kron(inertia @ _laplacian(shape, machines), np.eye(2, k=-1)), np.eye(2 * machines)[::2], 0.02, 0.2


PLANTS = {"building": building, "platoon": platoon, "power": power}


def network(kind: str, plant: str, shape: str, agents: int, units: int) -> dict[str, Any]:
    """Agent i measures unit i. Where there are more agents than units, several measure the same."""
    A, C, gap, rate = PLANTS[plant](shape, units)
    return {
        "kind": kind,
        "plant": {"A": A},
        "agents": {f"a{i}": {"C": C[[i % units]]} for i in range(agents)},
        "graph": {"edges": [[f"a{i}", f"a{j}"] for i, j in links(shape, agents)], "directed": False},
        "timing": {"interval": [gap / 2, gap]},
        "goal": {"decay_rate": rate},
    }


def _designed(spec: dict[str, Any], seconds: float) -> dict[str, Any]:
    start, result = time.process_time(), obsdesign.design(spec, time_limit=seconds)
    row = {"verdict": str(result.verdict), "seconds": time.process_time() - start}
    return row | ({"overshoot": result.guarantee.overshoot} if result.guarantee else {})


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--agents", nargs="+", type=int, choices=dict(SIZES), default=list(dict(SIZES)))
    parser.add_argument("--time-limit", type=float, default=60.0)
    options = parser.parse_args(arguments)
    for kind in options.kinds:
        rows = []
        for plant, agents, shape in itertools.product(options.plants, options.agents, SHAPES):
            units = dict(SIZES)[agents]
            job = functools.partial(_designed, network(kind, plant, shape, agents, units), options.time_limit)
            row = isolated(job, 2 * options.time_limit)
            rows.append([plant, shape, agents, 2 * units * agents, *map(row.get, ("verdict", "overshoot", "seconds"))])
        table(f"Design of `{kind}`", ["plant", "graph", "agents", "estimates", "verdict", "overshoot", "seconds"], rows)


if __name__ == "__main__":
    main()
