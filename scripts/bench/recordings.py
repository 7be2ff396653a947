"""Velocity errors on recordings of ships, against each ship's own report: fixed gains, and specs from `fit`."""

from __future__ import annotations

import argparse
import csv
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import obsdesign

from .logs import SPEC
from .measure import table

_SETTLING = 20  # rows


def velocity_error(result: obsdesign.Result, log: Path) -> float:
    estimates = obsdesign.run(result, log).table
    with log.open() as stream:
        rows = list(csv.DictReader(stream))
    errors = [estimates[name] - [float(row[f"reported_{name}"]) for row in rows] for name in ("v_east", "v_north")]
    return float(np.sqrt(np.mean(np.sum(np.square(errors), axis=0)[_SETTLING:])))


def recordings(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    results, plant = [], obsdesign.load(SPEC).plant.as_dict()
    for log in sorted(options.logs.glob("ship-*.csv")) if options.logs else ():
        spec = obsdesign.load(own if (own := log.with_suffix(".yaml")).exists() else SPEC)
        kalman = obsdesign.design(spec.replace(method="kalman"))
        fixed = obsdesign.design(spec.replace(method="fixed", gain_steps="auto"))
        header, *rows = log.read_text().splitlines(keepends=True)
        with tempfile.TemporaryDirectory() as folder:
            (first := Path(folder, "first.csv")).write_text("".join([header, *rows[: len(rows) // 2]]))
            (second := Path(folder, "second.csv")).write_text("".join([header, *rows[len(rows) // 2 :]]))
            fitted = obsdesign.design(obsdesign.fit({"kind": "sporadic", "method": "kalman", "plant": plant}, first))
            fit = velocity_error(fitted, second) / velocity_error(kalman, second)
        results.append([log.stem, best := velocity_error(kalman, log), velocity_error(fixed, log) / best, fit])
    table("Velocity error", ["log", "Kalman filter, m/s", "fixed gains over that", "fitted over given spec"], results)
