"""A program written against release 0.1.0. It passes unchanged on that release: add to it, but never adapt it."""

import csv
import inspect
import math
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import obsdesign

STORED = Path(__file__).parent / "frozen" / "sporadic.gains.yaml"
PLANT = {"A": [[0, 1], [-1, 0]], "C": [[1, 0]], "states": ["position", "velocity"]}
SCALAR = "kind: sporadic\nplant: {A: 0, C: 1}\ntiming: {interval: [0.5, 1]}\n"
TIMES = [0.5 * k for k in range(1, 31)]
SEARCH = "solver time_limit progress"
LOG_OPTIONS = "output initial at reorder history strict time arrival decimal date_order timezone log_unit plant_unit"
# Before the bar: positional arguments, in order. After it: keywords.
FUNCTIONS = {
    "design": f"spec | {SEARCH}",
    "verify": f"source | rigorous {SEARCH}",
    "limit": f"source | {SEARCH}",
    "diagnose": "source | graphviz",
    "simulate": "source | duration schedule seed runs output plot progress",
    "run": f"gains log | {LOG_OPTIONS} columns progress",
    "online": "gains | initial history",
    "export": "source to output | name progress",
    "report": "source output | runs seed progress",
    "regress": f"paths | redesign tolerance require_spec junit {SEARCH}",
    "sweep": f"spec vary | task output plot column jobs scheduler restart {SEARCH}",
    "schema": "kind |",
    "load": "path |",
    "init": "kind |",
}
FLAGS = {
    "design": "o output solver time-limit",
    "verify": "o output rigorous solver time-limit",
    "limit": "solver time-limit",
    "diagnose": "graphviz",
    "simulate": "o output plot duration schedule seed runs",
    "run": f"o column {LOG_OPTIONS.replace('_', '-')}",
    "export": "o output to name",
    "report": "o output runs seed",
    "regress": "redesign tolerance require-spec junit solver time-limit",
    "sweep": "o output vary plot column task j jobs scheduler restart solver time-limit",
    "schema": "",
    "init": "",
}
PROVEN = "kind guarantee.decay_rate guarantee.overshoot guarantee.assumptions gains.L simulations provenance.version"
CALLER = r"""
#include <math.h>
#include <stdio.h>
#include "rig.h"

int main(void)
{
    const double start[RIG_STATES] = {0.0, 0.0};
    double row[RIG_CHANNELS];
    rig_state state, copy;

    rig_init(&state, start);
    for (int k = 1; k <= 30; k++) {
        rig_clear(row);
        row[RIG_IN_Y1] = sin(0.5 * k);
        if (k % 2 && rig_step(&state, 0.5, row) != RIG_OK) return 1;
        if (!(k % 2) && (rig_predict(&state, 0.5) != RIG_OK || rig_correct(&state, row) != RIG_OK)) return 2;
    }
    copy = state;
    if (rig_step(&copy, 5.0, row) != RIG_GAP_NOT_COVERED) return 3;
    if (rig_predict(&copy, 2 * RIG_MAX_STEP) != RIG_BAD_STEP) return 4;
    row[RIG_IN_Y1] = HUGE_VAL;
    if (rig_correct(&copy, row) != RIG_BAD_ROW || RIG_OVERFLOW >= 0 || RIG_ESTIMATES != 2) return 5;
    printf("%.17g %.17g\n", rig_estimate(&state)[RIG_X_POSITION], rig_estimate(&state)[RIG_X_VELOCITY]);
    return 0;
}
"""
TRUE_STATE = pytest.approx([math.sin(TIMES[-1]), math.cos(TIMES[-1])], abs=1e-4)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED, "rig.yaml")
    Path("log.csv").write_text("time,y1\n" + "".join(f"{t},{math.sin(t)}\n" for t in TIMES))
    Path("sparse.csv").write_text("time,y1\n0,0\n5,1\n")
    for name, more in {"spec": "", "good": "gains: {L: 0.5}", "bad": "gains: {L: 3}", "typo": "gaol: 1"}.items():
        Path(f"{name}.yaml").write_text(SCALAR + more)
    Path("boast.yaml").write_text(STORED.read_text().replace("overshoot: 14.4", "overshoot: 1.0"))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments(name):
    positional, keywords = (part.split() for part in FUNCTIONS[name].split("|"))
    parameters = inspect.signature(getattr(obsdesign, name)).parameters
    assert list(parameters)[: len(positional)] == positional
    assert set(keywords) <= set(parameters)


def test_classes():
    kinds = "Sporadic SampledNetwork IntermittentNetwork Hybrid Switched"
    assert {*kinds.split(), "KalmanLike", "Result", "GainFile", "Verdict", "InputError"} <= set(obsdesign.__all__)
    assert {"proven", "checked", "refuted", "undecided"} <= set(obsdesign.Verdict)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    shown = cli(command, "--help").stdout.replace(",", " ").split()
    assert {("-" if len(flag) == 1 else "--") + flag for flag in ["json", *FLAGS[command].split()]} <= set(shown)


