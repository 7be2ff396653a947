"""A program written against release 0.2.0. It passes unchanged on that release: add to it, but never adapt it."""

import inspect
import json
import math
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import obsdesign

STORED = Path(__file__).parent / "frozen"
# Before the bar: positional arguments, in order. After it: the keywords that 0.1.0 lacks.
FUNCTIONS = {
    "fit": "spec log | output gate time arrival columns decimal date_order timezone log_unit plant_unit progress",
    "limit": "source | sensor agent",
    "run": "gains log | std gate plot",
    "online": "gains | gate",
    "export": "source to output | precision self_test agent",
    "sweep": "spec vary | sensor runs",
}
FLAGS = {
    "fit": "json o output gate time arrival column decimal date-order timezone log-unit plant-unit",
    "limit": "sensor agent",
    "run": "std gate plot",
    "export": "precision self-test agent",
    "sweep": "sensor runs",
}

SCALAR = {"kind": "sporadic", "plant": {"A": 0, "C": 1}, "timing": {"interval": [0.5, 1]}}
BOUNDED = SCALAR | {"bounds": {"process": 1, "measurement": 1}, "gains": {"L": 0.5}}
SENSOR = {"C": 1, "interval": [0.5, 1], "noise": 1}
UNFITTED = {"kind": "sporadic", "plant": {"A": 0, "states": ["level"]}, "sensors": {"a": {"C": 1}, "b": {"C": 1}}}
SENSED = UNFITTED | {"sensors": {"a": SENSOR, "b": SENSOR}, "noise": {"process": 1}}
PAIR = {
    "plant": {"A": 0},
    "agents": {"a": {"C": 1}, "b": {}},
    "graph": {"edges": [["a", "b"], ["b", "a"]]},
    "timing": {"interval": [0.1, 0.2]},
}
SAMPLED, INTERMITTENT = PAIR | {"kind": "sampled-network"}, PAIR | {"kind": "intermittent-network"}
HYBRID = {"kind": "hybrid", "plant": {"F": 0, "J": 1, "Hd": 1}, "timing": {"interval": [0.5, 1]}}
DEAF = {"graph": {"edges": [["b", "a"]]}}
DRIFTING = [[1, 0], [0, 0]]


def switched(a=(1, 1), b=(2, 1), labels=("up", "down"), **timing):
    """Two modes of one state, each given as (A, C)."""
    return {
        "kind": "switched",
        "modes": {"a": {"A": a[0], "C": a[1]}, "b": {"A": b[0], "C": b[1]}},
        "transitions": [{"from": "a", "to": "b", "output": labels[0]}, {"from": "b", "to": "a", "output": labels[1]}],
        "timing": {"min_dwell": 1, **timing},
    }


