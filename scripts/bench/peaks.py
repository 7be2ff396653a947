"""Proven peaks over attained ones, for designs under bounded disturbances on plants from practice."""

from __future__ import annotations

import argparse
import time
from typing import Any

import obsdesign

from .measure import table

_CART = {"A": [[0, 1], [0, 0]], "G": [0, 1]}


def _one(A: Any, G: Any, C: Any, interval: Any, process: Any, measurement: Any, **plant: Any) -> dict[str, Any]:
    bounds = {"process": process, "measurement": measurement}
    return {"plant": {"A": A, "G": G, "C": C, **plant}, "timing": {"interval": interval}, "bounds": bounds}


PROBLEMS = {
    "tracker": _one(**_CART, C=[1, 0], interval=[0.2, 0.5], process=1, measurement=0.5),
    "tracker, in steps": _one([[1, 0.1], [0, 1]], [0.005, 0.1], [1, 0], [0.2, 0.5], 1, 0.5, dt=0.1),
    "lagged actuator": _one([[0, 1, 0], [0, 0, 1], [0, 0, -20]], [0, 0, 20], [1, 0, 0], [0.05, 0.2], 1, 0.1),
    "battery charge": _one([[0, 0], [0, -1 / 30]], [1 / 7200, 0.015 / 30], [0.7, -1], [1, 5], 0.1, 0.005),
    "oven with a slow probe": _one(
        [[-1 / 600, 0, 1 / 600], [1 / 15, -1 / 15, 0], [0, 0, 0]],
        [[1 / 600, 0], [0, 0], [0, 1]],
        [0, 1, 0],
        [2, 10],
        [5, 0.01],
        0.5,
    ),
    "gantry crane": _one(
        [[0, 1, 0, 0], [0, -0.1, 2, 0], [0, 0, 0, 1], [0, 0.02, -2.4, -0.01]],
        [[0, 0], [1, 0], [0, 0], [-0.2, 1]],
        [[1, 0, 0, 0], [0, 0, 1, 0]],
        [0.05, 0.3],
        [0.3, 0.02],
        [0.01, 0.005],
    ),
    "quarter car": _one(
        [[0, 1, 0, -1], [-60, -4, 0, 4], [0, 0, 0, 1], [400, 26, -4500, -26]],
        [0, 0, -1, 0],
        [1, 0, 0, 0],
        [0.002, 0.01],
        0.3,
        0.001,
    ),
    "tracker, a coarse sensor": _one(**_CART, C=[1, 0], interval=[0.01, 0.05], process=0.1, measurement=2),
    "tracker, gaps of 1 to 100": _one(**_CART, C=[1, 0], interval=[0.01, 1], process=1, measurement=0.5),
    "cart with two sensors": {
        "plant": _CART,
        "sensors": {
            "gps": {"C": [1, 0], "interval": [0.5, 1], "bound": 0.2},
            "wheel": {"C": [0, 1], "interval": [0.1, 0.3], "bound": 0.2},
        },
        "bounds": {"process": 1},
    },
}


def peaks(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    rows = []
    for name, keys in PROBLEMS.items():
        start, result = time.perf_counter(), obsdesign.design({"kind": "sporadic", **keys})
        found, seconds = result.details["accuracy"]["peak_found"], time.perf_counter() - start
        ratios = [result.guarantee.peak[state] / peak for state, peak in found.items()]
        rows.append([name, len(ratios), min(ratios), max(ratios), seconds])
    table("Proven peak over attained", ["plant", "states", "best state", "worst state", "seconds"], rows)