@pytest.mark.parametrize(
    ("line", "code", "verdict", "keys"),
    [
        ("design spec.yaml -o out.json", 0, "proven", f"{PROVEN} output provenance.proposed_by notes"),
        ("verify rig.yaml --rigorous", 0, "proven", f"{PROVEN} rigorous precision_bits"),
        ("verify bad.yaml", 1, "refuted", "gains.L counterexample.gaps counterexample.decay_rate"),
        ("verify typo.yaml", 2, "invalid", "file line key"),
        ("verify spec.yaml", 2, "invalid", "file line key"),
        ("verify boast.yaml", 3, "undecided", "kind gains.L"),
        ("limit bad.yaml", 1, "refuted", "limit.quantity limit.proven limit.refuted"),
        ("diagnose spec.yaml", 0, None, "diagnosis.observable diagnosis.blind_gaps diagnosis.unobservable_modes"),
        ("simulate rig.yaml -o t.csv", 0, "proven", "output simulation.final_error simulation.runs_outside_envelope"),
        ("run rig.yaml log.csv", 0, "proven", "output run.rows run.covered run.gaps.outside run.final_estimate"),
        ("run rig.yaml sparse.csv --strict", 3, "undecided", "run.covered"),
        ("export rig.yaml --to mat", 0, "proven", f"{PROVEN} files"),
        ("report rig.yaml --runs 1", 0, "proven", f"{PROVEN} output"),
        ("regress rig.yaml boast.yaml --junit out.xml", 3, "undecided", "files skipped"),
        ("sweep good.yaml gains.L=0.5,3 -j 1", 0, None, "task keys counts.proven counts.refuted resumed points output"),
        ("init hybrid", 0, None, "spec"),
    ],
)
def test_exit_codes_and_json_keys(cli, line, code, verdict, keys):
    done = cli(*line.split(), "--json")
    assert (done.exit_code, done.json["verdict"]) == (code, verdict)
    for key in ["reason", *keys.split()]:
        holder = done.json
        for part in key.split("."):
            assert part in holder, key
            holder = holder[part]


def test_design_save_load_verify_and_simulate():
    spec = obsdesign.Sporadic(plant=PLANT, interval=(0.2, 1.0)).replace(decay_rate=0.3)
    result = obsdesign.design(spec, time_limit=60)
    assert isinstance(result, obsdesign.Result) and result.verdict is obsdesign.Verdict.PROVEN
    assert (result.exit_code, result.spec, result.counterexample, result.limit) == (0, spec, None, None)
    assert result.gains.L.shape == (2, 1) and result.certificate.P.shape == (2, 2)
    assert result.guarantee.decay_rate >= 0.3 and result.guarantee.overshoot >= 1
    assert str(result).startswith("proven: ") and "proven" in result._repr_html_()
    assert dict(result.details) == {"simulations": result.as_dict()["simulations"]}
    with pytest.raises(TypeError):
        result.details["simulations"] = 0
    result.save("out.yaml")
    stored = obsdesign.load("out.yaml")
    assert isinstance(stored, obsdesign.GainFile) and np.array_equal(stored.gains.L, result.gains.L)
    assert obsdesign.verify(stored).guarantee == result.guarantee
    simulated = obsdesign.simulate(result, schedule="ends", seed=3)
    assert simulated.arcs[0].error_norm[-1] < simulated.arcs[0].error_norm[0] and simulated.plot().axes


def test_bad_input_says_where():
    with pytest.raises(obsdesign.InputError) as caught:
        obsdesign.design("typo.yaml")
    assert (caught.value.file, caught.value.line, caught.value.key) == ("typo.yaml", 4, ("gaol",))


def test_studies():
    swept = obsdesign.sweep("good.yaml", {"gains.L": [0.5, 3]}, jobs=1, output="grid.csv")
    assert [(row["gains.L"], row["verdict"]) for row in swept.rows] == [(0.5, "proven"), (3, "refuted")]
    assert {"decay_rate", "overshoot", "reason"} <= set(next(csv.reader(Path("grid.csv").read_text().splitlines())))
    checked = obsdesign.regress("rig.yaml")
    assert (checked.exit_code, checked.checks[0].verdict, checked.checks[0].changed) == (0, "proven", ())


def test_a_log_and_the_exported_python_and_mat():
    table = obsdesign.run("rig.yaml", "log.csv").table
    assert [table["position"][-1], table["velocity"][-1]] == TRUE_STATE
    assert obsdesign.export("rig.yaml", "python", "rig.py").details["files"] == ["rig.py"]
    observer = runpy.run_path("rig.py")["Observer"]()
    for time in TIMES:
        observer.step(0.5, {"y1": math.sin(time)})
    assert list(observer.estimate) == TRUE_STATE and observer.covered
    obsdesign.export("rig.yaml", output="rig.mat")
    assert np.array_equal(scipy.io.loadmat("rig.mat")["L"], obsdesign.load("rig.yaml").gains.L)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_caller_of_the_exported_c(cli):
    assert cli("export", "rig.yaml", "--to", "c", "-o", "rig.c").exit_code == 0
    Path("caller.c").write_text(CALLER)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(["cc", *flags, "caller.c", "rig.c", "-lm", "-o", "caller"], check=True)
    printed = subprocess.run(["./caller"], check=True, capture_output=True, text=True).stdout
    assert list(map(float, printed.split())) == TRUE_STATE
