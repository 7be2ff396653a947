"""A discrete plant is never taken for a continuous one without a word."""

import warnings

import control
import pytest
import scipy.io
import scipy.signal
from support import FROZEN

import obsdesign

A, B, C = [[0.9, 0.1], [0, 0.8]], [[0], [1]], [[1, 0]]
STEP = 0.01


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A folder with a discrete plant's export, one with no `dt` on top as in release 0.2.0, and its gain file."""
    folder = tmp_path_factory.mktemp("exported")
    result = obsdesign.design(obsdesign.Sporadic(plant={"A": A, "C": C, "dt": STEP}, interval=(0.02, 0.04)))
    obsdesign.export(result, output=folder / "new.mat")
    result.save(folder / "gains.json")
    plant = scipy.io.loadmat(folder / "new.mat")["spec"]["plant"][0, 0]
    old = {"A": A, "C": C, "spec": {"plant": plant}}
    scipy.io.savemat(folder / "old.mat", old, long_field_names=True)
    return folder


def loaded(folder, text):
    (folder / "spec.yaml").write_text(f"timing: {{interval: [0.02, 0.04]}}\n{text}")
    return obsdesign.load(folder / "spec.yaml")


def test_the_step_stands_beside_the_matrices(exported):
    assert scipy.io.loadmat(exported / "new.mat")["dt"].item() == STEP


@pytest.mark.parametrize("file", ["new.mat", "old.mat", "gains.json"])
@pytest.mark.parametrize(
    "plant",
    [
        "FILE",
        "{A: FILE, C: FILE}",
        "{file: FILE, variable: spec.plant}",
        "{A: {file: FILE, variable: spec.plant.A}, C: FILE}",
    ],
)
def test_a_discrete_export_reads_back_with_its_step(exported, file, plant):
    spec = loaded(exported, f"kind: sporadic\nplant: {plant.replace('FILE', file)}")
    assert (spec.plant.dt, spec.plant.A.tolist()) == (STEP, A)


@pytest.mark.parametrize("file", ["new.mat", "old.mat"])
def test_a_discrete_export_is_refused_as_a_continuous_mode(exported, file):
    with pytest.raises(obsdesign.InputError, match="discrete-time"):
        loaded(exported, f"kind: sampled-network\nplant: {file}\nagents: {{a: {{C: [1, 0]}}}}")


def test_a_continuous_export_reads_back_as_continuous(tmp_path):
    obsdesign.export(FROZEN / "sporadic.gains.yaml", output=tmp_path / "rig.mat")
    assert loaded(tmp_path, "kind: sporadic\nplant: rig.mat").plant.dt is None


@pytest.mark.parametrize(
    "build",
    [
        lambda system: obsdesign.Sporadic(plant=system, interval=1),
        lambda system: obsdesign.diagnose({"kind": "sporadic", "plant": system, "timing": {"interval": 1}}),
        lambda system: obsdesign.SampledNetwork(plant=system, agents={"a": {"C": C}}, interval=1),
        lambda system: obsdesign.Switched(modes={"a": system}),
    ],
)
@pytest.mark.parametrize("system", [control.ss(A, B, C, 0, None), control.tf([1], [1, 2, 3], None)], ids=["ss", "tf"])
def test_an_open_timebase_is_warned_of_at_the_callers_line(build, system):
    with pytest.warns(UserWarning, match="dt=None.*taken as continuous") as caught:
        build(system)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("system", [control.ss(A, B, C, 0), scipy.signal.StateSpace(A, B, C, 0)])
def test_a_continuous_system_gives_no_warning(system):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert obsdesign.Sporadic(plant=system, interval=1).plant.dt is None


def test_a_discrete_scipy_system_with_no_step_is_refused():
    with pytest.raises(obsdesign.InputError, match="no length for its step"):
        obsdesign.Sporadic(plant=scipy.signal.dlti(A, B, C, 0, dt=None), interval=1)
