import dataclasses
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from known_gains import GAINS, WITHOUT_GAINS
from support import CONFIGS, config, solved

import obsdesign
from obsdesign.files.documents import fingerprint
from obsdesign.kinds.switched.spec import SwitchedGuarantee
from obsdesign.studies.regressing import losses


@pytest.fixture
def known(cli):
    """Copies a config and its known gains to the current folder, with edits to the config's text."""

    def copy(name, *edits):
        Path("gains").mkdir(exist_ok=True)
        text = (CONFIGS / f"{name}.yaml").read_text()
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        Path(f"{name}.yaml").write_text(text)
        return Path(shutil.copy(GAINS / f"{name}.gains.yaml", "gains"))

    return copy


def test_every_config_has_known_gains_or_fails_on_purpose():
    stored = {path.name.removesuffix(".gains.yaml"): obsdesign.load(path) for path in GAINS.iterdir()}
    assert stored.keys() == {path.stem for path in CONFIGS.glob("*.yaml")} - WITHOUT_GAINS.keys()
    assert all(file.spec.source == CONFIGS / f"{name}.yaml" for name, file in stored.items())
    assert {name: solved(name).verdict for name in WITHOUT_GAINS} == WITHOUT_GAINS


@pytest.mark.parametrize(
    ("name", "old", "new", "key", "code"),
    [
        ("oscillator", "[-1, 0]]", "[-1.001, 0]]", "plant.A[2][1]", 3),
        ("oscillator", "[0.2, 1.0]", "[0.2, 3.2]", "timing.interval[2]", 1),
        ("oscillator", "C: [[1, 0]]", "C: [[1, 0], [0, 1]]", "plant.C", 3),
        ("oscillator", "decay_rate: 0.5", "decay_rate: 0.4", "goal.decay_rate", 3),
        ("oscillator-published", "0.6015", "0.6", "gains.L[2][1]", 3),
        ("five-agents-published", "[a1, a5]", "[a1, a5, 1.01]", "graph.edges[a1, a5]", 3),
        ("five-agents-published", "    a3: [[0], [0], [2.5]]\n", "", "gains.L.a3", 3),
        ("planar-pair-published", ", a2: [[0.2], [0.2]]", "", "gains.K.a1.a2", 3),
        ("bouncing-ball", "-0.8", "-0.79", "plant.J[2][2]", 3),
        ("reversing", "A: [[0, -1]", "A: [[0, -1.01]", "modes.reverse.A[1][2]", 3),
    ],
)
def test_a_change_fails_and_names_the_file_and_the_key(cli, known, name, old, new, key, code):
    path = known(name, (old, new))
    result = cli("regress", "gains", "--json")
    assert (result.exit_code, result.json["files"][0]["changed"]) == (code, [key])
    line = str(obsdesign.regress("gains")).splitlines()[0]
    assert line.startswith(f"FAIL {path}") and f"{name}.yaml has changed: {key}" in line


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("oscillator", "[[0, 1], [-1, 0]]", "'[0 1; -1 0]'  # as in MATLAB"),
        ("oscillator", "max_delay: 0.2", "max_delay: 200 ms\n  max_dropouts: 0\nrelaxation: grid"),
        ("oscillator-delay", "duration: 8", "duration: 80"),
        ("five-agents-published", "[a2, a1], [a3, a1]", "[a3, a1, 1], [a2, a1]"),
        ("reversing", "output: r}", "output: r, guard: x1 - 3}"),
    ],
)
def test_what_has_no_bearing_on_the_claim_is_no_change(cli, known, name, old, new):
    known(name, (old, new))
    assert cli("regress", "gains").exit_code == 0


def test_a_plant_file_that_changed_under_the_spec(cli, known):
    known("oscillator", ("[[0, 1], [-1, 0]]", "model.npz"))
    np.savez("model.npz", A=[[0, 1], [-1, 0]])
    assert cli("regress", "gains").exit_code == 0
    np.savez("model.npz", A=[[0, 1], [-1.01, 0]])
    result = cli("regress", "gains")
    assert result.exit_code == 3 and "plant.A[2][1] was -1.0, is -1.01 (in model.npz)" in result.stdout
    Path("model.npz").unlink()
    assert cli("regress", "gains").exit_code == 2


