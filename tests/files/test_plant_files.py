import json
import zipfile

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse
import yaml
from support import CONFIGS, config

import obsdesign
from obsdesign import InputError
from obsdesign.files import variables

A, B, C = np.array([[0, 1], [-2, -0.1]]), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]])
NAMES = ("position", "velocity")


def save(path, content):
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, content, do_compression=True)
    elif path.suffix == ".npz":
        np.savez_compressed(path, **content)
    else:
        path.write_text(json.dumps(content, default=np.ndarray.tolist))


@pytest.fixture
def load(tmp_path):
    """The spec is not in the current folder, so a name must be taken relative to it."""

    def loaded(plant, files):
        for name, content in files.items():
            save(tmp_path / name, content)
        (tmp_path / "rig.yaml").write_text(f"kind: sporadic\nplant: {plant}\ntiming: {{interval: [0.2, 1]}}\n")
        return obsdesign.load(tmp_path / "rig.yaml").plant

    return loaded


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.json"])
def test_a_whole_plant_with_its_names(load, name):
    plant = load(name, {name: {"A": A, "B": B, "C": C, "D": 0, "Ts": 0, "name": "rig", "states": list(NAMES)}})
    assert plant.as_dict() == {"A": A.tolist(), "B": B.tolist(), "C": C.tolist(), "states": list(NAMES)}


@pytest.mark.parametrize(
    ("plant", "files"),
    [
        ("m.mat", {"m.mat": {"sys": {"A": scipy.sparse.csc_array(A), "C": C.astype("int8")}, "other": 3}}),
        ("m.mat", {"m.mat": {"sys": {"a": A, "b": np.zeros((0, 0)), "c": C, "StateName": np.array(["", ""], "O")}}}),
        ("m.mat", {"m.mat": {"A": A, "C": C, "b": 0.1, "d": 7}}),
        ("{file: m.mat, variable: rig.new}", {"m.mat": {"rig": {"old": {"A": -A, "C": C}, "new": {"A": A, "C": C}}}}),
        ("{file: m.npz, C: [1, 0], B: null}", {"m.npz": {"A": A, "B": B, "C": np.eye(2), "notes": {"pickled": 1}}}),
        ("{File: m.json, C: c.csv}", {"m.json": {"A": A}, "c.csv": b"1,0\n"}),
        ("{A: a.csv, C: {file: m.mat, variable: s.H}}", {"a.csv": b"0;1\n-2;-0,1\n", "m.mat": {"s": {"H": C}}}),
        ("{A: m.npz, C: c.json}", {"m.npz": {"A": A, "Q": -A}, "c.json": [1, 0]}),
    ],
)
def test_other_ways_to_hold_the_same_plant(load, plant, files):
    assert load(plant, files).as_dict() == {"A": A.tolist(), "C": C.tolist()}


def test_matlab_names_in_a_cell_array(load):
    assert load("m.mat", {"m.mat": {"A": A, "C": C, "StateName": np.array(NAMES, "O")}}).states == NAMES


