"""Several sensors and standard deviations, through the commands."""

import csv
import dataclasses
import functools
import math
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from support import FROZEN

import obsdesign
from obsdesign.kinds import kind_named

# Two random walks, each with its own sensor, so that every figure has a closed form.
SPEC = """\
kind: sporadic
method: kalman
plant:
  A: [[0, 0], [0, 0]]
  states: [level, heat]
sensors:
  gauge:
    C: [[1, 0]]
    interval: [0.5, 1]
    noise: 2
  probe:
    C: [[0, 1]]
    interval: [0.25, 0.5]
    noise: 1
noise:
  process: 1
"""
FIXED = SPEC.replace("kalman", "fixed") + "gains:\n  L: {gauge: [1, 0], probe: [0, 0.5]}\n"
TEXTS = {"kalman": SPEC + "goal: {std: {level: 2}}\n", "fixed": FIXED, "missed": SPEC + "goal: {std: {level: 1}}\n"}
TEXTS["missed by gains"] = FIXED + "goal: {std: {level: 1.6}}\n"


def walk_std(gap, noise):
    """Just before a sample, P solves P = P R / (P + R) + gap."""
    return math.sqrt(gap / 2 + math.sqrt(gap**2 / 4 + gap * noise))


@functools.cache
def judged(name):
    return obsdesign.verify(yaml.safe_load(TEXTS[name]))


def write(text, name="s.yaml"):
    Path(name).write_text(text)
    return name


def stored(name):
    result = judged(name)
    spec = result.spec.read_from(Path(write(TEXTS[name])).resolve())
    dataclasses.replace(result, spec=spec).save("s.gains.yaml")
    return "s.gains.yaml"


def test_the_terminal_leads_with_the_table(cli):
    lines = cli("verify", stored("kalman")).stdout.splitlines()
    assert re.split(r"\s\s+", lines[1].strip()) == ["state", "proven std", "worst found", "goal"]
    state, proven, found, goal = lines[2].split()
    assert (state, float(proven), goal) == ("level", judged("kalman").guarantee.std["level"], "2")
    assert float(found) == pytest.approx(walk_std(1, 2), rel=1e-3)
    assert "gains.P0 covers" in lines[4] and "None" not in "".join(lines)


def test_what_fixed_gains_cost_is_said_in_words(cli):
    text = cli("verify", stored("fixed")).stdout  # a gain of 1 leaves a variance of 2 + 1, against 2
    assert "cost most in `level`: its worst std found is 22% above" in text
    assert "  L.gauge: [[1], [0]]\n  L.probe: [[0], [0.5]]\n" in text


@pytest.mark.parametrize("name", TEXTS)
def test_report_notebook_and_plot(cli, name):
    result, proven = judged(name), "missed" not in name
    assert cli("report", stored(name) if proven else write(TEXTS[name]), "--runs", 1).exit_code == (not proven)
    page = Path("s.html").read_text()
    expected = {
        "kalman": ["accuracy", "guarantee", "states", "gains"],
        "fixed": ["accuracy", "guarantee", "settling", "margin", "runs", "states", "gains"],
        "missed": ["counterexample", "diagnosis", "states"],
        "missed by gains": ["counterexample", "states", "gains"],
    }
    assert re.findall('<section id="(.*?)"', page) == [*expected[name], "details"]
    assert "None" not in page and "does not decay" not in page and "gauge gaps" in page
    assert ("which the gain file holds" in page) == proven
    assert re.findall('<section id="(.*?)"', result._repr_html_())[0] == expected[name][0]
    panel = result.plot().axes[1]
    assert panel.get_ylabel() == "error in\nlevel"
    halves = [patch.get_height() / 2 for patch in panel.patches]
    assert halves == pytest.approx([k * result.guarantee.std["level"] for k in (1, 3)] if proven else [])


def test_simulated_errors_have_the_attained_size(cli):
    arguments = "--schedule", "longest", "--duration", 400, "--plot", "s.png", "--json"
    found = cli("simulate", stored("kalman"), *arguments).json
    assert found["simulation"]["rms_error"]["level"] == pytest.approx(math.sqrt(1.5), rel=0.15)  # from 1 up to 2
    assert not any("beyond" in note for note in found["notes"]) and Path("s.png").exists()


def test_the_default_duration_suits_a_slow_filter():
    spec = judged("kalman").spec.replace(noise={"process": 0.02})  # its time constant is √(2 / 0.02)
    assert kind_named("sporadic").display.noisy_duration(spec) == pytest.approx(80)
    assert kind_named("sporadic").display.noisy_duration(spec.replace(simulation={"noise": False})) is None


