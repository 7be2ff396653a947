"""What a command shows or passes is what it has judged."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import CONFIGS, FROZEN, ROOT

import obsdesign
from obsdesign import limits
from obsdesign.model.counting import past_the_limit, words
from obsdesign.model.outcome import Guarantee
from obsdesign.simulation.arc import Arc
from obsdesign.simulation.rounding import rounding_from
from obsdesign.studies import changes

# `b` sees nothing, so its projection is 1, and a gamma of 10 overshoots its neighbour.
PAIR = {
    "kind": "sampled-network",
    "plant": {"A": -1},
    "agents": {"a": {"C": 1}, "b": {}},
    "graph": {"edges": [["a", "b"]]},
    "timing": {"interval": [0.5, 1]},
    "goal": {"decay_rate": 0.5},
}
JUMPING = {"kind": "hybrid", "plant": {"F": -1, "J": 1, "Hc": 1, "Hd": 1}, "timing": {"interval": [0.5, 1]}}


def write(spec, gains):
    Path("rig.yaml").write_text(yaml.safe_dump(spec | {"gains": gains}))


def regressed(cli, spec, stored, today):
    write(spec, stored)
    assert cli("verify", "rig.yaml", "-o", "rig.gains.yaml").exit_code == 0
    write(spec, today)
    return cli("regress", "rig.gains.yaml", "--json")


@pytest.mark.parametrize(
    ("gamma", "stored", "today", "code"),
    [
        (10, {"a": 0, "b": 0}, None, 1),
        (10, {"a": 0, "b": 0}, {"a": 0}, 1),
        (0.2, {"a": 0, "b": 0}, None, 3),
        (0.2, {"a": 0, "b": 1}, None, 0),
        (0.2, None, {"a": 0, "b": 1}, 0),
        (0.2, None, {"b": 0}, 3),
    ],
)
def test_an_absent_M_is_the_projection(cli, gamma, stored, today, code):
    gains = {"gamma": gamma, "L": {"a": 0.5}}
    result = regressed(cli, PAIR, gains | {"M": stored}, gains | {"M": today})
    assert result.exit_code == code
    assert [key[:7] for key in result.json["files"][0]["changed"]] == ["gains.M"] * bool(code)


def test_an_M_absent_from_the_gain_file_is_no_zero_either(cli):
    gains = {"gamma": 0.2, "L": {"a": 0.5}}
    regressed(cli, PAIR, gains, gains | {"M": {"a": 0, "b": 0}})
    content = yaml.safe_load(Path("rig.gains.yaml").read_text())
    Path("rig.gains.yaml").write_text(yaml.safe_dump(content | {"gains": gains}))
    assert cli("verify", "rig.gains.yaml").exit_code == 0
    assert cli("regress", "rig.gains.yaml").exit_code == 3


def test_a_zero_that_is_the_default_is_no_change(cli):
    assert regressed(cli, JUMPING, {"Lc": 0, "Ld": 0.5}, {"Ld": 0.5}).exit_code == 0
    assert regressed(cli, JUMPING, {"Ld": 0.5}, {"Lc": 0, "Ld": 0.5}).exit_code == 0
    assert regressed(cli, PAIR, {"gamma": 0.2, "L": {"a": 0}}, {"gamma": 0.2}).exit_code == 0


def test_an_edge_of_the_automaton_to_state_0_is_no_zero(cli):
    spec = {
        "kind": "switched",
        "modes": {"p": {"A": -1, "C": 1}},
        "transitions": [{"from": "p", "to": "p", "output": "tick"}],
    }
    gains = {"L": {"p": 1}}
    assert regressed(cli, spec, gains, gains).exit_code == 0
    assert obsdesign.load("rig.gains.yaml").gains.automaton[0].next == {"tick": 0}
    write(spec, gains | {"automaton": [{"modes": ["p"]}]})
    assert cli("regress", "rig.gains.yaml").exit_code == 3


def test_computed_gains_that_count_as_alike_are_judged_too(cli, monkeypatch):
    monkeypatch.setattr(changes, "_COMPUTED_ALIKE", 2.0)
    gains = {"gamma": 10, "L": {"a": 0.5}}
    assert regressed(cli, PAIR, gains | {"M": {"a": 0, "b": 0}}, gains).exit_code == 1


def test_edited_gains_that_diverge_are_named_but_do_not_refute_the_file(cli):
    result = regressed(cli, JUMPING, {"Ld": 0.5}, {"Ld": 9})
    assert result.exit_code == 3 and "With the spec's own gains" in result.json["files"][0]["reason"]


GROWING = {
    "sampled-network": PAIR | {"plant": {"A": 1}, "timing": {"interval": [0.1, 0.2]}},
    "intermittent-network": PAIR | {"plant": {"A": 1}, "timing": {"interval": [0.05, 0.1]}},
    "hybrid": {"plant": {"F": 1, "J": 1, "Hd": 0.3}, "timing": {"interval": [0.1, 0.2]}},
    "switched": yaml.safe_load((CONFIGS / "four-modes.yaml").read_text()),
}


@pytest.mark.parametrize("kind", GROWING)
def test_rounding_on_a_plant_that_grows_is_called_rounding(kind):
    design = obsdesign.design(GROWING[kind] | {"kind": kind})
    long, short = (obsdesign.simulate(design, schedule="shortest", duration=time) for time in (100, 5))
    summary, arc = long.as_dict()["simulation"], long.arcs[0]
    assert long.verdict == "proven" and summary["peak_error"] > 1e3 and summary["peak_state"] > 1e19
    assert 5 < summary["rounding_from"] <= arc.t[(arc.error_norm > 1e3).argmax()]
    assert sum("is rounding" in note and "grows to" in note for note in long.notes) == 1
    assert short.details["simulation"]["rounding_from"] is None and "rounding" not in " ".join(short.notes)


def test_the_terminal_and_the_report_say_it(cli):
    Path("rig.yaml").write_text(yaml.safe_dump(GROWING["hybrid"] | {"kind": "hybrid", "simulation": {"duration": 60}}))
    assert "is rounding" in cli("simulate", "rig.yaml").stdout
    assert cli("report", "rig.yaml", "--runs", 1).exit_code == 0
    assert "is rounding" in Path("rig.html").read_text(encoding="utf-8")


def test_a_true_error_is_not_called_rounding():
    t = np.linspace(0, 40, 41)
    state, claim = np.exp(t)[:, None], Guarantee(decay_rate=1, overshoot=2)
    lagging = Arc(t, t, state, state * (1 - 1e-7), ("x",))
    assert rounding_from([lagging], claim) is None
    assert rounding_from([dataclasses.replace(lagging, known_from=None)], claim) is None
    assert rounding_from([lagging], None) is None


@pytest.mark.parametrize("between", [" ", "\t", "\xa0", "\u2003", "\n", ";", ", ", "]["])
def test_every_separator_counts(between):
    assert words(between.join(["-1.25"] * 50_000), limits.VALUES) == 50_000
    assert past_the_limit({"A": between.join("0" * limits.VALUES)}) is None
    assert past_the_limit({"A": between.join("0" * limits.VALUES), "C": "1"}) == ("C",)


def test_text_from_python_and_from_a_plant_file_is_limited_too(cli):
    text = "0 " * (limits.VALUES + 1)
    Path("model.json").write_text(json.dumps({"A": text}))
    for A in (text, [text], [[text]], "1" + "," * (limits.VALUES + 1), "model.json"):
        with pytest.raises(obsdesign.InputError, match=f"plant.A holds more than the limit of {limits.VALUES} values"):
            obsdesign.design({"kind": "sporadic", "plant": {"A": A, "C": 1}, "timing": {"interval": 1}})


NOISY = """
import ctypes, sys
import obsdesign
from obsdesign.cli import main