HIDDEN = "states eigenvalue direction"
# A spec, the keys of its counterexample beside `gaps` and `decay_rate`, and the values that the problem leaves no
# choice in.
REFUTED = {
    "sporadic cycle": (SCALAR | {"gains": {"L": 3}}, "", {}),
    "sporadic hidden": (
        SCALAR | {"plant": {"A": DRIFTING, "C": [[0, 1]]}},
        HIDDEN,
        {"states": ["x1"], "eigenvalue": [1, 0], "decay_rate": -1},
    ),
    "sporadic blind gap": (
        SCALAR | {"plant": {"A": [[0, 1], [-1, 0]], "C": [[1, 0]]}, "timing": {"interval": [0.2, 3.2]}},
        HIDDEN,
        {"states": ["x2"], "gaps": [math.pi], "decay_rate": 0},
    ),
    "sporadic losses": (
        SCALAR
        | {"plant": {"A": 1, "C": 1}, "gains": {"L": 0.45}}
        | {"timing": {"interval": 0.5, "losses": {"at_most": 1, "in_any": 2}}},
        "lost",
        {},
    ),
    "sporadic sensors": (SENSED | {"gains": {"L": {"a": 3, "b": 3}}}, "events period", {}),
    "sporadic std": (
        SENSED | {"goal": {"std": {"level": 0.1}}},
        "events period states std time",
        {"states": ["level"], "decay_rate": 0},
    ),
    "sporadic std without a common period": (
        SENSED
        | {"sensors": {"a": SENSOR | {"interval": 1}, "b": SENSOR | {"interval": 41.4213}}}
        | {"goal": {"std": {"level": 0.1}}},
        "events period states std time repeats",
        {"states": ["level"], "repeats": False},
    ),
    "sporadic peak": (
        BOUNDED | {"goal": {"peak": {"x1": 0.1}}},
        "events period states peak time",
        {"states": ["x1"], "decay_rate": 0},
    ),
    "sampled-network cycle": (SAMPLED | {"gains": {"gamma": 0.5, "L": {"a": 50}}}, "", {}),
    "sampled-network hidden": (SAMPLED | DEAF, f"agent {HIDDEN}", {"agent": "b", "states": ["x1"]}),
    "intermittent-network cycle": (
        INTERMITTENT | {"gains": {"gamma": 0.5, "K": {"a": {"a": -5}}}},
        "events period",
        {},
    ),
    "intermittent-network hidden": (INTERMITTENT | DEAF, f"agent {HIDDEN}", {"agent": "b", "states": ["x1"]}),
    "hybrid cycle": (HYBRID | {"gains": {"Ld": 3}}, "", {}),
    "hybrid hidden": (
        HYBRID | {"plant": {"F": DRIFTING, "J": [[1, 0], [0, 1]], "Hd": [[0, 1]]}},
        HIDDEN,
        {"states": ["x1"], "decay_rate": -1},
    ),
    "switched stay": (switched() | {"gains": {"L": {"a": 3, "b": 0}}}, "modes", {"modes": ["b"], "decay_rate": -2}),
    "switched hidden": (switched(a=(1, 0)), f"mode modes {HIDDEN}", {"mode": "a", "modes": ["a"], "states": ["x1"]}),
    "switched hidden cycle": (switched((1, 0), (2, 0), max_dwell=2), "modes states", {"states": ["x1"]}),
    "switched alike": (switched(b=(1, 1), labels=("go", "go")), "runs", {"decay_rate": 0}),
}
# A list stands for a tuple of any length, and a dict for a mapping by name.
WITNESS_TYPES = {
    "gaps": [float],
    "decay_rate": float,
    "modes": [str],
    "events": {str: [float]},
    "period": float,
    "agent": str,
    "mode": str,
    "states": [str],
    "eigenvalue": [float],
    "direction": [float],
    "runs": [[str]],
    "std": float,
    "time": float,
    "repeats": bool,
    "peak": float,
    "lost": [int],
}
KNOWN = "t counts from when the mode is known for good, which takes at most 1 event"
ASSUMPTIONS = {
    "sporadic": (),
    "sporadic-peaks": ("the model is exact, for every figure but the peaks", "the state stays within bounds.state"),
    "switched": (KNOWN,),
    "switched-guards": (
        KNOWN,
        "a transition happens at least every 5.0",
        "a labelled transition with a guard happens exactly where that guard is 0, and is reported at once",
    ),
    "switched-signatures": (
        KNOWN,
        "each switch is detected, and rightly, within 0.02",
        "|x| <= 2.0 and |u| <= 0.6 at all times",
    ),
}

