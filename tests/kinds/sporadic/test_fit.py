"""`fit` finds the noise and the timing that a log was made with."""

import numpy as np
import pytest
import yaml
from tracks import PLANT, jittered, track, write

import obsdesign
from obsdesign import InputError


def draft(**sensor):
    return {"kind": "sporadic", "plant": PLANT, "sensors": {"gps": {"C": [1, 0], **sensor}}}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    times, _, y = track(np.where(np.arange(1500) == 700, 300, jittered(1500)))
    return write(tmp_path_factory.mktemp("fit") / "log.csv", time=times, gps=y)


def test_from_a_plant_and_a_log_to_proven_gains_in_two_commands(cli, tmp_path, log):
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(draft()))
    found = cli("fit", "rig.yaml", log, "--json")
    spec, facts = obsdesign.load("rig.fitted.yaml"), found.json["fit"]
    assert spec.sensors["gps"].interval == (0.5, 1.5) and spec.sensors["gps"].usual_gap == pytest.approx(1, abs=0.05)
    assert facts["sensors"]["gps"]["outages"] == {"count": 1, "first": [{"line": 702, "gap": pytest.approx(300)}]}
    assert spec.sensors["gps"].noise.item() == pytest.approx(4, rel=0.12)
    assert spec.noise.process.diagonal().tolist() == [0, pytest.approx(0.1, rel=0.25)]
    assert facts["undetermined"] == ["noise.process of `position`"]
    assert cli("design", "rig.fitted.yaml").exit_code == 0


def test_it_keeps_what_is_given(log):
    given = draft(noise=9, interval=[0.1, 2]) | {"noise": {"process": [0.5, "fit"]}, "method": "kalman"}
    spec = obsdesign.fit(given, log).spec
    assert (spec.sensors["gps"].noise.item(), spec.sensors["gps"].interval, spec.method) == (9, (0.1, 2), "kalman")
    assert spec.noise.process[0, 0] == 0.5 and 0.02 < spec.noise.process[1, 1] < 0.2


def test_the_same_log_in_other_units_with_an_input_and_delays(tmp_path):
    times, _, y = track(jittered(1000))
    columns = {"time": times * 60, "arrival": times * 60 + 2.5, "y1": (y + times**2 / 2) * 1e3, "u1": np.ones(1000)}
    plant = {"A": [[0, 1 / 60], [0, 0]], "B": [0, 1e3 / 60], "C": [1, 0]}
    spec = obsdesign.fit({"kind": "sporadic", "plant": plant}, write(tmp_path / "log.csv", **columns)).spec
    assert (spec.timing.interval, spec.timing.max_delay) == ((30, 90), 2.5)
    assert spec.noise.measurement.item() == pytest.approx(4e6, rel=0.15)
    assert spec.noise.process[1, 1] == pytest.approx(0.1e6 / 60, rel=0.3)


def test_a_gate_keeps_outliers_out_of_the_noise(tmp_path):
    times, _, y = track(jittered(800))
    log = write(tmp_path / "log.csv", time=times, gps=y + 300 * (np.arange(800) % 200 == 99))
    plain, gated = (obsdesign.fit(draft(), log, gate=gate) for gate in (None, 5))
    assert plain.spec.sensors["gps"].noise.item() > 100 and "--gate" in plain.notes[-1]
    assert gated.spec.sensors["gps"].noise.item() == pytest.approx(4, rel=0.15)


def test_a_constant_keeps_the_most_noise_that_the_log_allows(tmp_path):
    y = 20 + np.random.default_rng(0).standard_normal(300)
    log = write(tmp_path / "log.csv", time=np.arange(300), y1=y)
    result = obsdesign.fit({"kind": "sporadic", "plant": {"A": 0, "C": 1}}, log)
    assert 0 < result.spec.noise.process.item() < 0.01
    assert result.details["fit"]["undetermined"] == ["noise.process of `x1`"]


@pytest.mark.parametrize(
    ("spec", "rows", "cause"),
    [
        (draft(), 3, "3 samples of `gps`"),
        (draft(C=[1, 0, 0]), 20, "sensors.gps.C has 3 columns"),
        ({"kind": "hybrid"}, 20, "no noise model"),
    ],
)
def test_what_cannot_be_fitted_is_refused_and_nothing_is_written(tmp_path, spec, rows, cause):
    with pytest.raises(InputError, match=cause):
        obsdesign.fit(
            spec, write(tmp_path / "log.csv", time=range(rows), gps=range(rows)), output=tmp_path / "new.yaml"
        )
    assert not (tmp_path / "new.yaml").exists()