def test_limit_of_one_sensor(cli):
    write(FIXED + "goal: {std: {level: 2}}")  # the variance reaches 2 + the gap
    found = cli("limit", "s.yaml", "--sensor", "gauge", "--json").json["limit"]
    assert 1.9 < found["proven"] <= 2 <= found["refuted"] < 2.1
    for arguments, said in (((), "--sensor: gauge, probe"), (("--sensor", "gage"), "did you mean gauge")):
        for command in (("limit", "s.yaml"), ("sweep", "s.yaml", "noise.process=1,2", "--task", "limit")):
            refused = cli(*command, *arguments)
            assert refused.exit_code == 2 and said in refused.stderr
    assert "--task limit" in cli("sweep", "s.yaml", "noise.process=1,2", "--sensor", "gauge").stderr


def test_update_laws():
    def law(text):
        spec = obsdesign.Sporadic.parse(yaml.safe_load(text))
        return kind_named("sporadic").update_law(spec, spec.gains)

    assert "P+ = (I - L C) P, with that sensor's C and noise R" in law(SPEC + "gains: {P0: 1}")
    assert law(FIXED).endswith("one after another, in the order gauge, probe")
    assert law(FIXED + "  holdoff: {probe: 0.1}").endswith("last used sample is ignored")
    released = FROZEN / "sporadic.gains.yaml"
    assert obsdesign.load(released).as_dict()["update_law"] == yaml.safe_load(released.read_text())["update_law"]


def test_diagnose_says_what_a_failure_costs(cli):
    text = SPEC.replace("noise:\n  process", "  spare: {C: [[1, 0]], interval: 4, noise: 2}\nnoise:\n  process")
    found = cli("diagnose", write(text), "--json").json
    gauge, probe, _ = found["diagnosis"]["sensors"].values()
    assert (gauge["observable_alone"], gauge["lost_without"], probe["lost_without"]) == (["level"], [], ["heat"])
    assert gauge["worst_std_found_without"] == pytest.approx({"level": walk_std(4, 2), "heat": walk_std(0.5, 1)})
    assert probe["worst_std_found_without"]["heat"] is None
    assert any(note.startswith("if `probe` fails, `heat` can no longer be observed") for note in found["notes"])
    stable = cli("diagnose", write(SPEC.replace("[0, 0]]", "[0, -2]]")), "--json").json["diagnosis"]["sensors"]
    assert stable["probe"]["worst_std_found_without"]["heat"] == pytest.approx(0.5)
    released = cli("diagnose", FROZEN / "sporadic.gains.yaml", "--json").json["diagnosis"]
    assert list(released) == ["observable", "unobservable_modes", "blind_gaps", "next_blind_gap"]


def swapped(text):
    data = yaml.safe_load(text)
    return yaml.safe_dump(data | {"sensors": dict(reversed(data["sensors"].items()))}, sort_keys=False)


@pytest.mark.parametrize(
    ("name", "edit", "changed", "code"),
    [
        ("kalman", str, [], 0),
        ("kalman", swapped, [], 0),
        ("kalman", lambda text: text + "gains: {}", [], 0),
        ("kalman", lambda text: text + "gains: {P0: [1, 1]}", ["gains.P0[1][1]", "gains.P0[2][2]"], 3),
        ("kalman", lambda text: text.replace("[0.5, 1]", "[0.5, 1.1]"), ["sensors.gauge.interval[2]"], 3),
        ("kalman", lambda text: text.replace("[0.5, 1]", "[0.5, 9]"), ["sensors.gauge.interval[2]"], 1),
        ("fixed", lambda text: text.replace("method: fixed\n", ""), [], 0),
        ("fixed", swapped, ["sensors"], 3),
        ("fixed", lambda text: text.replace("[0, 0.5]}", "[0, 0.6]}"), ["gains.L.probe[2][1]"], 3),
        ("fixed", lambda text: text + "  holdoff: {probe: 0.3}", ["gains.holdoff"], 3),
    ],
)
def test_regress_notices_changes(cli, name, edit, changed, code):
    file = stored(name)
    write(edit(TEXTS[name]))
    found = cli("regress", file, "--require-spec", "--json")
    assert (found.json["files"][0]["changed"], found.exit_code) == (changed, code)