LATE = SCALAR | {"timing": {"interval": [0.5, 1], "max_delay": 0.8}, "gains": {"L": 0.5}}
# Samples of 4, 8 and 2 at the times 0.5, 1 and 1.5, as (dt, age, value). The third overtakes the second.
ARRIVALS = [(0.5, 0.0, 4.0), (1.0, 0.0, 2.0), (0.25, 0.75, 8.0)]
IN_TRUE_ORDER = 3.5
HISTORY_CALLER = r"""
#include <stdio.h>
#include "rig.h"

int main(void)
{
    const REAL start[RIG_STATES] = {0}, arrivals[3][3] = {{0.5, 0, 4}, {1, 0, 2}, {0.25, 0.75, 8}};
    const REAL *estimate;
    REAL row[RIG_CHANNELS];
    static rig_history history;

    rig_history_init(&history, start);
    for (int k = 0; k < 3; k++) {
        rig_clear(row);
        row[RIG_IN_Y1] = arrivals[k][2];
        if (rig_receive(&history, arrivals[k][0], arrivals[k][1], row) < 0) return 1;
    }
    if (rig_receive(&history, 0.25, 0, NULL) != RIG_OK) return 2;
    estimate = rig_estimate(&history.now);
    printf("%.17g\n", (double)estimate[RIG_X_X1]);
    if (rig_receive(&history, 0, 1.75, row) != RIG_TOO_LATE || RIG_TOO_LATE >= 0) return 3;
    return RIG_HISTORY_ROWS < 2;
}
"""
NETWORK = SAMPLED | {"gains": {"gamma": 2, "L": {"a": 3}}}
AGENT_CALLER = r"""
#include <stdio.h>
#include "a.h"
#include "b.h"

int main(void)
{
    double row_a[A_CHANNELS], row_b[B_CHANNELS], from_a[A_MESSAGE_SIZE];
    a_state a;
    b_state b;

    if (B_SENDERS != 1 || B_SIZE_FROM_A != A_MESSAGE_SIZE || B_LONGEST_MESSAGE < A_MESSAGE_SIZE) return 1;
    a_init(&a, NULL);
    b_init(&b, NULL);
    for (int k = 0; k < 10; k++) {
        if (a_predict(&a, 0.15) != A_OK || b_predict(&b, 0.15) != B_OK) return 2;
        a_clear(row_a);
        b_clear(row_b);
        row_a[A_IN_A_Y1] = row_a[A_EVENT] = row_b[B_EVENT] = 1;
        a_message(&a, row_a, from_a);
        b_receive(row_b, B_FROM_A, from_a);
        if (a_correct(&a, row_a) != A_OK || b_correct(&b, row_b) != B_OK) return 3;
    }
    printf("%.17g %.17g\n", a_estimate(&a)[0], b_estimate(&b)[0]);
    return 0;
}
"""
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


@pytest.fixture(scope="module")
def proven():
    specs = {
        "fixed": SENSED | {"gains": {"L": {"a": 0.5, "b": 0.5}}},
        "kalman": SENSED | {"method": "kalman", "goal": {"std": {"level": 2}}},
        "bounded": BOUNDED | {"goal": {"scale": {"x1": 2}}},
        "late": LATE,
        "network": NETWORK,
    }
    return {name: (obsdesign.verify if "gains" in spec else obsdesign.design)(spec) for name, spec in specs.items()}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, proven):
    monkeypatch.chdir(tmp_path)
    for name, result in proven.items():
        result.save(f"{name}.yaml")
    Path("unfitted.json").write_text(json.dumps(UNFITTED))
    Path("one.json").write_text(json.dumps(SENSED | {"sensors": {"a": SENSOR}, "gains": {"L": {"a": 3}}}))
    Path("pair.json").write_text(json.dumps(INTERMITTENT | DEAF))
    rng = np.random.default_rng(0)
    times, level = 0.75 * np.arange(1, 121), np.cumsum(math.sqrt(0.75) * rng.standard_normal(120))
    a, b = level + rng.standard_normal((2, 120))
    spiked = a + 50 * (times == 45)
    for name, columns in {
        "log": {"a": a, "b": b},
        "spike": {"a": spiked, "b": b},
        "a": {"a": a},
        "b": {"b": b},
    }.items():
        table, header = np.column_stack([times, *columns.values()]), ",".join(["time", *columns])
        np.savetxt(f"{name}.csv", table, delimiter=",", header=header, comments="")


def assert_keys(content, keys):
    for key in keys.split():
        holder = content
        for part in key.split("."):
            assert part in holder, key
            holder = holder[part]


def under(prefix, keys):
    return " ".join(f"{prefix}.{key}" for key in keys.split()) + " "


def as_json(value, shape):
    """The value as JSON holds it, once it is seen to have this shape."""
    if isinstance(shape, list):
        assert isinstance(value, tuple)
        return [as_json(entry, shape[0]) for entry in value]
    if isinstance(shape, dict):
        return {as_json(name, str): as_json(entry, shape[str]) for name, entry in value.items()}
    assert isinstance(value, shape)
    return value


