"""Specs as people type and save them."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FROZEN, ROOT

import obsdesign
from obsdesign.files.yaml_reader import read_document
from obsdesign.model.expressions import evaluate
from obsdesign.model.values import duration, interval, matrix

CLEAN = """\
kind: sporadic
plant:
  A: [[0, 1], [-1, 0]]
  C: [[1, 0]]
  states: [höhe, speed]
timing:
  interval: [0.2, 1.0]
  max_delay: 0.2
goal:
  decay_rate: 0.5
"""
A, INTERVAL = "[[0, 1], [-1, 0]]", "[0.2, 1.0]"
SHARED = ROOT.parent / "shared" / "inputs"
many = settings(max_examples=150)


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (path := tmp_path / "spec.yaml").write_bytes(text.encode(encoding))
        return obsdesign.load(path)

    return read


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (A, "[0 1; -1 0]"),
        (A, "[0, 1; -1, 0]"),
        (A, "'[0 1; -1 0];'"),
        (A, "[[0 1], [-1 0]]"),
        (A, "|\n    0   1\n    -1  0"),
        (A, "|\n       0     1\n      -1     0"),
        (A, "|\n    0\t1\n    -1\t0"),
        (A, "\n    - [0, 1]\n    - [-1, 0]"),
        (A, "[[0, 1e0], [−1, 0]]"),
        (A, "[[0, 2/2], [cos(pi), 1 - 1]]"),
        (A, "[[0, 01], [-1., .0]]"),
        ("[[1, 0]]", "[1 0]"),
        (INTERVAL, "[200 ms, 1 s]"),
        (INTERVAL, "[2e-1 1]"),
        (INTERVAL, "[1/5, 1/60 min]"),
        ("max_delay: 0.2", "Max-Delay: 200ms"),
        ("plant:\n  A:", "PLANT:\n  a:"),
        ("kind: sporadic", "Kind: Sporadic"),
        ("\n", "\r\n"),
        ("\n  ", "\n\t"),
        (": ", ":\t"),
        (": ", ":\xa0"),
        ("  max_delay", "\tmax_delay"),
        (CLEAN, f"```yaml\n{CLEAN}```\n"),
        ("kind:", "---\nkind:"),
    ],
)
def test_other_spellings_give_the_same_spec(load, old, new):
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_other_encodings_give_the_same_spec(load, encoding):
    assert load(CLEAN, encoding).plant.states == ("höhe", "speed")


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (INTERVAL, "[0,2, 1]", 7, "decimal commas"),
        (INTERVAL, "0,2", 7, "decimal comma"),
        (INTERVAL, "[1, 0.2]", 7, "shortest gap is above the longest"),
        ("0.5", "0,5", 10, "decimal comma"),
        ("0.5", "0.5\n  decay_rate: 0.1", 11, "given twice"),
        ("0.5", "0.5\n  Decay_Rate: 0.1", 11, "given twice"),
        ("decay_rate", "decay_rte", 10, "did you mean decay_rate?"),
        ("  max_delay", "max_delay", 8, "indent it under `timing:`"),
        (A, "[[0, .nan], [-1, 0]]", 3, "NaN"),
        (A, "[[0, 1/0], [-1, 0]]", 3, "no finite real value"),
        (A, "[[0, 1], [-1]]", 3, "row 2 of plant.A has 1 entry, row 1 has 2"),
        (A, "[[0, 1], [-1, 0]", 3, "broken YAML"),
        (A, "|\n    0,0 1,0\n    -1,0 0,0", 3, "decimal commas"),
        (A, "!!python/object/apply:os.getcwd []", 3, "tag"),
        ("[[1, 0]]", "[[1, 0, 0]]", 4, "3 columns for 2 states"),
        ("0.5", "__import__('os').getpid()", 10, "not a number"),
        ("0.5", "9**9**9**9", 10, "no finite real value"),
        ("sporadic", "sporadik", 1, "did you mean sporadic?"),
    ],
)
def test_mistakes_name_the_file_the_line_and_the_cause(cli, tmp_path, old, new, line, cause):
    (tmp_path / "rig.yaml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    result = cli("design", "rig.yaml")
    assert result.exit_code == 2
    assert result.stderr.startswith(f"rig.yaml:{line}: ")
    assert cause in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["rig.yaml"]


@pytest.mark.skipif(not SHARED.is_dir(), reason="the reference inputs are not beside this checkout")
def test_the_reference_inputs(cli):
    same, refused = (sorted((SHARED / name).glob("*.yaml")) for name in ("same", "refused"))
    assert same and refused
    assert {obsdesign.load(path) for path in same} == {obsdesign.load(ROOT / "configs" / "oscillator.yaml")}
    for path in refused:
        result = cli("design", path, "--json")
        assert (result.exit_code, result.json["file"]) == (2, str(path))
        assert result.json["line"] > 2


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_agents_may_be_called_what_yaml_takes_for_numbers_and_truths(load, tmp_path, suffix):
    text = "kind: sampled-network\nplant: {A: 0}\nagents: {1: {C: 1}, on: {}, 010: {}, no: {}}\n"
    spec = load(text + "graph: {edges: [[1, on], [on, 010], [010, no]]}\ntiming: {interval: [0, 1]}\n")
    obsdesign.design(spec).save(path := tmp_path / f"gains.{suffix}")
    assert list(obsdesign.load(path).spec.agents) == ["1", "on", "010", "no"]
    assert obsdesign.verify(path).verdict == "proven"


finite = st.floats(-1e100, 1e100)
tables = st.integers(1, 4).flatmap(lambda n: st.lists(st.lists(finite, min_size=n, max_size=n), min_size=2, max_size=4))


@many
@given(
    tables, st.sampled_from([" ", ", ", "\t", "  "]), st.sampled_from(["; ", ";", "\n", ";\n"]), st.sampled_from("-−")
)
def test_matrix_text_is_read_exactly(rows, between, end, minus):
    text = end.join(between.join(map(repr, row)) for row in rows).replace("-", minus)
    assert matrix(text).tolist() == matrix(f"[{text}]").tolist() == rows


def _combined(parts):
    return st.tuples(parts, st.sampled_from("+-*"), parts).map(
        lambda x: (
            f"({x[0][0]} {x[1]} {x[2][0]})",
            {"+": x[0][1] + x[2][1], "-": x[0][1] - x[2][1], "*": x[0][1] * x[2][1]}[x[1]],
        )
    )


@many
@given(st.recursive(st.floats(-9, 9).map(lambda x: (repr(x), x)) | st.just(("pi", math.pi)), _combined, max_leaves=8))
def test_arithmetic_has_its_usual_value(expression):
    assert evaluate(expression[0]) == expression[1]


@many
@given(st.integers(1, 10**6), st.sampled_from([("us", -6), ("ms", -3), ("s", 0)]), st.sampled_from(["", " "]))
def test_a_time_with_a_unit_is_the_nearest_float(count, unit, space):
    assert duration(f"{count}{space}{unit[0]}") == float(f"{count}e{unit[1]}")


@many
@given(st.text("0123456789+-*/^().,;[] \n\tepimsqrtn_'\"\\\0−", max_size=14))
def test_any_text_gives_finite_numbers_or_a_value_error(text):
    for read in (matrix, interval, duration):
        try:
            value = read(text)
        except ValueError:
            continue
        assert np.isfinite(value).all()


words = st.text(
    st.characters(codec="utf-8", exclude_categories=["Cc", "Zl", "Zp", "Cn", "Cf", "Zs"]), min_size=1, max_size=6
)
keys = words.filter(lambda word: word != "<<")
documents = st.recursive(words, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3))


@many
@given(st.dictionaries(keys, documents, min_size=1, max_size=3), st.sampled_from([yaml.safe_dump, json.dumps]))
def test_what_pyyaml_and_json_write_is_read_back(tmp_path, data, dump):
    (path := tmp_path / "any.yaml").write_text(dump(data), encoding="utf-8")
    assert read_document(path).data == data


@many
@given(st.integers(0, len(CLEAN)), st.integers(0, 4), st.text("[]{}:,-&*!|>'\"#%?\n\t 0a", max_size=3))
def test_a_damaged_spec_loads_or_is_refused_with_its_place(load, start, length, inserted):
    try:
        spec = load(CLEAN[:start] + inserted + CLEAN[start + length :])
    except obsdesign.InputError as error:
        assert error.file.endswith("spec.yaml")
        assert error.line >= 1
    else:
        assert spec.kind == "sporadic"


def test_mixed_encodings_are_refused_with_the_line(tmp_path):
    (path := tmp_path / "spec.yaml").write_bytes(CLEAN.encode() + "# 20 °C\n".encode("cp1252"))
    with pytest.raises(obsdesign.InputError, match=":11: mixes UTF-8"):
        obsdesign.load(path)


def test_an_output_never_replaces_a_plant_file_that_the_spec_names(cli, tmp_path):
    (tmp_path / "model.json").write_text(plant := '{"A": [[-1]], "C": [[1]]}')
    (tmp_path / "rig.yaml").write_text("kind: sporadic\nplant: model.json\ntiming: {interval: 1}\n")
    assert cli("design", "rig.yaml", "-o", "model.json").exit_code == 2
    assert (tmp_path / "model.json").read_text() == plant


def test_a_design_that_ignored_the_spec_s_gains_passes_regress(cli):
    assert cli("design", ROOT / "configs" / "oscillator-published.yaml", "-o", "new.gains.yaml").exit_code == 0
    assert cli("regress", "new.gains.yaml", "--require-spec").exit_code == 0


def test_modes_from_python_control_keep_their_state_names():
    control = pytest.importorskip("control")
    mode = control.ss([[-1]], [[1]], [[1]], [[0]], states=["charge"])
    assert obsdesign.Switched(modes={"on": mode}).state_names == ("charge",)


def test_a_spec_is_parsed_once(cli, monkeypatch):
    parsed, adapt = [], obsdesign.Sporadic.adapt
    monkeypatch.setattr(obsdesign.Sporadic, "adapt", lambda data: parsed.append(data) or adapt(data))
    Path("rig.yaml").write_text("kind: sporadic\nplant: {A: 0, C: 1}\ntiming: {interval: [0.5, 1]}\ngains: {L: 0.5}")
    Path("out.yaml").touch()
    for line in ("design rig.yaml -o out.yaml", "verify rig.yaml -o out.yaml", "simulate out.yaml -o rig.csv"):
        parsed.clear()
        assert (cli(*line.split()).exit_code, len(parsed)) == (0, 1), line


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.gains.yaml")), ids=lambda path: path.stem)
def test_attaching_gains_is_the_same_as_parsing_the_spec_with_them(path):
    file = obsdesign.load(path)
    assert file.spec.time_scale > 0  # fills what the spec caches
    attached = file.spec.with_gains(file.gains.as_dict())
    assert attached == file.spec.replace(gains=file.gains.as_dict()) and attached.gains == file.gains
    assert attached.with_gains(None) == file.spec and file.spec.gains is None
    with pytest.raises(obsdesign.InputError, match="unknown key zzz") as caught:
        file.spec.with_gains({**file.gains.as_dict(), "zzz": 1})
    assert caught.value.key == ("gains", "zzz")


@pytest.mark.parametrize("rows", ["\n  - 0 1\n  - -1 0", ' ["0 1", "-1 0"]'])
def test_rows_as_text_need_no_semicolon_where_no_comma_is_in_doubt(tmp_path, rows):
    text = "kind: sporadic\ntiming: {{interval: [1, 2]}}\nplant:\n C: 1 0\n A:{}"
    (path := tmp_path / "rig.yaml").write_text(text.format(rows))
    assert obsdesign.load(path).plant.A.tolist() == [[0, 1], [-1, 0]]
    path.write_text(text.format(" [1 0,5 2]"))
    with pytest.raises(obsdesign.InputError, match="ambiguous"):
        obsdesign.load(path)
