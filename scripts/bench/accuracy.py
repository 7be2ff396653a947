"""How near the proven standard deviations are to those that a schedule attains, on plants from practice."""

from __future__ import annotations

import argparse
import functools
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

import obsdesign

from .measure import isolated, table

CONFIGS = Path(__file__).resolve().parents[2] / "configs"


def _spec(A: Any, process: list[float], **sensors: tuple[Any, tuple[float, float], Any]) -> Any:
    """Each sensor is its C, its interval and its variances."""
    named = {name: {"C": C, "interval": gaps, "noise": noise} for name, (C, gaps, noise) in sensors.items()}
    return obsdesign.Sporadic(plant={"A": A}, sensors=named, noise={"process": process})


def _mode(frequency: float, damping: float) -> list[list[float]]:
    return [[0, 1], [-(frequency**2), -2 * damping * frequency]]


def _inertial(force: list[float], turn: list[float]) -> Any:
    """The errors of position, velocity, attitude and both biases, under a constant specific force and rate of turn."""
    A, E = np.zeros((15, 15)), np.eye(15)
    A[0:3, 3:6], A[3:6, 9:12], A[6:9, 12:15], A[9:, 9:] = E[:3, :3], -E[:3, :3], -E[:3, :3], -np.eye(6) / 300
    A[3:6, 6:9], A[6:9, 6:9] = np.cross(force, E[:3, :3]), np.cross(turn, E[:3, :3])
    return _spec(
        A,
        np.repeat([0, 1e-3, 1e-6, 1e-6, 1e-9], 3).tolist(),
        gps=(E[:3], (0.5, 1), [2, 2, 6]),
        doppler=(E[3:6], (0.1, 0.25), 0.01),
        baro=(E[2], (0.04, 0.1), 0.5),
        compass=(E[8], (0.05, 0.1), 1e-3),
        flow=(E[3:5], (0.03, 0.1), 0.04),
        tilt=(E[6:8], (0.1, 0.2), 1e-3),
    )


def plants() -> dict[str, Any]:
    orbit = 1.1e-3
    shipped = ("altitude", "three-rates", "upright-pendulum", "rooms")
    return {f"`{name}`": obsdesign.load(CONFIGS / f"{name}.yaml") for name in shipped} | {
        "gantry crane": _spec(
            [[0, 1, 0, 0], [0, -0.5, 0.8, 0], [0, 0, 0, 1], [0, 0.05, -1.3, -0.02]],
            [0, 0.01, 0, 1e-4],
            encoder=([1, 0, 0, 0], (0.02, 0.05), 1e-6),
            camera=([1, 0, 8, 0], (0.3, 1.2), 4e-4),
        ),
        "ship's heave and tide": _spec(
            block_diag(_mode(0.8, 0.08), 0, 0),
            [0, 0.05, 1e-5, 1e-6],
            gnss=([1, 0, 1, 0], (1, 3), 0.01),
            accelerometer=([-0.64, -0.128, 0, 1], (0.05, 0.1), 0.01),
        ),
        "attitude and gyro drift": _spec(
            [[0, -1], [0, 0]], [1e-7, 1e-10], star=([1, 0], (2, 10), 1e-8), sun=([1, 0], (0.5, 1), 1e-4)
        ),
        "battery charge": _spec(
            np.diag([0, -1 / 30, -1 / 400]),
            [1e-8, 1e-7, 1e-8],
            voltage=([0.7, -1, -1], (1, 5), 1e-5),
            rested=([1, 0, 0], (300, 900), 1e-4),
        ),
        "ageing clock": _spec(
            np.eye(3, k=1), [1e-20, 1e-22, 1e-28], pulse=([1, 0, 0], (1, 16), 4e-16), ntp=([1, 0, 0], (16, 64), 1e-12)
        ),
        "drive shaft and load": _spec(
            [[0, 1, -1, 0], [-900, -0.5, 0.5, 0], [300, 0.2, -0.3, -5], [0, 0, 0, 0]],
            [0, 1, 0.1, 0.5],
            motor=([0, 1, 0, 0], (0.004, 0.01), 0.01),
            wheel=([0, 0, 1, 0], (0.02, 0.1), 0.0025),
        ),
        "reactor with lab samples": _spec(
            [[-0.5, -0.02, 0.4], [8, 0.1, 0], [0, 0, -0.002]],
            [1e-4, 0.05, 1e-4],
            temperature=([0, 1, 0], (0.1, 0.25), 0.04),
            lab=([1, 0, 0], (10, 30), 1e-4),
        ),
        "tower with two modes": _spec(
            block_diag(_mode(2, 0.01), _mode(11, 0.01)),
            [0, 0.01, 0, 0.05],
            gnss=([1, 0, 0.3, 0], (0.2, 0.5), 1e-4),
            strain=([1, 0, -2, 0], (0.03, 0.1), 4e-4),
        ),
        "glucose monitor": _spec(
            [[-0.01, 0, 1, 0], [0.1, -0.1, 0, 0], [0, 0, -0.02, 0], [0, 0, 0, -0.001]],
            [0.5, 0, 0.02, 0.1],
            patch=([0, 1, 0, 1], (5, 15), 25),
            finger=([1, 0, 0, 0], (120, 480), 16),
        ),
        "orbital rendezvous": _spec(
            [[0, 0, 1, 0], [0, 0, 0, 1], [3 * orbit**2, 0, 0, 2 * orbit], [0, 0, -2 * orbit, 0]],
            [0, 0, 1e-8, 1e-8],
            lidar=([0, 1, 0, 0], (10, 60), 0.25),
            camera=([1, 0, 0, 0], (200, 1200), 1.0),
        ),
        "inertial, level": _inertial([0, 0, -9.81], [0, 0, 0]),
        "inertial, in a turn": _inertial([1, 2, -9.81], [0.01, 0.02, 0.1]),
    }


def _designed(spec: Any, limit: float) -> dict[str, Any]:
    start = time.perf_counter()
    result = obsdesign.design(spec, time_limit=limit)
    row: dict[str, Any] = {"seconds": time.perf_counter() - start, "verdict": str(result.verdict)}
    if found := result.details.get("accuracy"):
        best = found.get("kalman_worst_found", found["worst_found"])
        row["ratio"] = max(std / best[state] for state, std in result.guarantee.std.items())
    return row


def accuracy(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    rows = []
    for name, spec in plants().items():
        rows.append([name, len(spec.plant.A), len(spec.sensors)])
        for method in ("kalman", "fixed"):
            row = isolated(functools.partial(_designed, spec.replace(method=method), 120), 200)
            rows[-1] += [row.get("ratio", row["verdict"]), row.get("seconds")]
    header = ["plant", "states", "sensors", "kalman", "s", "fixed", "s"]
    table("Proven standard deviation over the Kalman filter's worst, for the worst state", header, rows)
