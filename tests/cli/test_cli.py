"""The commands as a user meets them: files in, verdicts, exit codes and files out."""

import contextlib
import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import CONFIGS, FROZEN, solved

import obsdesign

GAINS = FROZEN / "sporadic.gains.yaml"
SPEC = """\
kind: sporadic
plant:
  A: [[0, 1], [-1, 0]]
  C: [[1, 0]]
timing:
  interval: [0.2, 1.0]
"""


def test_from_init_to_a_verified_gain_file(cli):
    Path("s.yaml").write_text(cli("init", "sporadic").stdout)
    designed = cli("design", "s.yaml")
    assert (designed.exit_code, designed.stdout[:7], designed.stderr) == (0, "proven:", "")
    content = yaml.safe_load(Path("s.gains.yaml").read_text())
    assert list(content) == ["format", "kind", "spec", "update_law", "gains", "certificate", "guarantee", "provenance"]
    assert cli("verify", "s.gains.yaml", "--json").json["guarantee"] == content["guarantee"]


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_the_same_input_gives_the_same_exact_file(cli, suffix):
    for name in "ab":
        cli("design", CONFIGS / "oscillator.yaml", "-o", f"{name}.{suffix}")
    assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes()
    assert np.array_equal(obsdesign.load(f"a.{suffix}").certificate.P, solved("oscillator").certificate.P)


def test_the_solver_can_be_chosen(cli):
    result = cli("design", CONFIGS / "oscillator.yaml", "--solver", "scs", "--json")
    assert "SCS" in result.json["provenance"]["proposed_by"]
    assert cli("design", CONFIGS / "oscillator.yaml", "--solver", "nonesuch").exit_code == 2


@pytest.mark.parametrize(
    ("command", "name", "code", "verdict", "key"),
    [
        ("design", "oscillator", 0, "proven", "guarantee"),
        ("design", "oscillator-blind", 1, "refuted", "counterexample"),
        ("verify", "tracker-jitter", 1, "refuted", "counterexample"),
        ("verify", "oscillator", 2, "invalid", "key"),
        ("limit", "scalar-delay", 0, "proven", "limit"),
        ("diagnose", "oscillator", 0, None, "diagnosis"),
        ("simulate", "scalar-delay", 0, "proven", "simulation"),
    ],
)
def test_json_is_one_object(cli, command, name, code, verdict, key):
    result = cli(command, CONFIGS / f"{name}.yaml", "--json")
    assert (result.exit_code, result.json["verdict"]) == (code, verdict)
    assert result.json["reason"]
    assert result.json[key]


def test_init_and_usage_errors_answer_in_json(cli):
    assert yaml.safe_load(cli("init", "sporadic", "--json").json["spec"])["kind"] == "sporadic"
    assert cli("init", "nonesuch", "--json").json["verdict"] == "invalid"
    assert cli("design", "--json").json["verdict"] == "invalid"