@pytest.mark.parametrize(
    ("plant", "files", "said"),
    [
        ("m.mat", {"m.mat": {"sys": {"A": A, "C": C, "Ts": -1}}}, "discrete-time"),
        ("m.json", {"m.json": {"A": A, "C": C, "dt": True}}, "discrete-time"),
        ("m.mat", {"m.mat": {"A": A, "C": C, "E": 2 * np.eye(2)}}, "matrix E"),
        ("m.mat", {"m.mat": {"A": A, "C": C, "OutputDelay": 0.3}}, "max_delay"),
        ("m.mat", {"m.mat": {"A": A * 1j, "C": C}}, "complex"),
        ("m.mat", {"m.mat": {"A": A * np.nan, "C": C}}, "NaN"),
        ("m.mat", {"m.mat": {"A": A, "C": np.ones((1, 3))}}, "3 columns"),
        ("m.mat", {"m.mat": {"A": A, "H": C}}, "no variable `C`; it holds A, H"),
        ("m.mat", {"m.mat": {"s": {"A": A}, "t": {"A": A}}}, "each of s, t"),
        ("m.mat", {"m.mat": {"A": scipy.sparse.eye_array(50_000, format="csc"), "C": C}}, "limit"),
        ("m.mat", {"m.mat": b"MATLAB 7.3 MAT-file" + bytes(600)}, "'-v7'"),
        ("m.mat", {"m.mat": b""}, "damaged"),
        ("m.npz", {"m.npz": b"PK\x03\x04 cut short"}, "damaged"),
        ("m.npz", {"m.npz": {"A": np.array([{}]), "C": C}}, "pickled"),
        ("m.npz", {"m.npz": {"A": np.zeros((2, 2, 2)), "C": C}}, "two-dimensional"),
        ("m.json", {"m.json": b'{"A": [[0]], "A": [[1]]}'}, "twice"),
        ("m.json", {"m.json": b'{"A": [[0]],\n'}, "m.json:2: broken JSON"),
        ("m.csv", {"m.csv": b"0,1\n1,0\n"}, "one matrix"),
        ("{A: m.json, C: m.json}", {"m.json": {"A": A}}, "no variable `C`"),
        ("{A: m.xlsx, C: [1, 0]}", {}, "Save it as"),
        ("m.mat", {}, "no such file"),
    ],
)
def test_refusals_name_both_files_and_the_cause(load, plant, files, said):
    with pytest.raises(InputError) as caught:
        load(plant, files)
    text = str(caught.value)
    assert said in text and "rig.yaml:2: plant" in text and "/m." in text


@pytest.mark.parametrize("name", ["m.mat", "m.npz"])
def test_size_is_checked_before_loading(load, name, monkeypatch):
    monkeypatch.setattr(variables, "_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more"):
        load(name, {name: {"A": A, "C": C, "log": np.zeros(200_000)}})


def test_a_header_that_promises_a_huge_array(load, tmp_path):
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive, archive.open("A.npy", "w") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2})
    with pytest.raises(InputError, match="limit"):
        load("m.npz", {})