def test_a_redesign_is_compared_by_std(cli, monkeypatch):
    file, result = stored("kalman"), judged("kalman")
    assert re.search(r"proven: std level 1\.4\d*, heat 1\.0\d*\. Today's", cli("regress", file, "--redesign").stdout)
    worse = result.guarantee.model_copy(update={"std": {**result.guarantee.std, "heat": 1.5}})
    today = dataclasses.replace(result, guarantee=worse)
    monkeypatch.setattr("obsdesign.studies.regressing.design", lambda *_, **__: today)
    found = cli("regress", file, "--redesign")
    assert found.exit_code == 3 and "std.heat 1.5 against" in found.stdout


def test_sweep_has_a_column_for_each_std(cli):
    done = cli("sweep", write(TEXTS["kalman"]), "sensors.gauge.interval=2,4", "-j", 1, "--plot", "s.png")
    near, far = csv.DictReader(Path("s.sweep.csv").read_text().splitlines())
    assert done.exit_code == 0 and list(near)[1:4] == ["verdict", "std.level", "std.heat"]
    assert float(near["std.level"]) == pytest.approx(walk_std(2, 2), rel=0.02)
    assert (float(far["counterexample_std"]), far["counterexample_rate"]) == (pytest.approx(walk_std(4, 2)), "")


def test_sweep_over_one_sensors_gain():
    study = obsdesign.sweep(yaml.safe_load(FIXED), {"gains.L.gauge[1][1]": [2.5]}, jobs=1)
    assert study.rows[0]["verdict"] == "refuted" and study.plot().axes[0].get_ylabel() == "std.level"


def test_matrices_of_sensors_and_gains_from_files(cli):
    np.savez("model.npz", A=np.zeros((2, 2)), C=np.eye(2))
    np.savez("probe.npz", C=[[0, 1]], noise=1.0)
    write("1,0\n", "row.csv"), write("1\n0\n", "column.csv")
    text = FIXED.replace("A: [[0, 0], [0, 0]]", "file: model.npz").replace("[[1, 0]]", "row.csv")
    text = text.replace("C: [[0, 1]]", "file: probe.npz").replace("    noise: 1\n", "").replace("[1, 0]", "column.csv")
    assert obsdesign.load(write(text)) == obsdesign.load(write(FIXED, "plain.yaml"))
    jsonschema.validate(yaml.safe_load(text), obsdesign.schema())
    one = "kind: sporadic\nplant: {A: [[0, 1], [0, 0]], C: row.csv}\ntiming: {interval: 1}\ngains: {L: column.csv}"
    assert obsdesign.load(write(one)).gains.L.tolist() == [[1], [0]]


def test_schema_knows_the_two_forms():
    valid = jsonschema.Draft7Validator(obsdesign.schema("sporadic")).is_valid
    assert all(valid(yaml.safe_load(text)) for text in TEXTS.values())
    data = yaml.safe_load(SPEC)
    assert not valid(data | {"timing": {"interval": 1}})
    assert not valid(data | {"plant": {"A": [[0]], "C": [[1]]}})
    assert not valid(data | {"sensors": {"gauge": {"C": [[1, 0]]}}})
    assert not valid(data | {"sensors": None})


def test_the_starters_new_keys_make_a_spec():
    data = yaml.safe_load(re.sub(r"(?m)^( *)# (?=std|method|sensors|noise|  [a-z])", r"\1", obsdesign.init("sporadic")))
    del data["plant"]["C"], data["timing"], data["noise"]["measurement"], data["goal"]["decay_rate"]
    spec = obsdesign.Sporadic.parse(data)
    assert spec.is_kalman and list(spec.sensors) == ["camera", "tacho"] and list(spec.goal.std) == ["position"]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause", "fix"),
    [
        ("[[0, 1]]", "[[0, 1, 0]]", 12, "sensors.probe.C", "per state"),
        ("noise: 2", "noise: -2", 10, "sensors.gauge.noise", "covariance"),
        ("noise: 2", "noise: [2, 2]", 10, "sensors.gauge.noise", "per output"),
        ("noise: 2", "noise: 0", 10, "singular", "Give each some noise"),
        ("process: 1", "process: [[1, 2], [2, 1]]", 16, "noise.process", "covariance"),
        ("  states", "  C: [[1, 0]]\n  states", 5, "plant.C is given beside `sensors`", "Move it there"),
    ],
)
def test_bad_sensors_are_refused(cli, old, new, line, cause, fix):
    refused = cli("design", write(SPEC.replace(old, new)))
    assert refused.exit_code == 2 and refused.stderr.startswith(f"s.yaml:{line}: ")
    assert cause in refused.stderr and fix in refused.stderr and not Path("s.gains.yaml").exists()