def test_simulate_writes_a_table_and_a_picture(cli):
    assert cli("simulate", GAINS, "-o", "arc.csv", "--plot", "arc.png").exit_code == 0
    rows = list(csv.DictReader(Path("arc.csv").read_text().splitlines()))
    assert list(rows[0])[:5] == ["t", "j", "position", "velocity", "position_estimate"]
    assert float(rows[-1]["position_estimate"]) == pytest.approx(float(rows[-1]["position"]), abs=0.01)
    assert Path("arc.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (SPEC.replace("[[1, 0]]", "[[1, 0, 0]]"), 4, ["plant.C", "3 columns", "per state"]),
        (SPEC.replace("[-1, 0]]", "[-1]]"), 3, ["plant.A"]),
        (SPEC.replace("[-1, 0]]", "[.nan, 0]]"), 3, ["plant.A", "NaN", "Replace"]),
        (SPEC.replace("[0.2, 1.0]", "[1.0, 0.2]"), 6, ["timing.interval"]),
        (SPEC + "  max_dealy: 0.1\n", 7, ["max_dealy", "max_delay"]),
        (SPEC + "  interval: 1\n", 7, ["interval"]),
        (SPEC + "  max_delay: -1\n", 7, ["timing.max_delay"]),
        (SPEC + "goal: decay_rate: 1\n", 7, ["YAML"]),
        (SPEC + "gain_steps: 0\n", 7, ["gain_steps", "1 to 64"]),
        (SPEC + "noise: {process: -1, measurement: 1}\n", 7, ["noise.process", "covariance"]),
        (SPEC + "gains: {L: [[1], [1], [1]]}\n", 7, ["gains.L"]),
        (SPEC + "gains: {by_gap: [{up_to: 2, L: [[1], [1]]}, {up_to: 1, L: [[1], [1]]}]}\n", 7, ["rising"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_bad_input_is_placed_and_leaves_the_gain_file_alone(cli, text, line, words):
    Path("bad.yaml").write_text(text)
    Path("old.yaml").write_text("kept")
    result = cli("design", "bad.yaml", "-o", "old.yaml")
    assert result.exit_code == 2
    assert result.stderr.startswith(f"bad.yaml:{line}:")
    assert all(word in result.stderr for word in words), result.stderr
    assert Path("old.yaml").read_text() == "kept"
    assert sorted(os.listdir()) == ["bad.yaml", "old.yaml"]


def test_a_missing_file(cli):
    result = cli("design", "absent.yaml")
    assert (result.exit_code, result.stderr[:12], os.listdir()) == (2, "absent.yaml:", [])


@pytest.mark.parametrize(("text", "code"), [(SPEC.replace("1.0]", "3.2]"), 1), (SPEC + "goal: {decay_rate: 2}\n", 3)])
def test_only_a_proof_replaces_a_gain_file(cli, text, code):
    Path("s.yaml").write_text(text)
    Path("old.yaml").write_text("kept")
    assert cli("design", "s.yaml", "-o", "old.yaml").exit_code == code
    assert Path("old.yaml").read_text() == "kept"


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.gains.*")), ids=lambda path: path.name)
def test_frozen_gain_files_open_whole_and_verify(cli, path):
    def within(stored, opened):
        if isinstance(stored, dict):
            return all(key in opened and within(value, opened[key]) for key, value in stored.items())
        if isinstance(stored, list):
            return len(stored) == len(opened) and all(map(within, stored, opened))
        return stored == opened

    stored = yaml.safe_load(path.read_text(encoding="utf-8"))
    del stored["update_law"]  # wording, which is written anew
    assert within(stored, obsdesign.load(path).as_dict())
    assert "source" not in stored["provenance"]
    assert cli("verify", path).exit_code == 0


def test_every_frozen_file_is_covered():
    assert GAINS.exists()
    assert set(FROZEN.iterdir()) == set(FROZEN.glob("*.gains.*"))


@pytest.mark.parametrize(
    ("key", "value", "verdict"),
    [
        ("gains.L", [[0.0], [0.0]], "refuted"),
        ("gains.L", [[1e100], [1e100]], "refuted"),
        ("spec.plant.A", [[0, 4], [-4, 0]], "refuted"),
        ("spec.plant.C", [[-1, 0]], "refuted"),
        ("spec.timing.interval", [0.2, 3.2], "refuted"),
        ("spec.timing.interval", [0, 1], "refuted"),
        ("spec.timing.max_dropouts", 3, "refuted"),
        ("spec.timing.max_delay", 5, "undecided"),
        ("spec.goal.decay_rate", 2, "refuted"),
        ("guarantee.decay_rate", 2, "refuted"),
        ("guarantee.decay_rate", 0.1, "undecided"),
        ("guarantee.overshoot", 1.5, "undecided"),
        ("guarantee.error_variance", 1e-3, "undecided"),
        ("certificate.P", [[1, 0], [0, 100]], "undecided"),
        ("certificate.P", [[0, 0], [0, 0]], "undecided"),
        ("certificate.P", [[-1, 0], [0, -1]], "undecided"),
        ("certificate.P", [[1, 1], [1, 1 + 1e-15]], "undecided"),
        ("certificate.P", [[1]], "undecided"),
    ],
    ids=str,
)
def test_an_edited_gain_file_is_never_proven(cli, key, value, verdict):
    content = section = yaml.safe_load(GAINS.read_text())
    *parents, last = key.split(".")
    for parent in parents:
        section = section[parent]
    section[last] = value
    Path("edited.yaml").write_text(yaml.safe_dump(content))
    result = cli("verify", "edited.yaml", "-o", "out.yaml", "--json")
    assert result.json["verdict"] == verdict
    assert not Path("out.yaml").exists()


def test_verifying_a_gain_file_imports_no_solver_and_no_design_code():
    script = f"import sys, obsdesign; print(obsdesign.verify({str(GAINS)!r}).verdict, *sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    verdict, *modules = output.split()
    assert verdict == "proven"
    assert "obsdesign.kernel.gap_maps.interval" in modules
    banned = ("cvxpy", "scs", "clarabel", "obsdesign.synthesis", "obsdesign.kinds.sporadic.design")
    assert not [name for name in modules if name.startswith(banned)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_goes_to_a_terminal_and_not_to_standard_output():
    reader, terminal = os.openpty()
    command = [sys.executable, "-m", "obsdesign", "limit", str(CONFIGS / "scalar-delay.yaml"), "--json"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(reader, 4096):
                shown += chunk
        os.close(reader)
        assert json.load(process.stdout)["limit"]["proven"] == pytest.approx(1.317, abs=0.003)
    assert b"longest gap" in shown or b"proving rate" in shown