def test_an_uncompressed_mat_file_whole_and_damaged(load, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": A, "C": C})
    assert np.array_equal(load("m.mat", {}).A, A)
    data = (tmp_path / "m.mat").read_bytes()
    with pytest.raises(InputError, match="damaged"):  # A's numbers get a type that does not exist
        load("m.mat", {"m.mat": data.replace(b"\x09\0\0\0\x20", b"\0\0\0\0\x20")})


def moved_out(data, folder):
    """Every matrix in a spec's data, moved to a file of its own."""
    if not isinstance(data, dict):
        return data
    result = {}
    for key, value in data.items():
        if key != "edges" and isinstance(value, list) and value and isinstance(value[0], list):
            result[key] = f"{len(list(folder.iterdir()))}.csv"
            np.savetxt(folder / result[key], value, delimiter=",")
        else:
            result[key] = moved_out(value, folder)
    return result


@pytest.mark.parametrize("name", ["ship", "five-agents-tracking", "three-ring-published", "neuron", "four-modes"])
def test_any_matrix_of_any_kind(tmp_path, name):
    data = moved_out(yaml.safe_load((CONFIGS / f"{name}.yaml").read_text()), tmp_path)
    assert len(list(tmp_path.iterdir())) >= 3
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    assert obsdesign.load(tmp_path / "spec.yaml") == config(name)


@pytest.mark.parametrize("name", ["five-agents-published", "three-ring-published", "bouncing-ball-published"])
def test_plant_and_gains_from_structs(tmp_path, name):
    data = config(name).as_dict()
    save(tmp_path / "m.mat", {"model": data["plant"], "tuned": data["gains"]})
    data |= {"plant": "m.mat", "gains": {"file": "m.mat", "variable": "tuned"}}
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    assert obsdesign.load(tmp_path / "spec.yaml") == config(name)


@pytest.mark.parametrize(
    ("plant", "files"),
    [
        ("m.mat", {"m.mat": {"A": A, "C": C, "Ts": 0.1}}),
        ("m.mat", {"m.mat": {"sys": {"A": A, "C": C}, "Ts": 0.1}}),
        ("{file: m.mat, variable: sys}", {"m.mat": {"sys": {"A": A, "C": C}, "Ts": 0.1}}),
        ("m.npz", {"m.npz": {"A": A, "C": C, "dt": 0.1}}),
        ("{A: m.mat, C: [1, 0]}", {"m.mat": {"A": A, "Ts": 0.1}}),
        ("{A: {file: m.mat, variable: s.Ad}, C: [1, 0]}", {"m.mat": {"s": {"Ad": A, "Ts": 0.1}}}),
    ],
)
def test_a_sample_time_makes_the_plant_discrete(load, plant, files):
    assert load(plant, files).dt == 0.1


def test_a_mode_from_a_file_cannot_lose_its_feedthrough(tmp_path):
    (tmp_path / "spec.yaml").write_text("kind: switched\nmodes: {file: m.npz}\n")
    save(tmp_path / "m.npz", {"A": A, "B": B, "C": C, "D": [[0]]})
    assert np.array_equal(obsdesign.load(tmp_path / "spec.yaml").modes["file"].B, B)
    save(tmp_path / "m.npz", {"A": A, "B": B, "C": C, "D": [[2]]})
    with pytest.raises(InputError, match="feedthrough"):
        obsdesign.load(tmp_path / "spec.yaml")


def test_gain_files_are_self_contained(cli, tmp_path):
    save(tmp_path / "m.mat", {"A": A, "C": C})
    obsdesign.design({"kind": "sporadic", "plant": "m.mat", "timing": {"interval": [0.2, 1]}}).save("g.yaml")
    (tmp_path / "m.mat").rename(tmp_path / "n.mat")
    assert cli("verify", "g.yaml").exit_code == 0
    content = yaml.safe_load((tmp_path / "g.yaml").read_text())
    content["spec"]["plant"] = "n.mat"
    (tmp_path / "g.yaml").write_text(yaml.safe_dump(content))
    assert cli("verify", "g.yaml").exit_code == 2


def test_python_control_keeps_its_names_into_the_gain_file(tmp_path):
    system = control.ss(A, B, C, 0, states=list(NAMES), outputs=["laser"], inputs=["force"])
    obsdesign.design(obsdesign.Sporadic(plant=system, interval=(0.2, 1))).save(tmp_path / "g.yaml")
    plant = obsdesign.load(tmp_path / "g.yaml").spec.plant
    assert (plant.states, plant.outputs, plant.inputs) == (NAMES, ("laser",), ("force",))
    assert obsdesign.SampledNetwork(plant=system, agents={"a": {"C": C}}, interval=1).plant.states == NAMES


@pytest.mark.parametrize(
    "system",
    [
        control.tf([1], [1, 0.1, 2]),
        scipy.signal.lti([1], [1, 0.1, 2]),
        scipy.signal.lti([1], [1, 0.1, 2]).to_zpk(),
        scipy.signal.StateSpace(A, B, C, 0),
    ],
)
def test_systems_keep_their_transfer_function(system):
    plant = obsdesign.Sporadic(plant=system, interval=1).plant
    response = plant.C @ np.linalg.solve(3j * np.eye(2) - plant.A, plant.B)
    assert response.item() == pytest.approx(1 / (-9 + 0.3j + 2))


@pytest.mark.parametrize(
    ("system", "said"),
    [
        (control.tf([1], [1, 2], True), "discrete-time"),
        (scipy.signal.dlti([1], [1, 0.5]), "discrete-time"),
        (control.tf([1, 0, 0], [1, 2]), "no state-space form"),
        (control.tf(2, 1), "no states"),
        ("m.mat", "spec file"),
    ],
)
def test_systems_that_are_refused(system, said):
    with pytest.raises(InputError, match=said):
        obsdesign.Sporadic(plant=system, interval=1)
