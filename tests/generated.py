"""Builds and runs exported C and Python."""

import runpy
import shutil
import subprocess

import numpy as np
import pytest

import obsdesign

CC = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
needs_compiler = pytest.mark.skipif(CC is None, reason="no C compiler on PATH")

DRIVER = r"""
#include <stdio.h>
#include "rig.h"
int main(void)
{
    rig_state state;
    double start[RIG_STATES], row[RIG_CHANNELS], dt;
    for (int i = 0; i < RIG_STATES; i++) if (scanf("%lf", &start[i]) != 1) return 1;
    rig_init(&state, start);
    while (scanf("%lf", &dt) == 1) {
        for (int c = 0; c < RIG_CHANNELS; c++) if (scanf("%lf", &row[c]) != 1) return 1;
        printf("%d", (int)rig_step(&state, dt, row));
        for (int i = 0; i < RIG_ESTIMATES; i++) printf(" %.17g", rig_estimate(&state)[i]);
        printf("\n");
    }
    return 0;
}
"""


def build(folder, main, *flags):
    (folder / "main.c").write_text(main)
    command = [CC, *FLAGS, *flags, "main.c", "rig.c", "-lm", "-o", "main"]
    compiled = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert compiled.returncode == 0 and not compiled.stderr, compiled.stderr


def feed(folder, numbers):
    text = " ".join(repr(float(x)) for x in numbers)
    done = subprocess.run([folder / "main"], input=text, capture_output=True, text=True, timeout=30, check=True)
    return np.loadtxt(done.stdout.splitlines(), ndmin=2)


def in_c(result, folder, start, steps):
    """The status and the estimates after each step."""
    obsdesign.export(result, "c", folder / "rig.c")
    build(folder, DRIVER)
    table = feed(folder, [*start, *(x for dt, row in steps for x in (dt, *row))])
    return table[:, 0].tolist(), table[:, 1:]


def in_python(result, folder, start, steps):
    obsdesign.export(result, "python", folder / "rig.py")
    observer, statuses, estimates = runpy.run_path(str(folder / "rig.py"))["Observer"](start), [], []
    for dt, row in steps:
        try:
            observer.step(dt, row)
            statuses.append(int(not observer.covered))
        except (ValueError, OverflowError):
            statuses.append(-1)
        estimates.append(observer.estimate)
    return statuses, np.array(estimates)


languages = pytest.mark.parametrize("run", [pytest.param(in_c, marks=needs_compiler), in_python])
