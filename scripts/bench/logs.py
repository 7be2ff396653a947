"""`run` on long logs of a 4-state plant: the time and peak memory of the whole command, beside filterpy's loop."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import obsdesign

from .measure import table

SPEC = Path(__file__).resolve().parents[2] / "configs" / "ship.yaml"
CASES = (
    ("fixed", "numbers", 100_000),
    ("fixed", "numbers", 1_000_000),
    ("kalman", "numbers", 100_000),
    ("kalman", "numbers", 1_000_000),
    ("fixed", "dates", 1_000_000),
    ("fixed", "late", 1_000_000),
)
_TITLES = {"numbers": "numeric times", "dates": "ISO dates", "late": "one row in 20 overtaken by the next"}
# A child inherits its parent's peak memory, so a small process starts the command and measures it.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def write_log(path: Path, style: str, rows: int) -> None:
    """Noisy positions on a circle, at random gaps."""
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.2, 11, rows)).round(3)
    east, north = (5000 * wave(times / 500) + rng.normal(0, 7, rows) for wave in (np.cos, np.sin))
    columns = {"time": times, "east": east.round(2), "north": north.round(2)}
    if style == "dates":
        columns["time"] = np.datetime_as_string(np.datetime64("2024-01-01") + (times * 1000).astype("m8[ms]"))
    if style == "late":
        arrivals = times.copy()
        arrivals[:-1:20] = (times[1::20] + 0.1).round(3)
        order = np.argsort(arrivals)
        columns = {name: column[order] for name, column in (columns | {"arrival": arrivals}).items()}
    with path.open("w") as stream:
        stream.write(",".join(columns) + "\n")
        stream.writelines(
            ",".join(map(str, row)) + "\n" for row in zip(*(c.tolist() for c in columns.values()), strict=True)
        )


def filterpy_seconds(rows: int) -> float:
    """Predict and update alone, with the matrices of each gap formed beforehand and no reading or writing."""
    from filterpy.kalman import KalmanFilter

    rng, kalman = np.random.default_rng(0), KalmanFilter(4, 2)
    kalman.H, kalman.R, gaps = np.eye(2, 4), 50 * np.eye(2), rng.uniform(0.2, 11, 1000)
    flows = [np.eye(4) + gap * np.eye(4, k=2) for gap in gaps]
    noises = [0.1 * np.kron([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]], np.eye(2)) for gap in gaps]
    steps, start = list(zip(flows, noises, rng.normal(0, 7, (1000, 2)), strict=True)), time.perf_counter()
    for F, Q, y in steps * (rows // 1000):
        kalman.predict(F=F, Q=Q)
        kalman.update(y)
    return time.perf_counter() - start


def logs(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    results, bare = [], filterpy_seconds(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        gains, log, output = (Path(folder, name) for name in ("ship.gains.yaml", "log.csv", "estimates.csv"))
        command = [sys.executable, "-m", "obsdesign", "run", str(gains), str(log), "-o", str(output)]
        for method, style, rows in CASES:
            obsdesign.design(obsdesign.load(SPEC).replace(method=method)).save(gains)
            write_log(log, style, rows)
            start = time.perf_counter()
            used = subprocess.run([sys.executable, "-c", _MEASURE, *command], check=True, capture_output=True).stdout
            seconds, peak = time.perf_counter() - start, float(used)
            with output.open() as stream:
                written = sum(1 for _ in stream) - 1
            results.append([method, _TITLES[style], written, seconds, bare * rows / 1e6 / seconds, peak / 1024])
    title = f"`run` on a 4-state plant; filterpy's bare loop takes {bare:.1f} s for a million rows"
    table(title, ["method", "log", "rows written", "seconds", "times as fast as filterpy", "peak MB"], results)