def init(kind):
    print("from Python")
    sys.__stdout__.write("from an early handler")
    ctypes.CDLL(None).printf(b"from C")
    return "spec"

obsdesign.init = init
main(["init", "sporadic", "--json"])
"""


@pytest.mark.skipif(os.name != "posix", reason="calls the C library")
def test_what_libraries_print_stays_out_of_the_json():
    buffered = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
    done = subprocess.run([sys.executable, "-c", NOISY], capture_output=True, text=True, cwd=ROOT, env=buffered)
    assert json.loads(done.stdout)["spec"] == "spec"
    assert all(text in done.stderr for text in ("from Python", "from an early handler", "from C"))


def test_a_networks_peak_states_its_assumptions_and_meets_its_goal():
    file = obsdesign.load(FROZEN / "intermittent-network-peaks.gains.yaml")
    assert "the state stays within bounds.state" in file.guarantee.assumptions
    goal = {state: 1.01 * peak for state, peak in file.guarantee.peak.items()}
    file = dataclasses.replace(file, spec=file.spec.replace(goal={"peak": goal}))
    for change in ({}, {"assumptions": ()}, {"peak": None}, {"peak": dict.fromkeys(goal, 50.0)}):
        result = obsdesign.verify(dataclasses.replace(file, guarantee=file.guarantee.model_copy(update=change)))
        assert result.verdict == ("undecided" if change else "proven")