def built_and_run(*arguments):
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(["cc", *flags, *arguments, "-lm", "-o", "caller"], check=True)
    return subprocess.run(["./caller"], check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments(name):
    positional, keywords = (part.split() for part in FUNCTIONS[name].split("|"))
    parameters = inspect.signature(getattr(obsdesign, name)).parameters
    assert name in obsdesign.__all__
    assert list(parameters)[: len(positional)] == positional
    assert set(keywords) <= set(parameters)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    shown = cli(command, "--help").stdout.replace(",", " ").split()
    assert {("-" if len(flag) == 1 else "--") + flag for flag in FLAGS[command].split()} <= set(shown)


@pytest.mark.parametrize(
    ("line", "code", "verdict", "keys"),
    [
        (
            "verify fixed.yaml",
            0,
            "proven",
            "guarantee.std.level gains.L.a gains.L.b worst_found.decay_rate worst_found.overshoot "
            + under("accuracy", "worst_found.level kalman_worst_found.level cost_of_fixed_gains"),
        ),
        ("verify kalman.yaml --rigorous", 0, "proven", "guarantee.std.level gains.P0 accuracy.worst_found.level"),
        ("verify bounded.yaml", 0, "proven", "guarantee.peak.x1 guarantee.scaled_overshoot accuracy.peak_found.x1"),
        ("limit one.json --sensor a", 1, "refuted", "limit.quantity limit.proven limit.refuted"),
        ("limit fixed.yaml --sensor nobody", 2, "invalid", "file line key"),
        ("limit pair.json --agent a", 1, "refuted", "limit.quantity limit.proven limit.refuted"),
        (
            "diagnose fixed.yaml",
            0,
            None,
            under("diagnosis.sensors.a", "measures observable_alone lost_without worst_std_found_without.level")
            + "diagnosis.worst_std_found.level",
        ),
        (
            "simulate kalman.yaml --duration 10",
            0,
            "proven",
            under("simulation", "rms_error.level peak_state rounding_from"),
        ),
        (
            "fit unfitted.json log.csv -o fitted.yaml",
            0,
            None,
            under("fit", "rows noise undetermined outliers rejected rows_for_noise")
            + under("fit.sensors.a", "samples interval usual_gap outages")
            + "output",
        ),
        ("fit unfitted.json absent.csv", 2, "invalid", "file line key"),
        (
            "run kalman.yaml a.csv b.csv --std --gate 5 --strict --plot run.png",
            0,
            "proven",
            under("run", "data_fit.a fits findings rejected.count rejected.first noisier.count incomplete.count")
            + under("run.gaps", "by_sensor.a.count by_sensor.a.shortest by_sensor.a.longest proven.b"),
        ),
        ("run kalman.yaml spike.csv --strict", 3, "undecided", "run.fits run.findings"),
        ("export network.yaml --to c --agent nobody", 2, "invalid", "file line key"),
        ("sweep one.json gains.L.a=3,4 --task limit --sensor a -j 1", 0, None, "task counts.refuted points"),
    ],
)
def test_exit_codes_and_json_keys(cli, line, code, verdict, keys):
    done = cli(*line.split(), "--json")
    assert (done.exit_code, done.json["verdict"]) == (code, verdict)
    assert_keys(done.json, f"reason {keys}")


@pytest.mark.parametrize("case", REFUTED)
def test_counterexamples(cli, case):
    spec, keys, values = REFUTED[case]
    command, keys = "verify" if "gains" in spec else "design", {"gaps", "decay_rate", *keys.split()}
    Path("spec.json").write_text(json.dumps(spec))
    done, result = cli(command, "spec.json", "--json"), getattr(obsdesign, command)(spec)
    assert (done.exit_code, done.json["verdict"], result.exit_code, result.guarantee) == (1, "refuted", 1, None)
    printed, witness = done.json["counterexample"], result.counterexample
    assert set(printed) & set(WITNESS_TYPES) == keys
    assert printed == result.as_dict()["counterexample"] == witness.as_dict()
    for key, shape in WITNESS_TYPES.items():
        if key in keys:
            assert as_json(getattr(witness, key), shape) == printed[key], key
        else:
            assert getattr(witness, key) is None, key
    for key, value in values.items():
        assert printed[key] == pytest.approx(value, abs=1e-6), key
    assert witness.decay_rate <= 0 < min(witness.gaps)
    for key in keys & {"modes", "lost"}:
        assert len(printed[key]) == len(witness.gaps)
    for key in keys & {"std", "peak"}:
        assert printed[key] > spec["goal"][key][witness.states[0]]
    if "events" in keys:
        assert set(witness.events) == set(spec.get("sensors") or spec.get("agents") or ["sample"])
    if "runs" in keys:
        assert {run[-1] for run in witness.runs} == {"a", "b"}


@pytest.mark.parametrize("name", ASSUMPTIONS)
def test_assumptions_are_a_tuple_of_sentences(name):
    stored = obsdesign.load(STORED / f"{name}.gains.yaml")
    result = obsdesign.verify(stored)
    result.save("again.json")
    for guarantee in (stored.guarantee, result.guarantee, obsdesign.load("again.json").guarantee):
        assert guarantee.assumptions == ASSUMPTIONS[name]
        assert "; ".join(guarantee.assumptions) == "; ".join(ASSUMPTIONS[name])
    for content in (result.as_dict(), json.loads(Path("again.json").read_text(encoding="utf-8"))):
        assert content["guarantee"]["assumptions"] == list(ASSUMPTIONS[name])


def test_a_design_states_its_assumptions():
    guarantee = obsdesign.design(obsdesign.Switched(**switched(), mode_measured=True)).guarantee
    assert isinstance(guarantee.assumptions, tuple)
    assert "the measured mode is right, from the start" in guarantee.assumptions


def test_figures_by_state(proven):
    fixed, kalman, bounded = proven["fixed"], proven["kalman"], proven["bounded"]
    assert fixed.gains.L["a"].shape == kalman.gains.P0.shape == (1, 1)
    assert fixed.details["accuracy"]["worst_found"]["level"] <= fixed.guarantee.std["level"]
    assert fixed.worst_found["decay_rate"] >= fixed.guarantee.decay_rate
    assert fixed.worst_found["overshoot"] <= fixed.guarantee.overshoot
    assert (kalman.guarantee.decay_rate, kalman.guarantee.overshoot, kalman.guarantee.peak) == (None, None, None)
    assert list(kalman.guarantee.std) == ["level"] and kalman.guarantee.std["level"] <= 2
    assert bounded.guarantee.peak["x1"] >= 3 and bounded.guarantee.scaled_overshoot >= 1
    assert json.loads(json.dumps(kalman.gain_file().as_dict()))["format"] == "obsdesign-gains/2"


def test_a_discrete_plant_with_poles_for_gains():
    spec = obsdesign.Sporadic(plant={"A": 1, "C": 1, "dt": 0.5}, interval=0.5, gains={"poles": [math.log(0.25) / 0.5]})
    result = obsdesign.verify(spec)
    assert result.verdict == "proven" and result.gains.L.item() == pytest.approx(0.75)


def test_from_a_log_to_gains():
    fitted = obsdesign.fit(UNFITTED, ["a.csv", "b.csv"], output="fitted.yaml")
    assert isinstance(fitted, obsdesign.Result) and (fitted.verdict, fitted.exit_code) == (None, 0)
    assert isinstance(fitted.spec, obsdesign.Sporadic) and isinstance(obsdesign.load("fitted.yaml"), obsdesign.Sporadic)
    assert fitted.details["fit"]["sensors"]["a"]["usual_gap"] == 0.75
    assert obsdesign.design(fitted).guarantee.std["level"] < 2


def test_a_log_with_an_outlier_and_the_online_observer():
    result = obsdesign.run("kalman.yaml", "spike.csv", std=True, gate=5)
    observer = obsdesign.online("kalman.yaml", gate=5)
    for time, a, b in np.loadtxt("spike.csv", delimiter=",", skiprows=1):
        observer.step(time, {"a": a, "b": b})
    assert result.details["run"]["rejected"]["count"] == observer.report()["rejected"]["count"] == 1
    last = [result.table["level"][-1], result.table["level.std"][-1]]
    assert [*observer.estimate, *observer.std] == pytest.approx(last)
    observer.step(time + 0.75, {"a": a, "a.std": 0.01})
    assert observer.std[0] == pytest.approx(0.01, rel=0.01)
    assert obsdesign.online("late.yaml").std is None


def test_the_exported_kalman_filter_in_python():
    obsdesign.export("kalman.yaml", "python", "rig.py")
    rig = runpy.run_path("rig.py")
    observer = rig["Observer"]()
    for _, a, b in np.loadtxt("log.csv", delimiter=",", skiprows=1):
        observer.step(0.75, {"a": a, "b": b})
    assert (rig["CHANNELS"], rig["ESTIMATES"]) == (("a", "b"), ("level",)) and rig["GUARANTEE"]["std"]["level"] <= 2
    assert observer.estimate[0] == pytest.approx(obsdesign.run("kalman.yaml", "log.csv").table["level"][-1])


def test_the_exported_history_in_python():
    obsdesign.export("late.yaml", "python", "rig.py")
    history = runpy.run_path("rig.py")["History"]()
    for dt, age, value in ARRIVALS:
        estimate = history.receive(dt, age, {"y1": value})
    assert list(estimate) == pytest.approx([IN_TRUE_ORDER])
    with pytest.raises(ValueError):
        history.receive(0, 1.7, {"y1": 0})


@needs_compiler
@pytest.mark.parametrize(("precision", "real"), [("double", "double"), ("single", "float")])
def test_the_exported_history_in_c_and_its_self_test(cli, precision, real):
    done = cli("export", "late.yaml", "-o", "rig.c", "--precision", precision, "--self-test", "--json")
    assert (done.exit_code, set(done.json["files"])) == (0, {"rig.c", "rig.h", "rig_test.c"})
    Path("caller.c").write_text(HISTORY_CALLER)
    assert float(built_and_run(f"-DREAL={real}", "caller.c", "rig.c")) == pytest.approx(IN_TRUE_ORDER)
    built_and_run("rig_test.c", "rig.c")


@needs_compiler
def test_the_self_test_within_another_program():
    obsdesign.export("kalman.yaml", output="rig.c", precision="single", self_test=True)
    Path("caller.c").write_text("int rig_self_test(void);\nint main(void) { return rig_self_test(); }\n")
    built_and_run("-DRIG_NO_MAIN", "caller.c", "rig_test.c", "rig.c")


def whole_network():
    """The estimates of both agents after ten events at which `a` measures 1."""
    observer = obsdesign.online("network.yaml", initial=[0])
    observer.step(0.0, {})
    for k in range(1, 11):
        observer.step(0.15 * k, {"a.y1": 1})
    assert 0.1 < observer.estimate[1] < observer.estimate[0]
    return pytest.approx(list(observer.estimate))


def test_the_exported_agents_in_python():
    for name in "ab":
        obsdesign.export("network.yaml", output=f"{name}.py", agent=name)
    a, b = runpy.run_path("a.py"), runpy.run_path("b.py")
    assert (a["AGENT"], b["SENDERS"]) == ("a", {"a": a["MESSAGE"]})
    first, second = a["Observer"](), b["Observer"]()
    for _ in range(10):
        first.predict(0.15)
        second.predict(0.15)
        row_a, row_b = {"a.y1": 1, a["EVENT"]: 1}, {b["EVENT"]: 1}
        from_a = a["message"](first, row_a)
        first.correct(row_a)
        second.correct(b["receive"](row_b, "a", from_a))
    assert [*first.estimate, *second.estimate] == whole_network()


@needs_compiler
def test_the_exported_agents_in_c(cli):
    for name in "ab":
        assert cli("export", "network.yaml", "-o", f"{name}.c", "--agent", name).exit_code == 0
    Path("caller.c").write_text(AGENT_CALLER)
    assert list(map(float, built_and_run("caller.c", "a.c", "b.c").split())) == whole_network()
