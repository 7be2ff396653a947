"""`run` on long logs of a 4-state plant: the time and peak memory of the whole command."""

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
CASES = (("numbers", 100_000), ("numbers", 1_000_000), ("dates", 1_000_000), ("late", 1_000_000))
_TITLES = {"numbers": "numeric times", "dates": "ISO dates", "late": "one row in 20 overtaken by the next"}
# A child inherits its parent's peak memory, so a small process starts the command and measures it.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "use = resource.getrusage(resource.RUSAGE_CHILDREN); print(use.ru_utime + use.ru_stime, use.ru_maxrss)"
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


def logs(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        gains, log, output = (Path(folder, name) for name in ("ship.gains.yaml", "log.csv", "estimates.csv"))
        obsdesign.design(SPEC).save(gains)
        command = [sys.executable, "-m", "obsdesign", "run", str(gains), str(log), "-o", str(output)]
        for style, rows in CASES:
            write_log(log, style, rows)
            start = time.perf_counter()
            used = subprocess.run([sys.executable, "-c", _MEASURE, *command], check=True, capture_output=True).stdout
            seconds, (processor, peak) = time.perf_counter() - start, map(float, used.split())
            with output.open() as stream:
                written = sum(1 for _ in stream) - 1
            results.append([_TITLES[style], rows, written, seconds, processor, peak / 1024])
    table("`run` on a 4-state plant", ["log", "rows", "rows written", "seconds", "CPU seconds", "peak MB"], results)
