"""The time of a step of exported C on this machine, and its flash and stack on a Cortex-M4."""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import obsdesign

from . import cortex, problems
from .measure import table

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
_MAIN = r"""
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include "rig.h"

enum { ROWS = 4096, ROUNDS = 300 };
void steady_step(double *x, double u, double y);
void kalman_step(double *x, double P[4][4], double u, double y);
static REAL jittered[ROWS], nominal[ROWS], rows[ROWS][RIG_CHANNELS];

/* The quickest round counts, and the rounds of all ways take turns. */
#define TIME(way, step) { \
    struct timespec a, b; \
    clock_gettime(CLOCK_MONOTONIC, &a); \
    for (int k = 0; k < ROWS; k++) step; \
    clock_gettime(CLOCK_MONOTONIC, &b); \
    const double each = ((b.tv_sec - a.tv_sec) * 1e9 + (b.tv_nsec - a.tv_nsec)) / ROWS; \
    if (!best[way] || each < best[way]) best[way] = each; }

int main(void)
{
    double best[4] = {0}, x[4] = {0}, P[4][4] = {{0}};
    rig_state state;
    int failed = 0;

    rig_init(&state, NULL);
    for (int k = 0; k < ROWS; k++) {
        jittered[k] = LOW + (HIGH - LOW) * drand48();
        nominal[k] = (LOW + HIGH) / 2;
        for (int c = 0; c < RIG_CHANNELS; c++) rows[k][c] = drand48();
    }
    for (int round = 0; round < ROUNDS; round++) {
        TIME(0, failed |= rig_step(&state, jittered[k], rows[k]) < 0)
        TIME(1, failed |= rig_step(&state, nominal[k], rows[k]) < 0)
#ifdef BY_HAND
        TIME(2, kalman_step(x, P, rows[k][1], rows[k][0]))
        TIME(3, steady_step(x, rows[k][1], rows[k][0]))
#endif
    }
    printf("%g %g %g %g", best[0], best[1], best[2], best[3]);
    return failed;
}
"""


def servo() -> Any:
    """A brushed 24 V motor with an unknown load, whose encoder of 4096 counts reports over a bus."""
    inertia, friction, torque, inductance, resistance = 2e-5, 1e-5, 0.0255, 0.56e-3, 1.2
    A = np.zeros((4, 4))
    A[0, 1], A[1, 1:], A[2, 1:3] = (
        1,
        np.array([-friction, torque, -1]) / inertia,
        -np.array([torque, resistance]) / inductance,
    )
    return obsdesign.Sporadic(
        plant={"A": A, "B": [0, 0, 1 / inductance, 0], "C": [1, 0, 0, 0]},
        timing={"interval": [0.6e-3, 1.4e-3], "max_dropouts": 2},
        noise={"process": [0, 1e-2, 1, 1e-3], "measurement": (2 * np.pi / 4096) ** 2 / 12},
    )


def _nanoseconds(folder: Path, gaps: tuple[float, float], real: str, by_hand: Path | None) -> list[float]:
    (folder / "main.c").write_text(_MAIN)
    defined = [f"-DLOW={gaps[0]!r}", f"-DHIGH={gaps[1]!r}", f"-DREAL={real}"]
    defined += ["-DBY_HAND", str(by_hand.resolve())] if by_hand else []
    subprocess.run(["cc", "-O2", *defined, "main.c", "rig.c", "-lm", "-o", "main"], cwd=folder, check=True)
    return [float(x) for x in subprocess.check_output([folder / "main"]).split()]


def exported(options: argparse.Namespace, timings: dict[str, Any]) -> None:
    tasks = {
        "servo, 4 states": (servo(), (0.6e-3, 1.4e-3)),
        **{f"chain, {n} states": (problems.chain(n), (0.1, 0.5)) for n in (12, 30)},
        "`altitude`, Kalman, 4 states": (CONFIGS / "altitude.yaml", (0.04, 0.1)),
    }
    rows, compared = [], []
    for name, (spec, gaps) in tasks.items():
        result = obsdesign.design(spec)
        for precision, real in (("double", "double"), ("single", "float")):
            by_hand = options.by_hand if not rows else None
            with tempfile.TemporaryDirectory() as folder:
                obsdesign.export(result, "c", source := Path(folder, "rig.c"), precision=precision)
                jittered, nominal, kalman, steady = _nanoseconds(Path(folder), gaps, real, by_hand)
                rows.append(
                    [name, precision, jittered, nominal, *(cortex.footprint(source)[:3] if cortex.COMPILER else "???")]
                )
            if by_hand:
                compared += [["jittered, `kalman_step`", jittered, kalman, jittered / kalman]]
                compared += [["nominal, `steady_step`", nominal, steady, nominal / steady]]
    header = ["observer", "precision", "jittered ns", "nominal ns", "flash B", "of it tables", "stack B"]
    table("A step of exported C", header, rows)
    if compared:
        table(
            "The servo against code by hand", ["gaps, and the code by hand", "ours ns", "by hand ns", "ratio"], compared
        )
