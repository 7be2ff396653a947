"""Proven overshoots over attained ones, and claimed rates over the slowest timing found."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import obsdesign

from . import problems
from .measure import table

_GAINS = Path(__file__).resolve().parents[2] / "configs" / "gains"
_MOST_STATES = 8


def _row(name: str, results: list[obsdesign.Result]) -> list[Any]:
    pairs = [(r.guarantee, r.worst_found) for r in results if "overshoot" in r.worst_found]
    ratios = [own.overshoot / found["overshoot"] for own, found in pairs if own]
    rates = [own.decay_rate / found["decay_rate"] for own, found in pairs if own and "decay_rate" in found]
    spread = np.quantile(ratios, [0.5, 0.9, 1.0]).tolist() if ratios else [None] * 3
    return [name, f"{len(ratios)} of {len(results)}", *spread, float(np.median(rates)) if rates else None]


def tightness(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    groups: dict[str, list[obsdesign.Result]] = {}
    for result in map(obsdesign.verify, sorted(_GAINS.glob("*.gains.yaml"))):
        if result.verdict == "proven" and result.problem.owes_rate:
            several = result.problem.kind == "sporadic" and len(getattr(result.spec, "sensors", None) or ()) > 1
            groups.setdefault(f"shipped `{result.problem.kind}`{', several sensors' * several}", []).append(result)
    if options.folder:
        tasks = (spec for spec in problems.plant_tasks(options.folder).values() if len(spec.plant.A) <= _MOST_STATES)
        groups[f"benchmark tasks up to {_MOST_STATES} states"] = list(map(obsdesign.design, tasks))
    header = ["gain files", "measured", "overshoot over attained: median", "90%", "worst", "rate over slowest: median"]
    table("How close the figures are", header, [_row(name, results) for name, results in sorted(groups.items())])