def test_gains_that_a_design_set_aside_are_no_change_until_they_are_edited(cli, known):
    known("oscillator-published")
    spec = obsdesign.load("oscillator-published.yaml")
    result = dataclasses.replace(obsdesign.design(spec), provenance={"unused_gains": fingerprint(spec.gains.as_dict())})
    result.save("designed.yaml")
    assert cli("regress", "designed.yaml", "--redesign").exit_code == 0
    known("oscillator-published", ("0.6015", "0.6"))
    assert cli("regress", "designed.yaml").exit_code == 3


def test_a_missing_spec_is_said(cli, known):
    known("oscillator")
    Path("oscillator.yaml").unlink()
    result = cli("regress", "gains")
    assert result.exit_code == 0 and "oscillator.yaml is missing" in result.stdout
    assert cli("regress", "gains", "--require-spec").exit_code == 3


def test_tampered_gains_are_refuted(cli, known):
    path = known("oscillator")
    content = yaml.safe_load(path.read_text())
    path.write_text(yaml.safe_dump(content | {"gains": {"L": [[3], [0]]}}))
    assert cli("regress", path).exit_code == 1


def test_redesign_compares_guarantees(cli, known):
    path = known("oscillator")
    assert cli("regress", path, "--redesign").exit_code == 0
    spec = obsdesign.load("oscillator.yaml")
    best = obsdesign.design(spec.replace(decay_rate="fastest"))
    assert best.guarantee.decay_rate > 1.1 * solved("oscillator").guarantee.decay_rate
    dataclasses.replace(best, spec=spec).save(path)
    assert cli("regress", path).exit_code == 0
    result = cli("regress", path, "--redesign")
    assert result.exit_code == 3 and "proves less (tolerance 5%): decay_rate" in result.stdout
    assert cli("regress", path, "--redesign", "--tolerance", 0.9).exit_code == 0


@pytest.mark.parametrize(
    ("today", "lost"),
    [
        ({"decay_rate": 0.96, "overshoot": 10.4, "largest_delay": 5}, 0),
        ({"decay_rate": 0.94}, 1),
        ({"overshoot": 10.6, "events_until_known": 3}, 2),
        ({"largest_delay": None}, 1),
        ({"error_bound": 0.1}, 1),
        ({"assumptions": ["the input is known"]}, 1),
    ],
)
def test_losses(today, lost):
    stored = {"decay_rate": 1, "overshoot": 10, "events_until_known": 2, "largest_delay": 1}
    assert len(list(losses(SwitchedGuarantee(**stored), SwitchedGuarantee(**stored | today), 0.05))) == lost


def test_folders_corrupt_files_and_junit(cli, known):
    text = known("oscillator").read_text()
    Path("gains/deep/er").mkdir(parents=True)
    odd = 'gains/deep/er/<a href="x">&\x01\n.gains.yaml'
    for name, content in {odd: "", "gains/cut.yaml": text[:200], "gains/headless.yml": text[30:]}.items():
        Path(name).write_text(content)
    Path("gains/link.gains.json").symlink_to("nowhere")
    result = cli("regress", ".", "gains", "--junit", "out.xml")
    lines = result.stdout.splitlines()
    assert result.exit_code == 2 and sorted(line[:4] for line in lines[:-1]) == ["FAIL"] * 4 + ["ok  "]
    assert "Skipped" in lines[-1] and "oscillator.yaml" in lines[-1]
    suite = ElementTree.parse("out.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("errors"), suite.get("failures")) == ("5", "4", "0")
    assert odd.replace("\x01", "\ufffd") in [case.get("name") for case in suite if case.find("error") is not None]


def test_bad_input(cli, known):
    path = known("oscillator")
    before = path.read_text()
    Path("empty").mkdir()
    for arguments in (["empty"], ["gains", "empty"], ["absent"], ["oscillator.yaml"], [path, "--junit", path]):
        assert cli("regress", *arguments, "--json").json["verdict"] == "invalid"
    assert cli("regress", path, "--tolerance", 5).exit_code == 2
    assert path.read_text() == before
    assert obsdesign.load(path).spec == config("oscillator")
